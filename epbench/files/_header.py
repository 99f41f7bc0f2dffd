"""Find the column names among the first rows: under any titles, and above any further rows of headings."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from epbench._errors import InputError
from epbench.files._reading import Notes, Reading
from epbench.files._words import MISSING_AMONG_NUMBERS, clean, is_number

Row: TypeAlias = tuple[int, list[str]]  # its line number, and its cells

HEAD_ROWS = 300  # that are inspected to find the header
NO_DATA = "there are no data. The file needs a row of column names and at least one row below."


class Header(NamedTuple):
    names: list[str]  # none, for a matrix without them
    line: int
    first_line: int  # of the data


def filled(row: list[str]) -> list[str]:
    return [text for cell in row if (text := clean(cell))]


def has_numbers(row: list[str]) -> bool:
    return any(is_number(clean(cell)) for cell in row)


def find_header(head: list[Row], reading: Reading, notes: Notes) -> Header:
    """``head`` holds the first rows that are not blank, after those that the user said to skip."""
    lines, rows = [line for line, _ in head], [[clean(cell) for cell in row] for _, row in head]
    if not rows:
        raise InputError(NO_DATA)
    if reading.column_names:
        return Header(list(reading.column_names), lines[0], lines[0])
    top = 0 if reading.skip_rows is not None else _position(rows)
    names, below = _uncommented(rows[top], rows[top + 1 :]), rows[top + 1 :]
    if top:
        notes.add(f"Skipped the title above the column names in line {lines[top]}.")
    if reading.matrix:
        if all(map(is_number, names[1:] or names)) and not _numbers_columns(names, below):
            return Header([], lines[top], lines[top])
        if below and rows[top][0].startswith("#") and len(names) != len(below[0]):
            return Header([], lines[top], lines[top + 1])
    elif below and reading.skip_rows is None and _is_data(names, below):
        raise InputError(
            f"line {lines[top]} holds data, not column names. Add a header, or give the names with "
            f"--column-names (column_names=). If they are names, say so with --skip-rows {lines[top] - 1} "
            "(skip_rows=)."
        )
    if extra := _further_headings(below):
        notes.add(f"Skipped the further headings under the column names, from line {lines[top + 1]}.")
    if len(below) <= extra:
        raise InputError(NO_DATA)
    return Header(names, lines[top], lines[top + 1 + extra])


def _position(rows: list[list[str]]) -> int:
    """The first row that names (nearly) every column in use below it."""
    later = [row for row in rows[len(rows) // 2 :] if not row[0].startswith("#")] or rows[len(rows) // 2 :]
    widest = Counter(map(len, later)).most_common(1)[0][0]
    used = {j for row in later for j, cell in enumerate(row[:widest]) if cell}
    numeric = any(map(has_numbers, rows))
    for i, row in enumerate(rows[:-1]):
        names, below = len(filled(row)), rows[i + 1]
        names_below = len(filled(below)) >= len(used) - 1 and numeric and not has_numbers(below)
        is_comment = row[0].startswith("#")
        if is_comment and below[0].startswith("#") and not later[0][0].startswith("#"):
            continue
        if names >= len(used) and not (names_below and (is_comment or len(row) != len(below))):
            return i
        # R leaves its row-name column unnamed; other gaps in a header still leave it mostly full.
        but_first = names == len(used) - 1 > 1 and not row[0]
        if 2 * names > len(used) and not names_below and (but_first or not has_numbers(row)):
            return i
        if names == 1 and len(used) == 2 and not names_below and (len(row) == 1 or not row[0]):
            return i
    return next((i for i, row in enumerate(rows) if not row[0].startswith("#")), 0)


def _uncommented(names: list[str], below: list[list[str]]) -> list[str]:
    """numpy.savetxt writes "# " before the names. A column may also be called "#", or "# of visits"."""
    if not below or not all(map(is_number, below[0])):
        return names
    if names[0] == "#" and len(names) > len(below[0]):
        return names[1:]
    return [re.sub(r"^# (?=\S+$)", "", names[0]), *names[1:]]


def _numbers_columns(names: list[str], below: list[list[str]]) -> bool:
    """Whether a row holds 0, 1, 2, … as pandas writes for columns without names, and no row of a square."""
    numbers = names[1:] if not names[0] else names
    counts = ({str(j + start) for j in range(len(numbers))} for start in (0, 1))
    return set(numbers) in counts and len(below) >= len(numbers)


def _columns(rows: list[list[str]]) -> list[list[str]]:
    """The cells that are present in each column, of enough rows to show what it holds."""
    columns = zip_longest(*rows[:100], fillvalue="")
    return [[cell for cell in column if cell.lower() not in MISSING_AMONG_NUMBERS] for column in columns]


def _is_numeric(column: list[str]) -> bool:
    return 2 * sum(map(is_number, column)) > len(column)


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_data(row: list[str], below: list[list[str]]) -> bool:
    """Whether a would-be header is just like the rows under it."""
    if all(map(is_number, filled(row))):
        return True
    pairs = [
        (cell, column)
        for cell, column in zip(row, _columns([other for other in below if other != row]), strict=False)
        if column and cell.lower() not in MISSING_AMONG_NUMBERS
    ]
    over_numbers = [cell for cell, column in pairs if _is_numeric(column)]
    if not all(map(is_number, over_numbers)):
        return False
    alike = [_shape(cell) in map(_shape, column) for cell, column in pairs if not _is_numeric(column)]
    if not over_numbers:
        return 2 * sum(alike) > len(alike)
    # A wide table has years, or the numbers of its items, as names.
    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in over_numbers)
    items = len(over_numbers) > 2 and over_numbers == [str(j + 1) for j in range(len(over_numbers))]
    return any(alike) or not (years or items)


def _further_headings(below: list[list[str]]) -> int:
    """How many rows hold questions, units or, from Qualtrics, ImportIds."""
    for i, row in enumerate(below[:2]):
        if any(cell.startswith('{"ImportId"') or cell.startswith("{'ImportId'") for cell in row):
            return i + 1
    if len(below) < 3 or has_numbers(below[0]):
        return 0
    pairs = list(zip(below[0], _columns(below[1:]), strict=False))
    words = {c for c, column in pairs if c.lower() not in MISSING_AMONG_NUMBERS and _is_numeric(column)}
    # A row of data may have "unknown" for its numbers, but it would not have another word for each.
    worded = len(words) > 1 and not any(re.match(r"[<>≤≥~]?\s*\d", word) for word in words)
    return int(worded and not any(cell in column for cell, column in pairs))
