"""The text of a cell: cleaning it, and the words that stand for a missing value."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epbench._types import Array
from epbench.files._buffers import Texts, edged, is_plain

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "#n/a", "#na", "<na>", "#null!", ".", "?", "\\n"}
)
DASHES = frozenset({"-", "--", "---", "–", "—"})
# In a column of text these may be real levels, as in "insurance: None".
MISSING_AMONG_NUMBERS = MISSING | DASHES | {"none", "missing", "nil", "..", "-nan", "#div/0!", "#value!"}

# Ends a cell that a spreadsheet holds as a number, whose point is beyond doubt. Cleaning removes it.
STORED = "\u2060"
# A no-break space, invisible marks, and the full-width digits of East Asian keyboards.
_LOOKALIKES = str.maketrans(
    "\xa0０１２３４５６７８９．－", " 0123456789.-", f"\u200b\u200e\u200f\ufeff{STORED}"
)
_UNCLEAN = "[" + "".join(map(chr, _LOOKALIKES)) + r"\p{M}\x{1100}-\x{11ff}\x{2126}-\x{212b}]"
_MANY = 10_000  # cells, from which it pays to sift them by their first letter
_NUMBER = re.compile(r"[-+−$€£]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")


def clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_LOOKALIKES).strip())


def cleaned(cells: Texts) -> Texts:
    """``clean`` for a whole column. Python sees only the cells that need more than trimming."""
    if is_plain(cells):
        return cells
    if flags(pc.starts_with(cells, ' "')).any():  # after the space, Arrow took the quotes as text
        cells = pc.replace_substring_regex(cells, r'^ "([^"]*)"$', r"\1")
    cells = pc.utf8_trim_whitespace(cells)
    if flags(pc.string_is_ascii(cells)).all() or not (unclean := matching(cells, _UNCLEAN)).any():
        return cells
    mended = pa.array(map(clean, cells.filter(unclean).to_pylist()), pa.string())
    return pc.replace_with_mask(whole(cells), pa.array(unclean), mended)


def is_number(cell: str) -> bool:
    """Roughly, and in either convention: enough to tell data from headings."""
    return bool(_NUMBER.fullmatch(cell))


def whole(cells: Texts) -> Texts:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def flags(result: Any) -> Array:
    """One of Arrow's results for each cell, as a NumPy array."""
    return whole(result).to_numpy(zero_copy_only=False)


def matching(cells: Texts, pattern: str) -> Array:
    return flags(pc.match_substring_regex(cells, pattern))


def holding(cells: Texts, text: str) -> Array:
    return flags(pc.match_substring(cells, text))


def among(cells: Texts, words: Collection[str]) -> Array:
    """Which cells are one of the words, in any letter case."""
    found = flags(pc.less_equal(pc.binary_length(cells), max((len(w.encode()) for w in words), default=-1)))
    if found.sum() > _MANY:
        letters = {case(word[:1]) or "\0" for word in words for case in (str.lower, str.upper)}
        initials = np.array([byte > 127 or chr(byte) in letters for byte in range(256)])
        found &= edged(cells, 0, initials.take)
    if found.any():
        lower = pc.ascii_lower if all(word.isascii() for word in words) else pc.utf8_lower
        short = cells if found.all() else cells.filter(found)
        found[found] = flags(pc.is_in(lower(short), pa.array(list(words), pa.string())))
    return found
