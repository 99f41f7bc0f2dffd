"""Columns as a formula should see them: at fitting, and with the same types for new rows."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from epbench._errors import InputError, first_line, listing
from epbench._labels import as_pandas, by_rows, row_labels
from epbench._types import Array
from epbench.files._stray_text import stray_text

Columns: TypeAlias = dict[str, pd.Series]  # labelled by the rows' positions in the user's table


def as_frame(data: Any) -> pd.DataFrame:
    """The user's table as a DataFrame whose columns are named by text."""
    if hasattr(data, "data_vars") and len(data.sizes) == 1:  # xarray's Dataset
        data = data.to_dataframe()
    if isinstance(data, Mapping):
        rows = next((labels for one in data.values() if (labels := row_labels(one)) is not None), None)
        data = {name: as_pandas(one) if row_labels(one) is not None else one for name, one in data.items()}
        if rows is not None and not all(isinstance(one, pd.Series) for one in data.values()):
            # pandas would sort labels that differ in order, and lay the plain columns beside the result.
            data = {
                name: by_rows(repr(name), one, rows, of="the other columns") for name, one in data.items()
            }
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The data do not form a table: {first_line(error)}.") from None
    if not isinstance(table := as_pandas(data), pd.DataFrame):
        raise InputError(
            f"The data must be a DataFrame; got {type(data).__name__}. For a file, use read_table."
        )
    return table if all(isinstance(name, str) for name in table.columns) else table.rename(columns=str)


def kept_columns(frame: pd.DataFrame, keep: Array, names: Iterable[str]) -> tuple[Columns, pd.Index]:
    """The kept rows of the named columns, normalised, and those rows' positions."""
    rows = pd.RangeIndex(len(frame)) if keep.all() else pd.Index(np.flatnonzero(keep))

    def kept(name: str) -> pd.Series:
        column = frame[name]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":  # most are, and this is quick
            return pd.Series(column.to_numpy()[keep].astype(float, copy=False), rows, name=name, copy=False)
        return normalised(name, column[keep].set_axis(rows))

    return {name: kept(name) for name in dict.fromkeys(names)}, rows


def normalised(name: str, column: pd.Series) -> pd.Series:
    """A column as floats, as text, or as a categorical with no unused level. Gaps become NaN."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype != np.float64 and column.hasnans:
        return normalised(name, column.dropna()).reindex(column.index)
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "mMc":
        raise InputError(f"Column {name!r} holds dates or complex values. Turn it into plain numbers first.")
    if types.is_numeric_dtype(column.dtype) or types.infer_dtype(column) == "decimal":
        return column if column.dtype == np.float64 else column.astype(np.float64)
    return column.astype(str).astype(object)


def check_numbers(name: str, column: pd.Series) -> None:
    if column.dtype != float:
        raise InputError(f"{stray_text(name, column) or f'Column {name!r} must hold numbers'}.")


def level_key(label: Any) -> str:
    """A level is known by its label, whatever type a table gave it: 1, 1.0, True and "1" are one level."""
    is_whole = isinstance(label, float | np.floating | bool | np.bool_) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def level_codes(values: Any, levels: pd.Index) -> Array:
    """The position of each value among the levels; -1 for one that is missing or not among them."""
    codes, found = pd.factorize(values)
    found = pd.Index(np.asarray(found))
    places = levels.get_indexer(found)
    if (unknown := np.flatnonzero(places < 0)).size:
        spelt = {spell(level): j for spell in (level_key, str) for j, level in enumerate(levels)}
        places[unknown] = [spelt.get(str(one), spelt.get(level_key(one), -1)) for one in found[unknown]]
    return np.append(places, -1)[codes]


def like_fitted(name: str, column: pd.Series, fitted: pd.Series, *, closed: bool) -> pd.Series:
    """A column of new rows with the type, the levels and the order of levels of the ``fitted`` one.

    A level that is new is refused if the levels are ordered or ``closed``.
    """
    is_categorical = isinstance(fitted.dtype, pd.CategoricalDtype)
    if not is_categorical and fitted.dtype == float:
        if column.dtype.kind == "O":
            with suppress(ValueError, TypeError):  # then the check below names the cell
                column = column.astype(object).where(column.notna(), np.nan).astype(float)
        column = normalised(name, column) if column.notna().any() else pd.Series(np.nan, column.index)
        check_numbers(name, column)
        return column
    levels = fitted.cat.categories if is_categorical else pd.Index(fitted.dropna().unique(), dtype=object)
    codes = level_codes(_spelt_like(name, column, levels), levels)
    if (unseen := (codes < 0) & column.notna().to_numpy()).any():
        extra_codes, extra = pd.factorize(column[unseen].astype(object).map(level_key))
        if is_categorical and (closed or fitted.cat.ordered):
            raise unseen_level(name, extra, levels)
        codes[unseen] = len(levels) + extra_codes
        levels = levels.append(pd.Index(extra, dtype=object))
    values = pd.Categorical.from_codes(codes, levels, ordered=is_categorical and fitted.cat.ordered)
    return pd.Series(values, column.index, dtype=None if is_categorical else object, name=column.name)


def _spelt_like(name: str, column: pd.Series, levels: pd.Index) -> pd.Series:
    """Numbers, where the fitted levels are codes such as "02" or "1.10", in those codes' spelling."""
    if column.dtype.kind not in "iuf" or levels.inferred_type != "string":
        return column
    codes = pd.Series(levels, pd.to_numeric(levels, errors="coerce").astype(float))
    codes = codes[codes.index.isin(column.dropna())]
    shared = codes.index.duplicated(keep=False)
    if codes[shared].str.contains(".", regex=False).any():
        raise InputError(
            f"Column {name!r} now holds numbers, which cannot tell the levels {listing(codes[shared], 6)} "
            "apart. Give it as text."
        )
    spelt = column.astype(float).map(codes[~shared])
    return spelt.astype(object).where(spelt.notna(), column.astype(object))


def unseen_level(name: str, unseen: Iterable[object], known: Iterable[object]) -> InputError:
    return InputError(
        f"{name} has the level {listing(sorted(map(str, unseen)))}, which the model has not seen. Its "
        f"levels are {listing(known)}."
    )
