"""A formula and a table into the arrays of a model."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epbench._errors import InputError, listing
from epbench._labels import by_rows
from epbench._types import Array
from epbench.families._family import Family
from epbench.model._checks import as_floats, nearly_whole
from epbench.model._groups import Grouping
from epbench.model.formula._columns import Columns, as_frame, kept_columns, normalised
from epbench.model.formula._expressions import Expression, bare, computed_with, find_column
from epbench.model.formula._group_terms import GroupDesign, GroupRows, by_factor, fit_groups
from epbench.model.formula._missing import complete, gaps_by_column
from epbench.model.formula._parse import Parsed, parse
from epbench.model.formula._response import encode_response
from epbench.model.formula._selection import check_text, file_notes, select
from epbench.model.formula._terms import Terms, vector
from epbench.model.priors._scales import ScalePrior, stated_scale_prior

_SAME = (1e-6, 1e-12)  # relative and absolute gaps between two copies of one offset, in any precision


class Choices(NamedTuple):
    """What the user chose besides the formula, its columns and the coefficients' prior."""

    likelihood: Family
    success: object = None
    dispersion_prior: Any = None
    group_prior: Any = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """A parsed formula and the columns it uses: all that is needed to build a model on any of the rows."""

    formula: str
    frame: pd.DataFrame
    parsed: Parsed
    choices: Choices
    extras: dict[str, Expression | Array]  # trials, offset and weights, where given
    file_notes: tuple[str, ...]

    @classmethod
    def parse(cls, formula: str, data: Any, choices: Choices, **options: Any) -> "Recipe":
        data = as_frame(data)
        extras = {role: _extra(role, given, data) for role, given in options.items() if given is not None}
        named = [extra for extra in extras.values() if isinstance(extra, Expression)]
        parsed = parse(formula, list(data.columns), named)
        frame = select(data, [*parsed.expressions, *named])
        return cls(formula, frame, parsed, choices, extras, file_notes(data, frame.columns))

    @property
    def expressions(self) -> list[Expression]:
        named = [extra for extra in self.extras.values() if isinstance(extra, Expression)]
        return [*self.parsed.expressions, *named]

    def columns(self, keep: Array, *expressions: Expression) -> Columns:
        """What the expressions see of the kept rows."""
        return kept_columns(self.frame, keep, computed_with(expressions))[0]

    def build(self, shared: Array | None = None) -> tuple[dict[str, Any], "Origin"]:
        """Model's arguments, on the complete rows among those ``shared`` with other models."""
        keep, notes = self._complete_rows()
        keep = keep if shared is None else keep & shared
        columns, rows = kept_columns(self.frame, keep, computed_with(self.expressions))
        self._check_predictors(columns)
        arguments: dict[str, Any] = {
            role: vector(extra, columns, rows) if isinstance(extra, Expression) else extra[keep]
            for role, extra in self.extras.items()
        }
        offsets, extra_offset = deepcopy(self.parsed.offsets), self.extras.get("offset")
        if parts := [vector(offset, columns, rows) for offset in offsets]:
            if extra_offset is not None and repeats(arguments["offset"], parts):
                notes.append("The offset was given both in the formula and beside it. It counts once.")
                extra_offset = None
            arguments["offset"] = sum(parts, 0 if extra_offset is None else arguments["offset"])
        likelihood, success, dispersion_prior, _ = self.choices
        counted = "counts" if not likelihood.has_trials else "successes" if "trials" in self.extras else None
        y, outcome = encode_response(
            self.parsed.response.text, self._response(columns, rows), success, counted
        )
        arguments |= {
            "family": likelihood.name,
            "link": likelihood.link,
            "dispersion_prior": dispersion_prior,
        }
        terms = Terms(self.parsed.terms, self.parsed.factors)
        arguments |= {"X": terms.matrix(columns, rows), "y": y, "names": terms.names}
        stated = self.parsed.groups
        groups = fit_groups(stated, columns, self._group_labels(keep), rows) if stated else []
        notes += terms.notes
        return arguments, Origin(self, keep, terms, groups, offsets, extra_offset, outcome, tuple(notes))

    def _group_labels(self, keep: Array) -> pd.DataFrame:
        names = dict.fromkeys(name for part in self.parsed.grouped_by for name in part.aliases)
        return self.frame[list(names)][keep]

    def _complete_rows(self) -> tuple[Array, list[str]]:
        gaps = gaps_by_column(self.frame, self.expressions, self.columns)
        for role, extra in self.extras.items():
            if isinstance(extra, np.ndarray):
                gaps[role] = np.isnan(extra) | gaps.get(role, False)  # a column may have that name too
        keep = complete(gaps, len(self.frame))
        counts = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items() if gap.any())
        if not keep.any():
            raise InputError(
                f"No complete rows to fit ({f'missing values in {counts}' if counts else 'no rows'})."
            )
        notes = list(self.file_notes)
        if counts:
            notes.append(f"Dropped {(~keep).sum():,} of {len(keep):,} rows with missing values ({counts}).")
        return keep, notes

    def _check_predictors(self, columns: Columns) -> None:
        for expression in self.parsed.predictors:
            for name in expression.aliases.keys() - expression.as_levels:
                if columns[name].dtype == object:
                    check_text(name, normalised(name, self.frame[name].reset_index(drop=True).dropna()))
        if clash := {e.text for e in (*self.parsed.predictors, *self.parsed.grouped_by)} & {
            self.parsed.response.text
        }:
            raise InputError(
                f"The response {listing(clash)} is also a predictor. Remove it from the right of ~."
            )

    def _response(self, columns: Columns, rows: pd.Index) -> pd.Series:
        value = deepcopy(self.parsed.response).evaluate(columns)
        if np.shape(value) != (len(rows),):
            raise InputError(f"The response {self.parsed.response.text} must give one value a row.")
        response = normalised(self.parsed.response.text, pd.Series(bare(value), index=rows))
        return pd.Series(nearly_whole(response.to_numpy()), rows) if response.dtype == float else response


def repeats(offset: Array, parts: Sequence[Array]) -> bool:
    """Whether an offset is one of the formula's own, or their sum, over again."""
    return bool(offset.any()) and any(np.allclose(offset, own, *_SAME) for own in (*parts, sum(parts)))


def _extra(role: str, given: Any, data: pd.DataFrame) -> Expression | Array:
    if isinstance(given, str):
        return Expression.of_column(find_column(given, list(data.columns)))
    array = as_floats(role, by_rows(role, given, data.index, of="the data's rows"))
    array = array[:, 0] if array.shape == (len(data), 1) else array
    if array.shape not in ((), (len(data),)):
        raise InputError(
            f"{role} must be a column name or have shape ({len(data)},); got shape {array.shape}."
        )
    return np.full(len(data), array)


@dataclass(frozen=True, eq=False)
class Origin:
    """How a model came from its recipe."""

    recipe: Recipe
    kept: Array
    terms: Terms
    groups: list[tuple[GroupDesign, GroupRows]]  # for each grouping factor, with the fitted rows
    offsets: list[Expression]  # those in the formula
    extra_offset: Expression | Array | None  # the one beside it
    outcome: str
    notes: tuple[str, ...]

    @property
    def predictors(self) -> list[Expression]:
        """All that new rows must supply, but for offsets."""
        return [
            *self.terms.expressions.values(),
            *(one for design, _ in self.groups for one in design.expressions),
        ]

    @property
    def columns(self) -> list[str]:
        """Those of the data that the predictors use."""
        return list(dict.fromkeys(name for expression in self.predictors for name in expression.aliases))

    @property
    def rows(self) -> pd.Index:
        """The positions of the fitted rows in the data."""
        return pd.Index(np.flatnonzero(self.kept))

    def groupings(self) -> tuple[Grouping, ...]:
        """Their priors are for the model to fill in."""
        return tuple(Grouping(d.name, d.levels, d.terms, d.blocks, (), r.index, r.Z) for d, r in self.groups)

    @property
    def group_priors(self) -> list[ScalePrior | None]:
        """For each factor, the prior that the user stated."""
        given = by_factor(self.recipe.choices.group_prior, [design.name for design, _ in self.groups])
        return [stated_scale_prior("group_prior", prior) for prior in given]

    def total_offset(self, columns: Columns, rows: pd.Index, given: Array | None) -> Array:
        """The offset of rows to predict. One that is ``given`` replaces the one beside the formula."""
        parts = [vector(offset, columns, rows) for offset in self.offsets]
        own = sum(parts, np.zeros(len(rows)))
        if given is None:
            beside = self.extra_offset
            return own + vector(beside, columns, rows) if isinstance(beside, Expression) else own
        if parts and self.extra_offset is None:
            if np.allclose(given, own, *_SAME) or repeats(given, parts):
                return own
            raise InputError(
                f"The formula has {listing(e.text for e in self.offsets)}, so offset= could replace it or "
                "add to it. Leave out offset=, and put the values that you want in the new data."
            )
        if parts and repeats(given, parts):
            raise InputError(
                "offset= repeats the offset in the formula, which would then count twice. Pass only the one "
                "that was given beside the formula."
            )
        return np.asarray(own + given)
