"""Checked, broadcast arguments for the kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from epbench._errors import InputError
from epbench._types import Array


def flatten(**arguments: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    """The common shape, and each argument as a fresh flat array. Only mu may be negative or infinite."""
    arrays = []
    for name, value in arguments.items():
        try:
            array = np.asarray(value).astype(float, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a real number or an array of them; got {value!r}.") from None
        if name != "mu" and (bad := (array < 0) | (array == np.inf)).any():
            raise InputError(f"{name} must be finite and not negative; got {array[bad][0]:g}.")
        arrays.append(array)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(arguments, arrays, strict=True))
        raise InputError(f"These shapes do not broadcast together: {shapes}.") from None
    return shape, [np.broadcast_to(array, shape).flatten() for array in arrays]


def shaped(values: Array, shape: tuple[int, ...]) -> Any:
    """A scalar for scalar arguments, as NumPy's own functions give."""
    return values.reshape(shape)[()]


def on_finite(
    function: Callable[[Array, Array], Array], mu: Array, sigma: Array, limit: bool = True
) -> Array:
    """Apply a kernel that needs finite arguments. As μ → ±∞, moments tend to 1 and 0; slopes to 0."""
    finite = np.isfinite(mu + sigma)
    if finite.all():
        return function(mu, sigma)
    values = function(np.where(finite, mu, 0.0), np.where(finite, sigma, 1.0))
    return np.where(finite, values, ndtr(mu + sigma) * limit)
