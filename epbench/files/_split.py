"""Arrow splits text into columns of cells, a large text in several parts at once."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv

from epbench.files._buffers import Texts
from epbench.files._encoding import Text

_T = TypeVar("_T")

_THREADS = min(4, os.cpu_count() or 1)  # each costs memory, and more gain little
_LEAST_PART = 2**21  # bytes that are worth a thread
# Bytes that Arrow splits at a time. Large blocks cost memory, and each one costs a call from Python later.
_LEAST_BLOCK, _MOST_BLOCK, _BLOCKS = 2**18, 2**22, 32


class Split(NamedTuple):
    columns: list[Texts]  # of the rows that have the expected width
    odd: dict[int, str]  # the other rows, by their position among all


def in_threads(work: Callable[[Any], _T], items: Iterable[Any]) -> list[_T]:
    """Arrow and NumPy release the interpreter's lock."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(work, items))


def split(text: Text, start: int, sep: str, width: int, quoted: bool, longest: int) -> Split:
    """The rows from byte ``start`` on. ``longest`` is the length of a long line."""
    block = max(_LEAST_BLOCK, min(len(text) // _BLOCKS, _MOST_BLOCK), min(64 * longest, 2**30))

    def part(ends: tuple[int, int]) -> Split:
        return _split_part(memoryview(text)[slice(*ends)], sep, width, quoted, block)

    places = np.linspace(start, len(text), max(1, min(_THREADS, len(text) // _LEAST_PART)) + 1, dtype=int)
    cuts = sorted({start, len(text), *(text.find(b"\n", at) + 1 or len(text) for at in places[1:-1])})
    try:
        parts = in_threads(part, pairwise(cuts)) if len(cuts) > 2 else []
    except pa.ArrowInvalid:  # which a bad cut may have caused
        parts = []
    if not parts or (quoted and any(map(_may_end_in_a_cell, parts[:-1]))):
        parts.clear()
        return part((start, len(text)))
    odd: dict[int, str] = {}
    above = 0
    for one in parts:
        odd |= {above + i: row for i, row in one.odd.items()}
        above += len(one.columns[0]) + len(one.odd)
    chunks = ([chunk for one in parts for chunk in one.columns[j].chunks] for j in range(width))
    return Split([pa.chunked_array(column, pa.string()) for column in chunks], odd)


def _may_end_in_a_cell(part: Split) -> bool:
    """Whether the text was perhaps cut at a line break between quotes."""
    last = len(part.columns[0]) + len(part.odd) - 1
    return last in part.odd or "\n" in part.columns[-1][-1].as_py()


def _split_part(text: memoryview, sep: str, width: int, quoted: bool, block: int) -> Split:
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(j) for j in range(width)]
    table = pyarrow.csv.read_csv(
        pa.py_buffer(text),
        # With its own threads, Arrow does not number the rows that it sets aside.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        pyarrow.csv.ParseOptions(
            delimiter=sep,
            quote_char=quoted and '"',
            newlines_in_values=quoted,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return Split(table.columns, odd)


def has_more_lines(text: Text, start: int, rows: int) -> bool:
    """Whether some row has a line break inside it. NumPy counts several times faster than bytes.count."""
    codes = np.frombuffer(text, np.uint8)[start:-1]
    blocks = (codes[at : at + _LEAST_BLOCK] for at in range(0, len(codes), _LEAST_BLOCK))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks) >= rows
