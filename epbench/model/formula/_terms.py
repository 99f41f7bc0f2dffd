"""The right-hand side of a formula into a design matrix, for the fitted rows or for new ones.

Factors are evaluated and checked here; formulaic then codes the contrasts and interactions.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.parser.types import Factor, Term

from epbench._errors import InputError, first_line
from epbench._limits import LARGEST_VALUE, MOST_CELLS, MOST_COLUMNS, MOST_LEVELS
from epbench._types import Array
from epbench.model.formula._columns import Columns, check_numbers, unseen_level
from epbench.model.formula._expressions import Expression, bare
from epbench.model.priors._adaptive import TermColumns

_LITERAL = Factor.EvalMethod.LITERAL


def _is_factor(value: Any) -> bool:
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is not None and metadata.kind is Factor.Kind.CATEGORICAL:
        return True
    return isinstance(bare(value), pd.Series) and bare(value).dtype.kind in "OUT"


def numbers(expression: Expression, value: Any, rows: pd.Index) -> Array:
    """A numeric factor's columns, shape (n, k), checked to be finite."""
    value = bare(value)
    try:
        array = np.asarray(np.column_stack(list(value.values())) if isinstance(value, dict) else value, float)
    except (TypeError, ValueError):
        raise InputError(f"{expression.text} must give numbers. For a factor, wrap it in C().") from None
    if array.shape[:1] != (len(rows),):
        raise InputError(f"{expression.text} must give one value a row; it gave shape {array.shape}.")
    array = array.reshape(len(rows), -1)
    if (bad := ~(np.abs(array) <= LARGEST_VALUE)).any():
        raise InputError(
            f"{expression.text} is {array[bad][0]} in data row {rows[bad.any(axis=1).argmax()] + 1}. Mend "
            "that row or change the term: logs need positive values, and scale() a column that varies."
        )
    return array


def vector(expression: Expression, columns: Columns, rows: pd.Index) -> Array:
    """A factor that must be one number a row, such as an offset."""
    if expression.code is None:
        for name in expression.aliases:
            check_numbers(name, columns[name])
    return numbers(expression, expression.evaluate(columns), rows)[:, 0]


class Terms:
    """The terms of one fitted formula. The first call of ``matrix`` fixes levels and transforms."""

    def __init__(self, terms: Sequence[Term], expressions: Mapping[str, Expression]) -> None:
        self.expressions = {text: deepcopy(one) if one.code else one for text, one in expressions.items()}
        self.notes: list[str] = []
        self._terms = [
            Term(
                [f if f.eval_method is _LITERAL else Factor(f.expr, eval_method="lookup") for f in t.factors]
            )
            for t in terms
        ]
        self._spec: ModelSpec | None = None
        self._factors: set[str] = set()

    @property
    def names(self) -> Sequence[str]:
        assert self._spec is not None
        return self._spec.column_names

    @property
    def structure(self) -> tuple[TermColumns, ...]:
        assert self._spec is not None
        found = []
        for term, columns in self._spec.term_indices.items():
            parts = [f.expr in self._factors for f in term.factors if f.eval_method is not _LITERAL]
            found.append(TermColumns(list(columns), parts.count(True), parts.count(False)))
        return tuple(found)

    def matrix(self, data: Mapping[str, pd.Series], rows: pd.Index) -> Array:
        values, levels, widths = {}, {}, {}
        for text, expression in self.expressions.items():
            value = expression.evaluate(data)
            if isinstance(value, np.ndarray) and bare(value) is value and value.dtype.kind in "OU":
                value = pd.Series(value.ravel(), index=rows, dtype=object)
            if self._spec is not None and (text in self._factors) != _is_factor(value):
                if text not in self._factors:
                    raise InputError(f"{text!r} held numbers when the model was fitted, but now holds text.")
                value = pd.Series(value, index=rows, dtype=object)  # numbers that name levels
            if _is_factor(value):
                levels[text] = pd.Series(bare(value)).unique()
                widths[text] = len(levels[text])
            else:
                array = numbers(expression, value, rows)
                widths[text] = array.shape[1]
                value = array[:, 0] if np.ndim(bare(value)) == 1 else value
            values[text] = value
        if self._spec is None:
            self._factors = set(levels)
            self._check_size(widths, levels, len(rows))
        else:
            self._check_levels(levels)
        spec = self._spec or ModelSpec(
            Formula(self._terms, _ordering="none"), output="numpy", na_action="ignore"
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about unseen levels, which are refused by name instead
                matrix = spec.get_model_matrix(pd.DataFrame(index=rows), context=values)
        except Exception as error:  # contrasts are the user's code too
            raise InputError(f"Cannot build the design matrix: {first_line(error)}.") from None
        if self._spec is None:
            self._spec = matrix.model_spec
            self._check_levels(levels)
        return np.asarray(matrix, dtype=float)

    def _check_size(self, widths: dict[str, int], levels: dict[str, Any], n: int) -> None:
        for text, found in levels.items():
            if len(found) > MOST_LEVELS:
                raise InputError(
                    f"{text!r} would be a factor with {len(found):,} levels; the limit is {MOST_LEVELS:,}. "
                    "If it identifies rows, leave it out of the formula."
                )
            if len(found) == 1:
                self.notes.append(f"{text} has a single level, so it cannot be compared with another.")
            elif len(found) > max(20, n // 2):
                self.notes.append(
                    f"{text} is a factor with {len(found):,} levels for {n:,} rows. Is it an ID?"
                )
        sizes = {str(t): math.prod(widths.get(f.expr, 1) for f in t.factors) for t in self._terms}
        if (total := sum(sizes.values())) > MOST_COLUMNS or total * n > MOST_CELLS:
            widest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"The design would have {n:,} rows and {total:,} columns, {sizes[widest]:,} of them from "
                f"{widest!r}; the limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Drop that "
                "term."
            )

    def _check_levels(self, levels: dict[str, Any]) -> None:
        assert self._spec is not None
        for text, found in levels.items():
            known = self._spec.encoder_state[text][1].get("categories")
            if known is not None and (unseen := set(found).difference(known)):
                raise unseen_level(text, unseen, known)
