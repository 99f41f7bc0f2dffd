"""The cells under a header into named columns, without blank rows, comments and footnotes."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epbench._errors import InputError
from epbench._types import Array
from epbench.files._buffers import Texts, edged
from epbench.files._header import NO_DATA, Header, filled, has_numbers
from epbench.files._reading import Notes
from epbench.files._words import clean, cleaned, flags

_FEW_RUNS = 200  # of consecutive rows: up to here, slices are cheaper than a copy
_REMEDY = (
    "Mend that line (quote text that holds the separator), or set --sep (sep=) or --skip-rows (skip_rows=)."
)


@dataclass
class Grid:
    """Columns of text. A row of another width is cut or padded there, and is whole in ``ragged``."""

    header: Header
    columns: list[Texts]
    lines: Array  # the line number of each row
    sep: str | None = None  # None for a spreadsheet
    ragged: dict[int, list[str]] = field(default_factory=dict)  # by line number

    def row(self, i: int) -> list[str]:
        return self.ragged.get(int(self.lines[i])) or [column[int(i)].as_py() for column in self.columns]

    def drop(self, rows: Array) -> None:
        if len(rows):
            for line in self.lines[rows].tolist():
                self.ragged.pop(line, None)
            kept = np.delete(np.arange(len(self.lines)), rows)
            self.lines = self.lines[kept]
            take_rows(self.columns, kept)


def take_rows(columns: list[Texts], order: Array) -> None:
    """In place, so that no more than one column is ever held twice."""
    breaks = np.flatnonzero(np.diff(order) != 1) + 1
    runs = np.split(order, breaks) if len(order) and len(breaks) < _FEW_RUNS else []
    for j, column in enumerate(columns):
        pieces = [piece for run in runs for piece in column.slice(run[0], len(run)).chunks]
        columns[j] = pa.chunked_array(pieces, pa.string()) if runs else column.take(order)


def data_rows(grid: Grid, notes: Notes) -> list[str]:
    """Leave only the rows of data in the grid, and give each of its columns' headings."""
    names = grid.header.names
    # Cleaning keeps a first character that is printable ASCII, so few rows can be blank or repeat the names.
    initial = ord(names[0][:1] or " ") if names else 0
    suspects = np.flatnonzero(
        edged(grid.columns[0], 0, lambda b: (b.view(np.int8) <= ord(" ")) | (b == initial))
    )
    spare = _rows_like(grid, suspects, [])
    if (
        names
        and grid.header.line < grid.header.first_line
        and len(repeats := _rows_like(grid, suspects, names))
    ):
        notes.add(f"Skipped the column names repeated in line {grid.lines[repeats[0]]}.")
        spare = np.union1d(spare, repeats)
    grid.drop(spare)
    if not len(grid.lines):
        raise InputError(NO_DATA)
    comments = [line for line, row in grid.ragged.items() if row[0].startswith("#")]
    if comments and not grid.row(0)[0].startswith("#"):
        notes.add(f"Skipped the comments that start with #, from line {comments[0]}.")
        grid.drop(np.searchsorted(grid.lines, comments))
    _drop_footer(grid, notes)
    width = len(grid.columns)
    if not names:
        _check_widths(grid, width, width)
        return [""] * width
    if grid.sep is not None:
        names = ["", *names] if _has_row_names(grid) else names
        _check_widths(grid, max((j + 1 for j, name in enumerate(names) if name), default=0), len(names))
    return [" ".join(name.split()) for name in names[:width]] + [""] * (width - len(names))


def _rows_like(grid: Grid, rows: Array, cells: list[str]) -> Array:
    """Those of the rows that hold these cells and no others. Each column narrows the search for the next."""
    wanted = [*cells, *[""] * len(grid.columns)]
    for column, cell in zip(grid.columns, wanted, strict=False):
        if len(rows):
            rows = rows[flags(pc.equal(cleaned(_cells_at(column, rows)), cell))]
    longer = [line for line, row in grid.ragged.items() if filled(row[len(grid.columns) :]) and not cells]
    return rows[~np.isin(grid.lines[rows], longer)]


def _cells_at(column: Texts, rows: Array) -> Texts:
    chosen = np.zeros(len(column), bool)
    chosen[rows] = True
    return column.filter(chosen)  # take would first join the chunks


def _drop_footer(grid: Grid, notes: Notes) -> None:
    """Footnotes are lone phrases at the end."""
    end, width, first = len(grid.lines), len(grid.header.names) or len(grid.columns), grid.row(0)
    while end > 1 and width > 1:
        row = grid.row(end - 1)
        cells = filled(row)
        if len(cells) != 1 or has_numbers(row) or len(cells[0]) <= 2:
            break
        j = [clean(cell) for cell in row].index(cells[0])
        if not (len(row) < width or has_numbers(first[j : j + 1]) or " " in cells[0]):
            break
        end -= 1
    if end < len(grid.lines):
        notes.add(f"Skipped the footer from line {grid.lines[end]}: {filled(grid.row(end))[0][:40]!r}.")
        grid.drop(np.arange(end, len(grid.lines)))


def _has_row_names(grid: Grid) -> bool:
    """R's write.table gives them no heading at all. It writes NA for a gap, so no last cell is empty."""
    return (
        len(grid.columns) == len(grid.header.names) + 1
        and grid.header.line < grid.header.first_line
        and not grid.ragged
        and not flags(pc.equal(cleaned(grid.columns[-1]), "")).any()
        and len(grid.columns[0].unique()) == len(grid.lines)
    )


def _check_widths(grid: Grid, named: int, most: int) -> None:
    """A row needs a cell under each name, and may have only empty ones past the header's end."""
    wrong = [line for line, row in grid.ragged.items() if len(row) < named or filled(row[most:])]
    for column in grid.columns[most:]:
        wrong += grid.lines[flags(pc.not_equal(cleaned(column), ""))][:1].tolist()
    if len(grid.columns) < named:
        wrong += np.setdiff1d(grid.lines, list(grid.ragged))[:1].tolist()
    if wrong:
        row, header = grid.row(int(np.searchsorted(grid.lines, min(wrong)))), grid.header
        stray = f" (the extra one is {extra[0][:40]!r})" if len(extra := filled(row[most:])) == 1 else ""
        expected = f"line {header.line} names" if header.line < header.first_line else "the table has"
        raise InputError(
            f"line {min(wrong)} has {len(row)} cells{stray} but {expected} {named} columns. {_REMEDY}"
        )
