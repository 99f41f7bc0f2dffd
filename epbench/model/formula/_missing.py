"""Which rows a formula can use."""

from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np
import pandas as pd

from epbench._types import Array
from epbench.model.formula._columns import Columns
from epbench.model.formula._expressions import Expression, cells


def gaps_by_column(
    frame: pd.DataFrame, expressions: Sequence[Expression], columns: Callable[[Array, Expression], Columns]
) -> dict[str, Array]:
    """For each column, the rows that are lost to its missing values: all but those that the formula fills.

    ``columns`` gives the chosen rows of an expression's columns, as it should see them.
    """
    missing = {str(name): np.asarray(column.array.isna()) for name, column in frame.items()}
    fillers = [e for e in expressions if any(missing[name].any() for name in e.filled)]
    needed = {name for e in expressions for name in e.aliases.keys() - e.filled}
    gaps = {name: gap & (name in needed) for name, gap in missing.items()}
    for expression in fillers:
        for code in (*expression.fills, expression.code):
            keep = complete(gaps, len(frame))
            if not any((missing[name] & keep).any() for name in expression.filled):
                break
            trial = deepcopy(expression)  # so that transforms learn nothing from rows that may yet go
            value = cells(trial.evaluate(columns(keep, expression), code))
            if len(value) == keep.sum():
                unfilled = np.flatnonzero(keep)[pd.isna(value).any(axis=1)]
                for name in expression.filled:
                    gaps[name][unfilled] |= missing[name][unfilled]
    return gaps


def complete(gaps: dict[str, Array], rows: int) -> Array:
    return ~np.any([np.zeros(rows, bool), *gaps.values()], axis=0)
