"""The columns that a model uses, and the traps that would make one a factor by accident."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import pandas as pd

from epbench._errors import InputError
from epbench.files._reading import Notes
from epbench.files._stray_text import ambiguity, are_dates, stray_text
from epbench.model.formula._expressions import Expression, find_column

_READS_SPELLING = re.compile(r"""['"]\d|\.str\b""")  # as in code == "01", or code.str[:2]


def select(data: pd.DataFrame, expressions: Sequence[Expression]) -> pd.DataFrame:
    """A private copy of the columns that are used."""
    used = list(dict.fromkeys(column for expression in expressions for column in expression.aliases))
    found = [find_column(name, list(data.columns)) if name not in data else name for name in used]
    frame = data[found].copy()
    if frame.shape[1] > len(used):
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The data have two columns named {repeated!r}. Rename one of them.")
    frame.columns, frame.attrs = pd.Index(used), {}
    for name, column, dtype in zip(used, found, frame.dtypes, strict=True):
        if dtype.kind != "O" or any(_takes_as_text(e, name) for e in expressions):
            continue
        if column in Notes.of(data).codes:
            with suppress(ValueError, TypeError, AttributeError):  # the user has changed it since
                frame[name] = frame[name].str.replace(",", ".").astype(float)
        elif dtype != "category" and (problem := ambiguity(name, frame[name])):
            raise InputError(f"{problem}.")
    return frame


def _takes_as_text(expression: Expression, name: str) -> bool:
    """The reader keeps the spelling of numbers such as 007. They are numbers unless they serve as labels."""
    return name in expression.aliases and (
        expression.is_label or name in expression.as_levels or bool(_READS_SPELLING.search(expression.text))
    )


def file_notes(data: pd.DataFrame, used: Iterable[str]) -> tuple[str, ...]:
    """What the reader of the file had to say, but for its notes on columns that are not used."""
    return tuple(Notes.of(data).without(set(data.columns) - set(used)))


def check_text(name: str, column: pd.Series) -> None:
    """Refuse a text column that is unlikely to be meant as a factor. C(column) says that it is."""
    insist = f"write C({name if name.isidentifier() else f'`{name}`'}) if it is a factor."
    levels = column.unique()
    if are_dates(levels):
        raise InputError(
            f"Column {name!r} holds dates or times, such as {levels[0]!r}. Turn them into numbers, or "
            f"{insist}"
        )
    if problem := stray_text(name, column):
        raise InputError(f"{problem}; or {insist}")
    spellings: dict[str, str] = {}
    for level in levels:
        if (other := spellings.setdefault(level.strip().casefold(), level)) != level:
            raise InputError(
                f"Column {name!r} has both {other!r} and {level!r}. Spell them alike or, to keep both, "
                f"{insist}"
            )
