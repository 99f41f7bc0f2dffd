"""Expectation propagation: one driver, whatever computes the tilted moments.

EP replaces each trial's likelihood by a Gaussian *site*. To update one, it divides the site out of
the posterior (the *cavity*), multiplies the true likelihood in (the *tilted* density), and picks the
new site so that cavity × site has the tilted mean and variance. A *sweep* does so for every site,
in turn or all at once; the posterior is then rebuilt from the sites, so that rounding cannot pile up.

>>> import epbench as eb
>>> float(eb.fit(eb.datasets.model("lbw"), "ep-ln").mean["smoke"].round(6))
0.45613
"""

import math
from typing import NamedTuple

import numpy as np

from epbench._types import Array
from epbench.inference._damping import Damping
from epbench.inference._laplace import find_mode
from epbench.inference._options import between, choice, whole
from epbench.inference._plugs import Plug
from epbench.inference._problem import Block, Problem
from epbench.inference._refit import Refit, refit, whiten
from epbench.inference._sites import row_totals, update_in_turn, update_together

_PARALLEL_FROM = 40_000  # cells of X; below this a sweep is too short for BLAS and threads to pay
_PARALLEL_PATIENCE = 60  # sweeps
_KEEP_ROOTS_UP_TO = 256  # dimensions


class Sweep(NamedTuple):
    change: float  # that an undamped sweep would have made, in posterior sds
    damping: float
    mean: Array
    root: Array | None


class Driver:
    """One run of EP. See ``fit`` in the module of EP's results for the options."""

    def __init__(
        self,
        problem: Problem,
        plug: Plug,
        *,
        schedule: str,
        start: str,
        damping: float | None,
        tolerance: float,
        max_sweeps: int | None,
    ) -> None:
        self.problem, self.plug = problem, plug
        self.schedule = choice("schedule", schedule, ("auto", "sequential", "parallel"))
        if schedule == "auto":
            self.schedule = "parallel" if problem.X.size >= _PARALLEL_FROM else "sequential"
        self._may_switch = schedule == "auto" and damping is None
        fixed = None if damping is None else between("damping", damping, 0, 1, closed=True)
        self.damping = Damping(fixed, near=start == "laplace")
        self.tolerance = between("tolerance", tolerance, 0, 1)
        affordable = min(10_000, max(200, 200_000_000 // problem.X.size))
        self.max_sweeps = affordable if max_sweeps is None else whole("max_sweeps", max_sweeps, 1)
        self.sites = problem.empty_sites()
        if choice("start", start, ("laplace", "prior")) == "laplace":
            self.state = find_mode(problem, 0.5, sites=self.sites)[0]
        else:
            self.state = refit(problem, problem.rough_state(), self._keep_sites).state
        self.sweeps: list[Sweep] = []
        self.change = math.inf

    @property
    def finished(self) -> bool:
        return not self.change >= self.tolerance or len(self.sweeps) >= self.max_sweeps

    def run(self) -> None:
        while not self.finished:
            before = self.sites.copy() if self.damping.may_retreat else None
            if self.schedule == "parallel":
                result = refit(self.problem, self.state, self._update_together)
                self.conclude(before, result, int(result.total))
            else:
                skipped = self._update_in_turn()
                self.conclude(before, self.rebuild(), skipped)

    def _update_in_turn(self) -> int:
        k, skipped = len(self.state.mean), 0
        shift, cov, record = np.zeros(k), np.eye(k), np.empty(5)
        for task in self.problem.tasks:
            for rows in task:
                block = self.problem.block(rows)
                Z, means = whiten(block, self.state)
                skipped += update_in_turn(
                    self.plug.address, Z, means, block.counts, self.sites[rows], self.damping.value,
                    shift, cov, 0, 2 * len(means), record,
                )  # fmt: skip
        return skipped

    def _update_together(self, block: Block, Z: Array, means: Array) -> tuple[Array, Array, float]:
        sites, variances = self.sites[block.rows], np.einsum("ij,ij->i", Z, Z)
        skipped = update_together(
            self.plug.address, means, variances, block.counts, sites, self.damping.value
        )
        return *row_totals(means, block.counts, sites), skipped

    def _keep_sites(self, block: Block, Z: Array, means: Array) -> tuple[Array, Array, float]:
        return *row_totals(means, block.counts, self.sites[block.rows]), 0.0

    def rebuild(self) -> Refit:
        return refit(self.problem, self.state, self._keep_sites)

    def conclude(self, before: Array | None, result: Refit, skipped: int) -> None:
        """End a sweep: measure it, take part of it back if it overshot, and choose the next damping."""
        self.plug.check()
        residual = result.residual / self.damping.value
        self.change = float(np.abs(residual).max())
        if before is not None and (kept := self.damping.share_to_keep(self.change)) < 1:
            self.sites -= before
            self.sites *= kept
            self.sites += before
            result = self.rebuild()
        if math.isfinite(self.change):
            self.state = result.state
        if skipped and self.change < self.tolerance:  # it stands still only because updates failed
            self.change = math.nan
        mean, root = self.state
        self.sweeps.append(
            Sweep(self.change, self.damping.value, mean, root if len(mean) <= _KEEP_ROOTS_UP_TO else None)
        )
        self.damping.adapt(residual, self.change)
        if self._may_switch and self.schedule == "parallel" and len(self.sweeps) == _PARALLEL_PATIENCE:
            # Rows that separate pull against each other when updated together, but not in turn.
            self.schedule, self.damping = "sequential", Damping(None, near=True)
