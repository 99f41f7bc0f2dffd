"""Checks on arrays, and the size limits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epbench._errors import InputError
from epbench._labels import as_pandas, by_rows, order_for_names, row_labels, take
from epbench._limits import LARGEST_VALUE
from epbench._types import Array

_COPY_BELOW = 64 * 2**20  # bytes
_CHUNK = 2**18  # cells; with fewer, threads wait for the interpreter's lock
_ROUNDING = 2e-7  # a count's relative error: proportion × trials in single precision stays inside it
_MOST_ROUNDING = 1e-2  # and its absolute error, so that a large count and a half is not taken for whole


def as_floats(name: str, value: Any) -> Array:
    """A float64 array, without a copy where that is possible."""
    try:
        if isinstance(value, pd.Series | pd.DataFrame):
            kinds = {dtype.kind for dtype in (value.dtypes if value.ndim == 2 else [value.dtype])}
            if not kinds & set("cmM"):
                return value.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        elif (array := np.asarray(value)).dtype.kind not in "cmM":
            return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a dense array of numbers ({error}).") from None
    raise InputError(f"{name} must hold real numbers, not dates or complex values.")


def aligned_rows(X: Any, **vectors: Any) -> tuple[pd.Index | None, list[Any]]:
    """The labels of X's rows, or else of the first vector that has any; and the vectors in that order."""
    if all(value is None or type(value) is np.ndarray for value in (X, *vectors.values())):
        return None, list(vectors.values())  # looking for labels would cost a tenth of a small fit
    labelled = ((name, row_labels(value)) for name, value in {"X": X, **vectors}.items())
    first, rows = next(((name, labels) for name, labels in labelled if labels is not None), ("X", None))
    return rows, [by_rows(name, value, rows, of=f"{first}'s rows") for name, value in vectors.items()]


def named_design(X: Any, names: Any) -> tuple[Any, Any]:
    """X with its columns in the order of ``names``, which by default are X's own labels."""
    table = as_pandas(X)
    has_labels = isinstance(table, pd.DataFrame) and (
        table is X or not isinstance(table.columns, pd.RangeIndex)
    )
    labels = [str(label) for label in table.columns] if has_labels else None
    if names is None or isinstance(names, str):
        return table, labels if names is None else names
    names = [str(name) for name in names]
    order = order_for_names("X", labels, names)
    return table if order is None else take(table, order), names


def frozen(array: Array) -> Array:
    """A read-only copy or, for a very large array, a read-only view."""
    array = array.copy(order="C") if array.nbytes < _COPY_BELOW else array.view()
    array.flags.writeable = False
    return array


def row_chunks(X: Array) -> Iterator[slice]:
    """Runs of rows small enough for their temporaries to stay in the processor's cache."""
    step = max(1, _CHUNK // X.shape[1])
    return (slice(start, start + step) for start in range(0, len(X), step))


def check_finite(X: Array, names: Sequence[str]) -> None:
    for rows in row_chunks(X):
        if not (X[rows].min() >= -LARGEST_VALUE and X[rows].max() <= LARGEST_VALUE):
            i, j = np.argwhere(~(np.abs(X[rows]) <= LARGEST_VALUE))[0]
            raise InputError(
                f"X has the value {X[rows][i, j]} in row {rows.start + i + 1}, column {names[j]!r}. "
                "Drop or mend that row; Model.from_formula drops rows with missing values for you."
            )


def nearly_whole(array: Array) -> Array:
    """The array with each value that misses a whole number by a rounding error put right."""
    whole = np.rint(array)
    if np.array_equal(whole, array):
        return array
    with np.errstate(invalid="ignore"):
        near = np.abs(array - whole) <= np.clip(_ROUNDING * np.abs(whole), _ROUNDING, _MOST_ROUNDING)
    return np.where(near, whole + 0.0, array)  # adding zero turns -0 into 0


def per_row(name: str, value: Any, n: int, *, counts: bool = False) -> Array:
    """One finite number a row, read-only. A scalar is repeated without using memory."""
    if type(value) is int and value in (0, 1) and name != "y":  # the defaults
        return np.ndarray(n, float, np.float64(value).tobytes(), strides=(0,))
    array = as_floats(name, value)
    array = nearly_whole(array) if counts or name == "y" else array
    if array.shape == (n, 1):
        array = array[:, 0]
    if array.shape != (n,) and (array.ndim or name == "y"):
        raise InputError(f"{name} must have one value a row, shape ({n},); got shape {array.shape}.")
    bad = ~(np.abs(array) <= LARGEST_VALUE)
    if counts:
        bad |= (array < 0) | (array != np.floor(array))
    if bad.any():
        i, kind = int(bad.argmax()), "a whole number, 0 or more" if counts else "a finite number"
        raise InputError(
            f"{name} must be {kind}, but row {i + 1} has {array.ravel()[i]:.10g}. Mend or drop it."
        )
    return frozen(array) if array.ndim else np.broadcast_to(array.copy(), n)
