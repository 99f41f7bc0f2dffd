"""Tell a line break in a quoted cell from a stray quotation mark that has swallowed the rows after it."""

import csv

import numpy as np
import pyarrow.compute as pc

from epbench._errors import InputError
from epbench._types import Array
from epbench.files._buffers import Texts
from epbench.files._encoding import Text, lines_from
from epbench.files._header import has_numbers
from epbench.files._words import flags, holding


def _unclosed(line: int) -> InputError:
    return InputError(
        f"line {line} opens a quotation mark that is not closed in its cell. Remove or close it."
    )


def check_quotes(raw: Text, sep: str, first: int) -> None:
    """Refuse a cell of several lines that does not end as CSV says it must. This is slow."""
    reader = csv.reader(lines_from(raw, first), delimiter=sep, skipinitialspace=True, strict=True)
    while True:
        done = reader.line_num
        try:
            if next(reader, None) is None:
                return
        except csv.Error:
            if reader.line_num > done + 1:
                raise _unclosed(first + done) from None


def count_line_breaks(
    raw: Text, sep: str, first: int, columns: list[Texts], ragged: dict[int, list[str]]
) -> Array:
    """For each row, the line breaks inside the cells of the rows before it."""
    breaks = np.zeros(len(columns[0]), np.int32)
    suspects: list[tuple[int, int]] = []  # cells with as many separators as rows would have
    for j, column in enumerate(columns):
        if (broken := holding(column, "\n")).any():
            rows, cells = np.flatnonzero(broken), column.filter(broken)
            counts = flags(pc.count_substring(cells, "\n"))
            breaks[rows] += counts
            full = flags(pc.count_substring(cells, sep)) >= counts * max(1, len(columns) - 1)
            suspects += [(i, j) for i in rows[full].tolist()]
    if suspects or breaks[-1] or breaks[list(ragged)].any():
        check_quotes(raw, sep, first)
    before = breaks.cumsum(dtype=np.int32) - breaks
    for i, j in suspects:
        if _holds_rows(columns[j][i].as_py(), sep, j, len(columns)):
            raise _unclosed(first + i + int(before[i]))
    return before


def _holds_rows(cell: str, sep: str, j: int, width: int) -> bool:
    """Two stray marks, such as dittos, make valid CSV: a cell that is the end of a row, and whole rows."""
    rows = [line.split(sep) for line in (sep * j + cell + sep * (width - 1 - j)).splitlines()]
    return all(len(row) == width for row in rows) and all(map(has_numbers, rows[1:-1] or rows[1:]))
