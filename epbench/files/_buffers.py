"""Shortcuts through Arrow's layout of text: all cells' bytes end to end, and the offset at which each starts.

Arrow's own functions take 5 to 40 ns a cell for these jobs, and these take 1 to 3.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epbench._types import Array

Texts: TypeAlias = Any  # an Arrow array of strings, whole or in chunks


def chunks(cells: Texts) -> list[Texts]:
    """Those that are not empty."""
    return [part for part in (cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]) if len(part)]


def _layout(part: pa.StringArray) -> tuple[Array, Array]:
    _, offsets, text = part.buffers()
    starts = np.frombuffer(offsets, np.int32, len(part) + 1, 4 * part.offset)
    return starts, np.frombuffer(text or b"", np.uint8)[: starts[-1]]


def edged(cells: Texts, end: int, test: Callable[[Array], Array]) -> Array:
    """Which cells pass a test of their first (``end=0``) or last (-1) byte. An empty cell's is zero."""
    found = [np.zeros(0, bool)]
    for offsets, text in map(_layout, chunks(cells)):
        places, filled = offsets[1:] - 1 if end else offsets[:-1], offsets[1:] > offsets[:-1]
        found.append(test(text.take(places, mode="clip") * filled if len(text) else filled * np.uint8()))
    return np.concatenate(found)


def may_hold(cells: Texts, character: str) -> bool:
    """False only if no cell has it."""
    return any((_layout(part)[1] == ord(character)).any() for part in chunks(cells))


def is_plain(cells: Texts) -> bool:
    """True only if all is printable ASCII, with no space anywhere."""
    return all(_layout(part)[1].view(np.int8).min(initial=127) > ord(" ") for part in chunks(cells))


def dictionary_encoded(cells: Texts) -> tuple[Texts, list[Array]]:
    """The distinct cells, and the place of each chunk's among them. Cells that are all one or two bytes long,
    as responses and ages are, are looked up as whole numbers."""
    layouts = [_layout(part) for part in chunks(cells)]
    width = int(layouts[0][0][1] - layouts[0][0][0])
    if narrow := width in (1, 2) and all((np.diff(offsets) == width).all() for offsets, _ in layouts):
        cells = pa.chunked_array([text[offsets[0] :].view(f"u{width}") for offsets, text in layouts])
    parts = chunks(pc.dictionary_encode(cells))
    values = parts[-1].dictionary
    if narrow:
        values = values.view(pa.binary(width)).cast(pa.binary()).cast(pa.string())
    return values, [part.indices.to_numpy() for part in parts]


def without(part: pa.StringArray, absent: Array) -> pa.StringArray:
    """Null where ``absent``, and with no copy of the text."""
    valid = np.packbits(np.concatenate([np.zeros(part.offset, bool), ~absent]), bitorder="little")
    buffers = [pa.py_buffer(valid), *part.buffers()[1:]]
    return pa.Array.from_buffers(part.type, len(part), buffers, offset=part.offset)


def marks_swapped(part: pa.StringArray) -> pa.StringArray:
    """Commas for points, and points for commas: their codes differ in one bit."""
    text, bit = _layout(part)[1], np.uint8(ord(".") ^ ord(","))
    buffers = [*part.buffers()[:2], pa.py_buffer(text ^ (((text | bit) == ord(".")) * bit))]
    return pa.Array.from_buffers(part.type, len(part), buffers, offset=part.offset)
