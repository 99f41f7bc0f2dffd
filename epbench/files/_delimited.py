"""Delimited text into a grid of cells. Python's csv inspects the first rows, and Arrow splits the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from epbench._errors import InputError, first_line
from epbench.files._encoding import Text, line_start, lines_from
from epbench.files._grid import Grid, take_rows
from epbench.files._header import HEAD_ROWS, Header, Row, find_header
from epbench.files._quotes import check_quotes, count_line_breaks
from epbench.files._reading import Notes, Reading
from epbench.files._split import has_more_lines, split
from epbench.files._words import clean, is_number

_SEPARATORS = "\t;|, "  # in order of preference: a comma may also be a decimal mark
_DECLARED = re.compile(rb'"?sep=([ -~\t])"?[\t;,]*(?=[\r\n])', re.IGNORECASE)  # Excel's convention
_WRAPPED = re.compile(r'"(?=.*[\t;,])(?:[^"]|"")*+"\s*')
_HEAD_BYTES = 2**20  # inspected at most, unless the first few rows are longer


def read_grid(raw: Text, reading: Reading, notes: Notes) -> Grid:
    if re.search(rb"\r[^\n]", raw[:_HEAD_BYTES]):
        raw = raw[:].replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    opening = raw[line_start(raw, 1) : 200]
    if re.match(rb"\s*<(!doctype|html|\?xml|table|head|meta)\b", opening, re.IGNORECASE):
        raise InputError("this is a web page or XML. If a spreadsheet program opens it, save it as xlsx.")
    declared = _DECLARED.match(opening)
    skip = max(reading.skip_rows or 0, 1 if declared else 0)
    lines = _first_lines(raw, skip)
    if reading.sep is None and _is_wrapped(lines):
        notes.add("Each line is one quoted cell, so the cells were looked for inside the quotes.")
        inner = (row[0] if row else "" for _, row in _rows(lines_from(raw, 1), "\x1f", 1))
        raw = "\n".join(inner).encode()
        lines = _first_lines(raw, skip)
    sep = reading.sep or (declared[1].decode() if declared else _separator(lines))
    sep = "\t" if sep in ("tab", "\\t") else sep
    if len(sep) != 1 or sep in '"\r\n\0':
        raise InputError(f"the separator must be one character, or 'tab'; got {sep!r}.")
    head = [row for row in _rows(lines, sep, skip + 1) if any(map(clean, row[1]))]
    header = find_header(head, reading, notes)
    widths = Counter(len(row) for line, row in head if line >= header.first_line and any(row[1:]))
    width = max(widths, key=widths.__getitem__, default=len(header.names) or 1)
    return _body(raw, lines, header, sep, width)


def _first_lines(raw: Text, skip: int) -> list[str]:
    lines, size, rows = [], 0, 0
    for line in lines_from(raw, skip + 1):
        lines.append(line)
        size, rows = size + len(line), rows + bool(line.strip("\t;,| \r\n"))
        if rows >= HEAD_ROWS or (size > _HEAD_BYTES and rows >= 10):
            break
    return lines


def _is_wrapped(lines: list[str]) -> bool:
    """As when Excel has opened a file with the wrong separator, and saved it again."""
    return len(lines) > 1 and all(_WRAPPED.fullmatch(line) for line in lines if line.strip())


def _reader(lines: Iterable[str], sep: str) -> Any:
    lines = (line.strip() + "\n" for line in lines) if sep == " " else lines
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _rows(lines: Iterable[str], sep: str, first: int) -> Iterator[Row]:
    reader, line = _reader(lines, sep), first
    try:
        for row in reader:
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line} cannot be read: {error}. Check its quotation marks.") from None


def _separator(lines: list[str]) -> str:
    """Of those that split most lines alike, the one that gives a row of names and the most numbers."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    scores = {}
    for sep in _SEPARATORS:
        try:
            rows = list(_reader(lines, sep))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths:
            width, count = widths.most_common(1)[0]
            if 2 * widths.total() > len(rows) or count > 2:
                named = any(len(row) >= max(2, width - 1) and _are_words(row) for row in rows[:30])
                numbers = sum(sum(map(is_number, row[:20])) for row in rows[:100] if len(row) == width)
                scores[sep] = (sep != " ", named, numbers, round(count / len(rows), 1))
    return max(scores, key=scores.__getitem__, default=",")


def _are_words(row: list[str]) -> bool:
    return any(row) and not any(re.match(r"[-+]?\d", cell) for cell in row)


def _is_padded(raw: Text, head: list[str], sep: str) -> bool:
    """Arrow knows neither columns that are aligned by spaces, nor a space before an opening quote."""
    if sep == " ":
        return head[0].startswith(" ") or any(raw.find(gap) >= 0 for gap in (b"  ", b"\n ", b" \n", b" \r"))
    return any(f'{sep} "' in line or '  "' in line for line in head)  # cleaning mends a later one


def _respelt(raw: Text, sep: str, first: int) -> bytes:
    """As plain CSV, line for line."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    csv.writer(out).writerows(row for _, row in _rows(lines_from(raw, first), sep, first))
    return out.detach().getvalue()


def _body(raw: Text, head: list[str], header: Header, sep: str, width: int) -> Grid:
    first = header.first_line
    text, start, delimiter = raw, line_start(raw, first), sep
    if not sep.isascii() or _is_padded(raw, head, sep):
        text, start, delimiter = _respelt(raw, sep, first), 0, ","
    quoted = text.find(b'"', start) >= 0
    try:
        columns, odd = split(text, start, delimiter, width, quoted, max(map(len, head)))
    except pa.ArrowInvalid as error:
        check_quotes(raw, sep, first)
        raise InputError(f"a line is too long to be a row of a table ({first_line(error)}).") from None
    ragged = {i: next(_rows([row], delimiter, first + i))[1] or [""] for i, row in odd.items()}
    _put_back(columns, ragged)
    lines = np.arange(first, first + len(columns[0]), dtype=np.int32)
    if quoted and has_more_lines(text, start, len(lines)):
        lines += count_line_breaks(raw, sep, first, columns, ragged)
    return Grid(header, columns, lines, sep, {int(lines[i]): row for i, row in ragged.items()})


def _put_back(columns: list[Any], ragged: dict[int, list[str]]) -> None:
    if not ragged:
        return
    is_odd = np.zeros(len(columns[0]) + len(ragged), bool)
    is_odd[list(ragged)] = True
    order = np.where(is_odd, len(columns[0]) + is_odd.cumsum(), (~is_odd).cumsum()) - 1
    for j, column in enumerate(columns):
        cells = pa.array([row[j] if j < len(row) else "" for row in ragged.values()], pa.string())
        columns[j] = pa.chunked_array([*column.chunks, cells])
    take_rows(columns, order)
