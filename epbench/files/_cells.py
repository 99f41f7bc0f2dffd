"""Columns of cells into numbers, booleans, codes or labels, with a note on whatever a user should know."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epbench._errors import listing
from epbench._types import Array
from epbench.files._buffers import edged
from epbench.files._column import Column
from epbench.files._numbers import PROBE
from epbench.files._reading import Notes, Reading
from epbench.files._stray_text import STARTS_AS_NUMBER, stray_text
from epbench.files._words import DASHES, MISSING, MISSING_AMONG_NUMBERS, among, is_number, matching

_EXACT = 2**53  # whole numbers past this are rounded as floats
_SHORT_LIST = 20  # so many values may be codes even if each occurs once


class CellRules:
    """How one file writes its values.

    ``sep`` is None where the format has no separator. ``evidence`` holds the decimal marks that some column
    of the file leaves no doubt about.
    """

    def __init__(self, reading: Reading, sep: str | None, evidence: set[str]) -> None:
        self._reading, self._sep, self._evidence = reading, sep, evidence
        self.notes = Notes()
        self.strays: list[str] = []  # why columns that look like numbers are left as text

    def convert(self, name: str, column: Column) -> pd.Series:
        if (mark := self._mark(column)) is None:
            return self._labels(name, column)
        numbers = column.numbers.by_mark[mark]
        if self._reading.missing_codes:
            numbers = np.where(np.isin(numbers, self._reading.missing_codes), np.nan, numbers)
        absent = np.isnan(numbers)
        self._note_missing(name, column.tally(absent), keepable=False)
        if column.numbers.unit:
            self.notes.add(f"Column {name!r} is read as numbers in the unit {column.numbers.unit}.", name)
        whole = not any((part > np.floor(part)).any() for part in (numbers[:PROBE], numbers))
        if example := self._code_among(name, column, numbers, mark, whole):
            self.notes.codes.append(name)
            self.notes.add(
                f"Column {name!r} keeps spellings such as {example!r}: they are levels in C() and as groups, "
                "and numbers elsewhere.",
                name,
            )
            return _as_text(column, absent)
        if whole and not absent.any() and max(numbers.max(), -numbers.min()) < _EXACT:
            numbers = numbers.astype(np.int64)
        return pd.Series(column.spread(numbers), copy=False)

    def _mark(self, column: Column) -> str | None:
        """The decimal mark; None for text, and for numbers such as 1,250 that nothing in the file settles."""
        if len(column.marks) < 2:
            return column.marks or None
        point, comma = (column.numbers.by_mark[mark] for mark in ".,")
        if point is comma or not (differ := (point != comma) & ~np.isnan(point)).any():
            return "."
        seen = "." if "." in column.values[int(differ.argmax())].as_py() else ","
        sep, evidence = self._sep, self._evidence
        if evidence == {"."} or (evidence == {","} and (sep == ";" or seen == ",")):
            return next(iter(evidence))
        if self._reading.matrix:  # programs write these, and set no thousands apart
            return seen
        if seen == "." and (sep == "," or (sep != ";" and not evidence)):
            return "."
        return "." if seen == "," and column.numbers.unit in ("$", "£", "US$") and sep != ";" else None

    def _code_among(self, name: str, column: Column, numbers: Array, mark: str, whole: bool) -> str | None:
        """A cell which shows that the column's spelling matters: 007, or 1.10 beside 1.1."""
        if self._reading.matrix or column.numbers.unit or (column.codes is None and not whole):
            return None
        present = ~np.isnan(numbers)
        if not np.fmin.reduce(numbers) >= 0:
            return None
        telling = edged(column.values, 0, lambda byte: byte == ord("0")) & (numbers >= 1)
        if whole and np.fmax.reduce(numbers) >= _EXACT:
            telling |= (numbers >= _EXACT) & np.isfinite(numbers)
        if column.codes is not None:
            repeated = pd.Series(numbers).duplicated(keep=False).to_numpy() & present
            if repeated.any() or column.typed_as_text[present].any():
                telling |= self._spelt_apart(name, column, repeated, mark) & present
        if not telling.any():
            return None
        plain = matching(column.values.filter(present), rf"^\+?[0-9]+([{mark}][0-9]*)?([eE][0-9]+)?$")
        return column.values[int(telling.argmax())].as_py() if plain.all() else None

    def _spelt_apart(self, name: str, column: Column, repeated: Array, mark: str) -> Array:
        """Which values are one number in two spellings, or are declared as text and end in a spare zero."""
        padded = matching(column.values, rf"[{mark}][0-9]*0$") & column.typed_as_text
        twins = column.values.filter(repeated).unique()
        if len(twins) == len(np.unique(column.numbers.by_mark[mark][repeated])):
            repeated = np.zeros_like(repeated)  # they differed only in spaces
        if len(column.values) <= max(_SHORT_LIST, len(column) // 2):
            return padded | repeated
        if repeated.any():  # most values occur once, as measurements do
            self.notes.add(
                f"Column {name!r} is read as numbers, so spellings of one number are one value: "
                f"{listing(sorted(twins.to_pylist()), 4)}.",
                name,
            )
        return np.zeros_like(repeated)

    def _labels(self, name: str, column: Column) -> pd.Series:
        named, kept = self._reading.missing, self._reading.keep
        doubtful = among(column.values, MISSING_AMONG_NUMBERS | named)
        words = column.values.filter(doubtful).unique().to_pylist() if doubtful.any() else []
        real = column.values.slice(0, PROBE).filter(~doubtful[:PROBE]).to_pylist()
        truths = all(value.lower() in ("true", "false") for value in real)
        if truths and column.values.filter(~doubtful).slice(PROBE).to_pylist() == []:
            self._note_missing(name, column.tally(doubtful), keepable=False)
            values, gaps = column.spread(among(column.values, {"true"})), column.spread(doubtful)
            return pd.Series(pd.arrays.BooleanArray(values, gaps) if gaps.any() else values)
        gone = MISSING if any("+" in value for value in real) else MISSING | DASHES
        if 2 * sum(map(is_number, real)) > len(real):
            gone = MISSING_AMONG_NUMBERS  # so that a complaint names only the real stray
        gone = gone - kept | named
        if levels := [word for word in words if word.lower() in {"none", "missing"} - gone - kept]:
            self.notes.add(
                f"In column {name!r}, {listing(levels)} is kept as a level; --missing would drop it.", name
            )
        absent = among(column.values, gone) if words else doubtful
        self._note_missing(name, column.tally(absent), keepable=True)
        labels = _as_text(column, absent)
        if any(map(STARTS_AS_NUMBER.match, real)) and (problem := stray_text(name, labels)):
            self.strays.append(problem)
            self.notes.add(f"{problem}. It is left as text.", name)
        return labels

    def _note_missing(self, name: str, lost: Counter[str], *, keepable: bool) -> None:
        if lost:
            counts = ", ".join(f"{w!r} in {n:,} row{'s' * (n > 1)}" for w, n in lost.most_common(6))
            unasked = keepable and any(word.lower() not in self._reading.missing for word in lost)
            remedy = " If that is a level, name it with --keep (keep=)." * unasked
            self.notes.add(f"Read as missing in column {name!r}: {counts}.{remedy}", name)


def _as_text(column: Column, absent: Array) -> pd.Series:
    if column.codes is None:  # as many Python strings would take several times the file's size
        none = pa.scalar(None, pa.string())
        return (
            pc.if_else(pa.array(absent), none, column.values) if absent.any() else column.values
        ).to_pandas()
    if absent.any():
        column.strings[column.spread(absent)] = None
    return pd.Series(column.strings, dtype=object, copy=False)
