"""An opened file into a DataFrame, whatever its format."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epbench._errors import InputError, listing
from epbench.files import _typed, _workbooks
from epbench.files._cells import CellRules
from epbench.files._column import Column
from epbench.files._delimited import read_grid
from epbench.files._encoding import read_utf8
from epbench.files._grid import Grid, data_rows
from epbench.files._header import NO_DATA
from epbench.files._labelled import with_labels, without_missing
from epbench.files._reading import Notes, Reading
from epbench.files._sheets import read_sheet
from epbench.files._source import Source
from epbench.files._split import in_threads
from epbench.files._totals import find_totals
from epbench.files._words import clean

_T = TypeVar("_T")

ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1")  # their heading: none, or what pandas and readr make of none
_MANY_ROWS = 100_000  # from which threads pay, and so does handing freed memory back after each column
_NOT_TABLES = {
    "pickle": "this is a Python pickle, and opening one can run any code. Save it as Parquet or CSV.",
    "NetCDF": "this is NetCDF or HDF5, not a table. Save it as Parquet or CSV.",
    "NumPy": "this is a NumPy array, whose columns have no names. Save it as Parquet or CSV.",
}


class Table(NamedTuple):
    """Names may be empty or repeated."""

    names: list[str]
    columns: list[pd.Series]
    strays: list[str]  # why columns that look like numbers are text


def read_columns(source: Source, reading: Reading, notes: Notes) -> Table:
    if source.kind in _NOT_TABLES:
        raise InputError(_NOT_TABLES[source.kind])
    if source.kind in _workbooks.KINDS:
        return from_grid(read_sheet(source, reading, notes), reading, notes)
    if source.kind == "text":
        grid = read_grid(read_utf8(source.path, reading.encoding, notes), reading, notes)
        return from_grid(grid, reading, notes)
    return _from_stored(_typed.read_typed(source, reading, notes), reading, notes)


def from_grid(grid: Grid, reading: Reading, notes: Notes) -> Table:
    """This empties the grid, so that each column's text is freed as soon as it is read."""
    names = data_rows(grid, notes)

    def examine(j: int) -> Column:
        cells, grid.columns[j] = grid.columns[j], None
        column = Column.of(cells, reading, grid.sep)
        del cells
        if column.codes is not None and not column.marks:
            _ = column.strings  # which holds the interpreter's lock, so is best made while Arrow is busy
        if len(column) > _MANY_ROWS:
            pa.default_memory_pool().release_unused()
        return column

    columns = _each(examine, [cells.nbytes for cells in grid.columns], len(grid.lines))
    for j in reversed(range(len(names))):
        if not names[j] and not pc.max(pc.binary_length(columns[j].values)).as_py():
            del names[j], columns[j]
    if not columns:
        raise InputError(NO_DATA)
    if not reading.matrix:
        if (totals := find_totals(columns, grid.lines, reading, notes)).any():
            columns = [column.only(~totals, reading, grid.sep) for column in columns]
        if len(names) > 1 and ROW_NAMES.fullmatch(names[0]) and columns[0].is_unique():
            notes.add("Left out the unnamed first column, which holds row names.")
            del names[0], columns[0]
        if unnamed := {j: f"unnamed_{j + 1}" for j, name in enumerate(names) if not name}:
            notes.add(f"Columns with no heading are called {listing(unnamed.values())}.")
            names = [unnamed.get(j, name) for j, name in enumerate(names)]
    return _converted(names, columns, reading, grid.sep, notes)


def _each(work: Callable[[int], _T], sizes: list[int], rows: int) -> list[_T]:
    """For each column. The largest start first, so that the threads end together."""
    order = sorted(range(len(sizes)), key=lambda j: -sizes[j])
    done = dict(zip(order, in_threads(work, order) if rows > _MANY_ROWS else map(work, order), strict=True))
    return [done[j] for j in range(len(sizes))]


def _converted(
    names: list[str], columns: list[Column], reading: Reading, sep: str | None, notes: Notes
) -> Table:
    """This empties ``columns``. Each keeps notes of its own, so that threads cannot change their order."""
    evidence = {column.marks for column in columns if len(column.marks) == 1}
    rows, waiting = max(map(len, columns), default=0), dict(enumerate(columns))
    sizes = [len(column.values) for column in columns]
    columns.clear()
    rules = [CellRules(reading, sep, evidence) for _ in names]
    series = _each(lambda j: rules[j].convert(names[j], waiting.pop(j)), sizes, rows)
    for one in rules:
        notes.extend(one.notes)
    return Table(names, series, [problem for one in rules for problem in one.strays])


def _from_stored(stored: _typed.Stored, reading: Reading, notes: Notes) -> Table:
    frame = stored.table
    if reading.column_names:
        raise InputError("its columns have names already, so leave out --column-names (column_names=).")
    if reading.matrix and frame.index.inferred_type == "string":
        frame = frame.reset_index(names="", allow_duplicates=True)
    names, columns = [clean(str(name)) for name in frame.columns], []
    for name, (key, column) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        if key in stored.labels:
            columns.append(with_labels(name, column, stored.labels[key], reading, notes))
        else:
            columns.append(without_missing(column, reading))
    places = [j for j, one in enumerate(columns) if len(one) and pd.api.types.infer_dtype(one) == "string"]
    cells = (pa.array(columns[j], pa.string(), from_pandas=True).fill_null("") for j in places)
    texts = [Column.of(one, reading, None) for one in cells]
    converted = _converted([names[j] for j in places], texts, reading, None, notes)
    for j, column in zip(places, converted.columns, strict=True):
        columns[j] = column
    return Table(names, columns, converted.strays)


def as_frame(table: Table, notes: Notes) -> pd.DataFrame:
    """A repeated name stays repeated, so that a model which uses it is refused; an exact copy is dropped."""
    first: dict[str, pd.Series] = {}
    kept = [
        (name, column)
        for name, column in zip(table.names, table.columns, strict=True)
        if first.setdefault(name, column) is column or not column.equals(first[name])
    ]
    for name, count in Counter(name for name, _ in kept).items():
        if count > 1:
            notes.add(f"{count} columns are named {name!r}. A model cannot use them until they differ.", name)
    frame = pd.DataFrame({j: column for j, (_, column) in enumerate(kept)}, copy=False)
    frame.columns = pd.Index([name for name, _ in kept])
    return frame
