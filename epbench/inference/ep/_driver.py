"""One run of EP, for one value of the hyperparameters: its start, its sweeps, and when to stop.

``algorithm`` says what a sweep does. Here sites may also be updated all at once, and the posterior is
rebuilt from the sites after every sweep, so that rounding cannot pile up.
"""

import math
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from epbench._errors import InputError
from epbench._options import between, choice, whole
from epbench._types import Array
from epbench.inference.core._component import Component, doubt_about
from epbench.inference.core._newton import find_mode
from epbench.inference.core._normal import State
from epbench.inference.core._prior_rows import PriorRows
from epbench.inference.core._problem import Block, Problem, Refit, keeping
from epbench.inference.core._refit import row_totals
from epbench.inference.ep import _fused, _narrow
from epbench.inference.ep._damping import Damping, distance_left
from epbench.inference.ep._moments import Moments
from epbench.inference.ep._sites import (
    NEAR_ENOUGH,
    START_WITHIN,
    WORTH_REPEATING,
    start_sites,
    update_in_turn,
    update_together,
)
from epbench.inference.ep._wide import UNEASY, WIDE, update_wide

TOLERANCE = 1e-6  # sds
_PARALLEL_FROM = 25_000  # cells of X; below this, BLAS and threads do not repay the extra sweeps
_VERY_LARGE = 500_000  # rows, from which a pass or a copy of the sites is worth saving
_PARALLEL_PATIENCE = 60  # sweeps
_FUSED_UP_TO = 32  # dimensions; beyond, LAPACK is quicker than the fused path's own loops
_KEEP_ROOTS_UP_TO = 256  # dimensions; beyond, a history of covariances would take too much memory
_AFFORDABLE_CELLS = 200_000_000  # of X, summed over the sweeps that are allowed by default


class Settings(NamedTuple):
    """``fit`` describes them."""

    schedule: str = "auto"
    start: str = "laplace"
    damping: float | None = None
    tolerance: float = TOLERANCE
    max_sweeps: int | None = None

    def checked(self) -> "Settings":
        return Settings(
            choice("schedule", self.schedule, ("auto", "sequential", "parallel")),
            choice("start", self.start, ("laplace", "prior")),
            None if self.damping is None else between("damping", self.damping, 0, 1, closed=True),
            between("tolerance", self.tolerance, 0, 1),
            None if self.max_sweeps is None else whole("max_sweeps", self.max_sweeps, 1),
        )


class Sweep(NamedTuple):
    change: float  # that an undamped sweep would have made, in posterior sds
    damping: float
    mean: Array
    root: Array | None


class Before(NamedTuple):
    """What to retreat towards if a sweep overshoots."""

    sites: Array
    prior: PriorRows


class Driver:
    def __init__(self, problem: Problem, moments: Moments, settings: Settings) -> None:
        self.problem, self.moments, self.routines = problem, moments, moments.routines(problem.dispersion)
        self.schedule, self.tolerance = _schedule(problem, settings.schedule), settings.tolerance
        self._may_switch = settings.schedule == "auto" and settings.damping is None and problem.takes_turns
        self._near = settings.start == "laplace"
        self.damping = Damping(settings.damping, near=self._near)
        self.max_sweeps = settings.max_sweeps or min(10_000, max(200, _AFFORDABLE_CELLS // problem.X.size))
        self.sites = problem.empty_sites()
        self.state: Any = problem.rough_state()
        self.sweeps: list[Sweep] = []
        self.distance = math.inf  # from the fixed point, in sds, as far as can be told
        self._last_move = 0.0
        self._quick = settings.schedule == "auto" and self.schedule == "parallel" and moments.are_built_in
        self._wide: Array | None = None  # which rows are, once the schedule is mixed

    @property
    def finished(self) -> bool:
        return not self.distance >= self.tolerance or len(self.sweeps) >= self.max_sweeps

    def run(self, warm: Component | None = None) -> "Driver":
        """``warm`` is a fit to a similar problem with the same rows, whose sites are the start."""
        if warm is not None:
            self.sites[:] = warm.sites
            self.state = self.problem.rebuilt(self.sites, warm.normal.state)
        elif not self._run_fused():
            self.start()
        while not self.finished:
            before, in_turn = self.begin_sweep(), self.schedule == "sequential"
            visit = self._update_in_turn if in_turn else self._update_together
            skipped = 0 if in_turn else self._update_wide()
            result = self.problem.refit(self.state, visit, in_order=in_turn)
            self.end_sweep(before, result, skipped + int(result.total))
        return self

    def component(self) -> Component:
        remedy = "Raise max_sweeps." if self.damping.adaptive else "Leave damping to adapt by itself."
        doubt = doubt_about(self.distance, self.tolerance, f"{len(self.sweeps)} sweeps", remedy)
        return Component.of(self.problem, self.sites, self.state, doubt)

    def start(self) -> None:
        if not self._near:
            self.state = self.problem.rebuilt(self.sites, self.state)
            return
        # With n rows a Newton step of d sds lands about d²/√n from the mode, so a long one may be the
        # last. Under separation, on the other hand, half an sd can still be far.
        hopeful, mode = [n**0.5 / 100] if (n := len(self.problem.y)) >= _VERY_LARGE else [], None
        for tolerance in (*hopeful, START_WITHIN, 1e-8):
            mode = find_mode(self.problem, tolerance, start=mode)[0]
            result = self.problem.refit(mode, self._start_sites)
            if result.change < NEAR_ENOUGH:
                break
        if self.schedule == "sequential" and result.change < WORTH_REPEATING:
            result = self.problem.refit(result.state, self._start_sites)
        self.state, self._last_move = result.state, result.change

    def _run_fused(self) -> bool:
        """Whether it has made the start, at least."""
        problem, k, in_turn = self.problem, len(self.state.mean), self.schedule == "sequential"
        plain = self._near and self.damping.adaptive and problem.takes_turns and not problem.prior.shaped
        if not (plain and k <= _FUSED_UP_TO and len(problem.tasks) == 1):
            return False
        block, record = (
            problem.block(problem.tasks[0][0]),
            _fused.Record.empty(self.max_sweeps, k, self.sites),
        )
        given = block[1:], problem.family.starting_eta(block.y), problem.prior.arrays, self.state.root
        schedule = (True, None) if in_turn else (None, self._quick)
        count, distance, skipped = _fused.run(
            self.routines, *given, self.sites, self.tolerance, record, *schedule
        )
        self.moments.check()
        changes, means, roots = (
            record.changes[:count].tolist(),
            record.states[:count, k],
            record.states[:count, :k],
        )
        if distance < self.tolerance:
            self.sweeps = list(map(Sweep, changes[1:], repeat(1.0), means[1:], roots[1:]))
            self.state, self.distance = State(means[-1], roots[-1]), distance
        elif count:
            self.state, self._last_move = State(means[0], roots[0]), changes[0]
            for i in range(1, count):  # only the last can have overshot, or skipped an update
                result = Refit(State(means[i], roots[i]), record.residuals[i], changes[i], 0.0)
                self.end_sweep(Before(record.sites, problem.prior), result, skipped * (i == count - 1))
        return bool(count)

    def begin_sweep(self) -> Before | None:
        """Update the prior's sites, and reset the running posterior of a sequential sweep."""
        problem, state = self.problem, self.state
        # A copy of millions of sites is dear, and a sweep does not leap from next to the answer.
        settled = len(self.sites) >= _VERY_LARGE and 0 < self._last_move < START_WITHIN / 5
        before = (
            Before(self.sites.copy(), problem.prior) if self.damping.may_retreat and not settled else None
        )
        if problem.prior.shaped:
            marginals = problem.prior.marginals(*problem.own(state.mean, state.root))
            self.problem = problem.having(prior=problem.prior.updated(*marginals, self.damping.value))
        if self.schedule == "sequential":
            self.running = np.eye(len(state.mean) + 1, len(state.mean))
        return before

    def _update_wide(self) -> int:
        if self._wide is None and self._may_switch and self._near and self._last_move > UNEASY:
            self._wide = self.problem.marginals(self.state)[1] > WIDE
        if self._wide is None:
            return 0
        return update_wide(
            self.problem, self.routines, self.state, self._wide, self.sites, self.damping.value
        )

    def _update_in_turn(
        self, block: Block, Z: Array, means: Array, variances: Array
    ) -> tuple[Array, Array, float]:
        sites, damping = self.sites[block.rows], self.damping.value
        skipped = update_in_turn(self.routines, Z, means, block.y, block.counts, sites, damping, self.running)
        return (*row_totals(means, block.counts, sites), skipped)

    def _update_together(
        self, block: Block, Z: Array, means: Array, variances: Array
    ) -> tuple[Array, Array, float]:
        sites, counts, damping = self.sites[block.rows], block.counts, self.damping.value
        if self._wide is not None:
            counts = counts * ~self._wide[block.rows]  # those have had their turns
            self._wide[block.rows] = variances > WIDE
        if self._quick:
            counts = _narrow.update_narrow(self.routines, means, variances, block.y, counts, sites, damping)
        skipped = update_together(self.routines, means, variances, block.y, counts, sites, damping)
        return (*row_totals(means, block.counts, sites), skipped)

    def _start_sites(
        self, block: Block, Z: Array, means: Array, variances: Array
    ) -> tuple[Array, Array, float]:
        start_sites(self.routines, block.y, means, variances, self.sites[block.rows])
        return keeping(self.sites)(block, Z, means, variances)

    def end_sweep(self, before: Before | None, result: Refit, skipped: int) -> None:
        """Measure the sweep, take part of it back if it overshot, and choose the next damping."""
        self.moments.check()
        tried = self.damping.value
        change = result.change / tried
        self.distance = distance_left(change, self.damping.last_change, tried)
        if self._quick:
            self.distance, self._quick = _narrow.outlook(
                change, self._last_move, self.distance, self.tolerance
            )
        self._last_move = change
        if skipped and self.distance < self.tolerance:  # it stands still only because updates failed
            self.distance = math.nan
        if math.isfinite(change):
            kept = 1.0 if before is None else self.damping.share_to_keep(change)
            self.state = self._retreated(before, kept) if before and kept < 1 else result.state
        mean, root = self.state.mean, self.state.root
        self.sweeps.append(
            Sweep(change, self.damping.value, mean, root if len(mean) <= _KEEP_ROOTS_UP_TO else None)
        )
        self.damping.adapt(result.residual / tried, change)
        if self._may_switch and self.schedule == "parallel" and len(self.sweeps) == _PARALLEL_PATIENCE:
            # Rows that separate pull against each other when updated together, but not in turn.
            self.schedule, self.damping, self._quick = "sequential", Damping(None, near=True), False

    def _retreated(self, before: Before, kept: float) -> Any:
        self.sites -= before.sites
        self.sites *= kept
        self.sites += before.sites
        self.problem = self.problem.having(prior=before.prior.towards(self.problem.prior, kept))
        return self.problem.rebuilt(self.sites, self.state)


def _schedule(problem: Problem, asked: str) -> str:
    if asked == "sequential" and not problem.takes_turns:
        raise InputError("With group terms, EP updates all sites at once. Leave out schedule='sequential'.")
    small = problem.takes_turns and problem.X.size < _PARALLEL_FROM
    return asked if asked != "auto" else "sequential" if small else "parallel"
