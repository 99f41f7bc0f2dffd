"""Checks on the options of methods."""

from collections.abc import Collection
from typing import Any

import numpy as np

from epbench._errors import InputError, suggestion
from epbench._types import Seed

_REAL = (float, int, np.floating, np.integer)


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not (
        isinstance(value, _REAL) and least <= float(value) < 2**53 and value % 1 == 0
    ):
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(float(value))


def between(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """A number above ``low`` and below ``high``, or equal to ``high`` if closed."""
    if not (isinstance(value, _REAL) and (low < float(value) < high or (closed and value == high))):
        raise InputError(
            f"{name} must be above {low:g} and {'at most' if closed else 'below'} {high:g}; got {value!r}."
        )
    return float(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not (isinstance(value, str) and value in allowed):
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, allowed)}")
    return value


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number, 0 or more, or a NumPy Generator; got {seed!r}."
        ) from None
