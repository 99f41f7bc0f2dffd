"""Text into numbers: with either decimal mark, with thousands set apart, and with one unit throughout."""

import re
from collections.abc import Collection
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epbench._types import Array
from epbench.files._buffers import Texts, chunks, marks_swapped, may_hold, without
from epbench.files._words import among, flags, holding, matching

PROBE = 1_000  # cells that are tried before a whole column is
FEW_LEVELS = 4  # so many amounts, such as "10 mg" and "20 mg", are the arms of a trial

_CURRENCY = (
    r"(?:US|R|A|C|NZ|HK)?\$|[€£¥₹₩₽₪₺]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|INR|kr\.?|zł|Kč|円|元"
)
_MEASURE = (
    r"(?:[kmµμn]?(?:g|m|mol)|[mdµμ]?l|cm|mcg|lbs?|oz|in|ft|mmhg|bpm|kcal|iu|°\s?[cf]?"
    r"|y|yrs?|years?|months?|weeks?|days?|h|hrs?|hours?|mins?|minutes?|m?s|secs?|seconds?)[²2]?(?:/\w+)?"
)
_AMOUNT = re.compile(
    rf"[-+−(]?\s*(?P<before>{_CURRENCY})\s*[-+−(]?[\d.,].*"
    rf"|.*?\d\s*(?:(?P<after>[%‰]|{_CURRENCY})|(?P<measure>(?i:{_MEASURE})))\)?"
)
_SPACES = " '’\u202f\u2009"
_OTHER = {".": ",", ",": "."}
EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,250


def pattern(mark: str) -> str:
    """A number with this decimal mark. Groups of two digits are the Indian way."""
    gap = f"[{_OTHER[mark]}{_SPACES}]"
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:{gap}[0-9]{{2}})+{gap}[0-9]{{3}}"
    whole = whole if mark == "." else whole.rpartition("|")[0]
    return rf"^[-+−]?(?:(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)$"


class Numbers(NamedTuple):
    """What a column's cells amount to, under each decimal mark that fits them all. NaN is a missing cell."""

    by_mark: dict[str, Array]
    unit: str = ""


def _floats(cells: Texts, absent: Array, mark: str = ".") -> Array:
    """Raises ArrowInvalid unless every cell that is not ``absent`` is a plain number."""
    numbers, end, gaps = np.empty(len(cells)), 0, absent.any()
    for part in chunks(cells):
        rows = slice(end, end := end + len(part))
        part = marks_swapped(part) if mark == "," else part
        part = without(part, absent[rows]) if gaps else part
        numbers[rows] = np.frombuffer(part.cast(pa.float64()).buffers()[1], count=len(part))
    numbers[absent] = np.nan
    return numbers


def plain_numbers(cells: Texts, missing: Collection[str], marks: str, sep: str | None) -> Numbers | None:
    """The quick way, for the usual column. It is all like its first cells, or Arrow's cast fails."""
    probe = cells.slice(0, PROBE)
    gaps = among(probe, missing)
    mark = "," if holding(probe, ",")[~gaps].any() else "."
    try:
        numbers = _floats(probe, gaps, mark)
        if len(cells) > PROBE:
            words = probe.filter(gaps).unique()
            gaps = reduce(
                np.logical_or, (flags(pc.equal(cells, w)) for w in words), np.zeros(len(cells), bool)
            )
            numbers = _floats(cells, gaps, mark)
    except pa.ArrowInvalid:
        return None
    marked = probe.filter(holding(probe, mark) & ~gaps[:PROBE])
    if not len(marked):
        return None if _has_point(cells, gaps) else Numbers(dict.fromkeys(marks, numbers))
    if mark not in marks:
        return None
    settled = marks == mark or (sep, mark) == (",", ".")
    if settled or not all(EITHER_WAY.fullmatch(cell.as_py()) for cell in marked):
        return Numbers({mark: numbers})
    return None


def _has_point(cells: Texts, gaps: Array) -> bool:
    return may_hold(cells, ".") and bool(holding(cells, ".")[~gaps].any())


def written_numbers(cells: Texts, absent: Array, stored: Array, marks: str) -> Numbers:
    """The thorough way. Cells that a spreadsheet ``stored`` as numbers say nothing about the mark."""
    written = ~(absent | stored)
    texts, unit = cells.filter(written) if not written.all() else cells, ""
    if len(texts) and not stored.any():
        texts, unit = _without_unit(texts)
    by_mark = {}
    for mark in marks:
        if all(matching(part, pattern(mark)).all() for part in (texts.slice(0, PROBE), texts)):
            digits = pc.replace_substring_regex(texts, f"[{_OTHER[mark]}{_SPACES}]", "")
            numbers = _floats(cells, ~stored) if stored.any() else np.full(len(cells), np.nan)
            if len(texts):
                numbers[written] = _floats(
                    pc.replace_substring(digits, "−", "-"), np.zeros(len(texts), bool), mark
                )
            by_mark[mark] = numbers
    return Numbers(by_mark, unit)


def _without_unit(texts: Texts) -> tuple[Texts, str]:
    """The cells without the unit that every one of them has; failing that, as they are."""
    found = _AMOUNT.fullmatch(texts[0].as_py()[:60])
    if not found or (found["measure"] and len(texts.unique()) <= FEW_LEVELS):
        return texts, ""
    unit = found["before"] or found["after"] or found["measure"]
    name = rf"(?i:\Q{unit.removesuffix('s')}\Es?)" if len(unit) > 2 else rf"(?i:\Q{unit}\E)"
    place = rf"^([-+−(]?)\s*{name}\s*()" if found["before"] else rf"()[\s\x{{202f}}]*{name}(\)?)$"
    if not matching(texts, place).all():
        return texts, ""
    bare = pc.replace_substring_regex(texts, place, r"\1\2")
    return pc.replace_substring_regex(bare, r"^\((.*)\)$", r"-\1"), unit  # an accountant's minus
