"""A column of cells, held so that each distinct cell is examined once."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epbench._limits import MOST_LEVELS
from epbench._types import Array
from epbench.files._buffers import Texts, dictionary_encoded
from epbench.files._numbers import Numbers, plain_numbers, written_numbers
from epbench.files._reading import Reading
from epbench.files._words import MISSING_AMONG_NUMBERS, STORED, among, cleaned, flags, whole


@dataclass(frozen=True)
class Column:
    """Row i holds ``values[codes[i]]``. With more values than a factor can have, it holds ``values[i]``."""

    values: Texts
    codes: Array | None
    numbers: Numbers  # of the values
    typed_as_text: Array  # which values the file itself declares to be text

    @classmethod
    def of(cls, cells: Texts, reading: Reading, sep: str | None) -> "Column":
        """``sep`` is None where the format has no separator, and knows text from numbers."""
        values, codes = _distinct(cells)
        missing, marks = MISSING_AMONG_NUMBERS | reading.missing, reading.decimal or ".,"
        stored = np.zeros(len(values), bool) if sep else flags(pc.ends_with(values, STORED))
        if (numbers := plain_numbers(values, missing, marks, sep)) is None:
            values = cleaned(pc.utf8_rtrim(values, STORED) if stored.any() else values)
            numbers = None if stored.any() else plain_numbers(values, missing, marks, sep)
        if numbers is None:
            absent = among(values, missing)
            numbers = written_numbers(values, absent, stored & ~absent, marks)
        return cls(values, codes, numbers, stored if sep else ~stored)

    def __len__(self) -> int:
        return len(self.values if self.codes is None else self.codes)

    def spread(self, by_value: Array, rows: Array | slice = slice(None)) -> Array:
        """Something known of each value, for each row."""
        return by_value[rows] if self.codes is None else by_value[self.codes[rows]]

    def cells(self, rows: Array) -> Texts:
        """Those of the rows that a mask chooses."""
        return self.values.filter(rows) if self.codes is None else self.values.take(self.codes[rows])

    def cell(self, row: int) -> str:
        return self.values[int(row if self.codes is None else self.codes[row])].as_py()

    def tally(self, chosen: Array) -> Counter[str]:
        """How many rows hold each of the chosen values, blanks aside."""
        if not chosen.any():
            return Counter()
        counts = pc.value_counts(self.cells(self.spread(chosen))).to_pylist()
        return Counter({one["values"]: one["counts"] for one in counts if one["values"]})

    def is_unique(self) -> bool:
        if self.codes is not None:
            return len(self.values) == len(self.codes)
        numbers = next(iter(self.numbers.by_mark.values()), None)
        counts_up = numbers is not None and bool((numbers[1:] > numbers[:-1]).all())  # quick, and usual
        return counts_up or len(self.values.unique()) == len(self.values)

    @cached_property
    def marks(self) -> str:
        """The decimal marks under which it is all numbers; none if it is text."""
        return "".join(self.numbers.by_mark)

    @cached_property
    def strings(self) -> Array:
        """Each row's cell, as a Python object."""
        return self.spread(self.values.to_numpy(zero_copy_only=False))

    def only(self, rows: Array, reading: Reading, sep: str | None) -> "Column":
        """The rows that a mask chooses, examined afresh."""
        if sep is None and not self.typed_as_text.all():
            ends = pa.array(np.where(self.typed_as_text, "", STORED), pa.string())
            marked = pc.binary_join_element_wise(whole(self.values), ends, "")
            return Column.of(replace(self, values=marked).cells(rows), reading, sep)
        return Column.of(self.cells(rows), reading, sep)


def _distinct(cells: Texts) -> tuple[Texts, Array | None]:
    if len(cells) > 2 * MOST_LEVELS and len(cells.slice(0, 2 * MOST_LEVELS).unique()) > MOST_LEVELS:
        return cells, None
    values, codes = dictionary_encoded(cells)
    return values, np.concatenate(codes, dtype=np.min_scalar_type(len(values)), casting="unsafe")
