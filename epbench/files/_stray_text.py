"""Text that is unlikely to be meant as a factor: numbers with something amiss, and dates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epbench._errors import listing
from epbench.files._numbers import EITHER_WAY, FEW_LEVELS

STARTS_AS_NUMBER = re.compile(r"[-+−$€£¥(.,\s]*\d(?!\d*[-/:]\d)")
_NUMBER_LIKE = re.compile(r"\s*[-+−$€£¥(]*\s*(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[%$€£)]?\s*")
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_WITH_UNIT = re.compile(r"\s*[-+−]?\d[\d.,]*(\s+[^\W\d]\S*|°?[^\W\d]{2,}[23]?(?:/\w+)?|[gmlsh°]|°[CF])\s*")
_ORDINAL = re.compile(r"\d+(st|nd|rd|th)")

_MONTH = (  # in English, French, German, Italian, Portuguese or Spanish
    r"(jan|ene|gen|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[yig]|ju[nli]|giu|lug|au?g|ao[uû]|se[pt]|o[ckut]t|nov"
    r"|d[eéi][cz])[^\W\d]{0,7}\.?"
)
_DAY, _GAP = r"\d\d?(st|nd|rd|th|\.)?", r"[-/., ]{0,2}"
_TIME = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_DATE = re.compile(
    rf"([^\W\d]{{2,9}}\.?,? )?(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(\d\d|\d{{4}})"
    rf"|{_DAY}{_GAP}{_MONTH}{_GAP}\d{{2,4}}|{_MONTH}{_GAP}{_DAY}[-/, ]+\d{{2,4}}"
    rf"|\d{{4}}{_GAP}{_MONTH}{_GAP}\d\d?"
    rf"|\d{{4}}[年년] ?\d\d?[月월] ?\d\d?[日일])([T_:, ]+\d\d?:?\d\d.*)?",
    re.IGNORECASE,
)
_PART_OF_DATE = re.compile(
    rf"{_MONTH}{_GAP}\d{{1,4}}|{_DAY}{_GAP}{_MONTH}|\d{{4}}[-/](0[1-9]|1[0-2])|\d\d?/\d{{4}}|{_TIME}",
    re.IGNORECASE,
)
_MOST_PERIODS = 12  # months or times of day that may well be the levels of a factor


def are_dates(levels: Sequence[str]) -> bool:
    """Whether most of a column's distinct values are dates, in any of the usual spellings."""
    forms = [_DATE] if len(levels) <= _MOST_PERIODS else [_DATE, _PART_OF_DATE]
    sample = [level.strip() for level in levels[:100]]
    return 2 * sum(any(form.fullmatch(level) for form in forms) for level in sample) > len(sample)


def ambiguity(name: str, column: pd.Series) -> str | None:
    """If a text column is all numbers whose marks could be decimal or not, a sentence that says so."""
    for part in (column[:100], column):  # the first cells rule out most columns quickly
        values = [str(value) for value in part.dropna().unique()]
        marked = [bare for value in values if re.search("[.,]", bare := value.strip("$€£¥%() "))]
        if not (all(map(_NUMBER_LIKE.fullmatch, values)) and all(map(EITHER_WAY.fullmatch, marked))):
            return None
    if not marked:
        return None
    return (
        f"Column {name!r} has values such as {marked[0]}, where the mark may be a decimal or a thousands "
        "separator. Name the decimal mark with --decimal . or --decimal , (decimal= in read_table)"
    )


def stray_text(name: str, column: pd.Series) -> str | None:
    """If a text column is mostly numbers, a sentence on what kept it from being numeric."""
    counts = column.value_counts(sort=False)
    if len(counts) > 10_000:  # a sample of them, and whatever is no number at all
        counts = counts[(np.arange(len(counts)) < 5_000) | _not_numbers(counts.index)].head(10_000)
    values = [str(value) for value in counts.index]
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(value)) for value in values], dtype=bool)
    words = [value for value, is_numeric in zip(values, numeric, strict=True) if not is_numeric]
    if problem := _units(name, values, words):
        return problem
    if not numeric.any() or (2 * counts[numeric].sum() < counts.sum() and numeric.sum() <= 2 * len(words)):
        return None
    if problem := ambiguity(name, column):
        return problem
    odd = words or [value for value in values if not _PLAIN_NUMBER.fullmatch(value)]
    if not odd:
        return f"Column {name!r} holds numbers stored as text. Convert it with pandas.to_numeric"
    row = column.index[int(np.argmax(column.to_numpy(dtype=object, na_value=None) == odd[0]))] + 1
    return (
        f"Column {name!r} is mostly numbers but has {listing(odd, 3)} (first in data row {row}). Mend the "
        "value, or name it as missing with --missing (missing= in read_table)"
    )


def _not_numbers(values: pd.Index) -> np.ndarray:
    return ~np.asarray(values.astype(str).str.fullmatch(_PLAIN_NUMBER.pattern), dtype=bool)


def _units(name: str, values: list[str], words: list[str]) -> str | None:
    """Many amounts in few units are a measurement. "1 Never" and "2 Often" have a word each, and are not."""
    amounts = [found for word in words if (found := _WITH_UNIT.fullmatch(word)) and not _ORDINAL.match(word)]
    units = list(dict.fromkeys(found[1].strip().casefold() for found in amounts))
    count = len(values) - len(words) + len(amounts)
    bare = set(values) - set(words) - {"0"}  # a placebo needs no unit
    if not amounts or count <= max(0 if bare else FEW_LEVELS, 2 * len(units), len(values) / 2):
        return None
    return (
        f"Column {name!r} holds numbers with the unit {listing(units, 4)}, as in {amounts[0][0]!r}. Write "
        "them all in one unit, as plain numbers"
    )
