"""The driver's easy path in one compiled call, for data so small that Python would take half the time.

It runs the driver's own kernels in the driver's own order: Newton steps, then undamped sweeps. If a Newton
step would need a line search it gives up, and the driver starts afresh; after a sweep that calls for damping
or a mixed schedule, the driver takes over. So it changes how long a fit takes, and never its result.
"""

import math
from typing import NamedTuple

import numpy as np

from epbench._types import Array
from epbench.compiled._calls import Routines
from epbench.compiled._jit import kernel
from epbench.compiled._linalg import add_weighted_products
from epbench.inference.core._newton import expand
from epbench.inference.core._refit import Prior, conclude_small, log_sites, row_totals, whiten_rows
from epbench.inference.ep._damping import BRISK, FIRST_LEAP, distance_left
from epbench.inference.ep._narrow import outlook, update_narrow
from epbench.inference.ep._sites import (
    NEAR_ENOUGH,
    START_WITHIN,
    WORTH_REPEATING,
    start_sites,
    update_in_turn,
    update_together,
)
from epbench.inference.ep._wide import UNEASY

_MOST_SWEEPS = 24  # brisk ones gain ten digits in that many
_MOST_NEWTON_STEPS = 12
_START, _NEWTON, _FIRST_SITES, _SECOND_SITES, _SWEEP = range(5)


class Record(NamedTuple):
    """Room for the start, and then for each sweep."""

    changes: Array
    states: Array  # the root, and the mean as one more row
    residuals: Array
    sites: Array  # as they were before the last sweep

    @classmethod
    def empty(cls, sweeps: int, k: int, sites: Array) -> "Record":
        size = 1 + min(sweeps, _MOST_SWEEPS)
        return cls(
            np.empty(size), np.empty((size, k + 1, k)), np.empty((size, k + k * k)), np.empty_like(sites)
        )


@kernel
def _copy(source: Array, target: Array) -> None:
    """Assigning to a slice would take seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def run(
    routines: Routines,
    rows: tuple[Array, Array, Array, Array],
    points: Array,
    prior: Prior,
    root: Array,
    sites: Array,
    tolerance: float,
    record: Record,
    in_turn: bool | None,
    narrow: bool | None,
) -> tuple[int, float, int]:
    """Returns the entries recorded (0 if it gave up), the distance left (NaN if the driver must judge the
    last sweep) and the updates skipped.

    Exactly one of the last two is None, and numba compiles only the other schedule. ``narrow`` says whether
    parallel sweeps start as quick ones. Every stage is one turn of the same loop, so that its kernels are
    compiled into it only once.
    """
    (columns, offset, y, counts), k, quick = rows, len(root), False
    mean, stage, steps, count, height, last = np.zeros(k), _START, 0, 0, -math.inf, math.inf
    if narrow is not None:
        quick = narrow
    while steps <= _MOST_NEWTON_STEPS:
        Z, means, variances = whiten_rows(columns, offset, mean, root)
        sums, skipped = np.zeros((k + 1, k)), 0
        if stage <= _NEWTON:
            at = points if stage == _START else means.reshape(1, len(means))
            tau, score, reached = expand(routines, y, counts, means, at)
            if stage == _NEWTON:
                reached += log_sites(prior, mean)
                if not reached >= height:
                    break
                height, steps = reached, steps + 1
        else:
            if stage < _SWEEP:
                start_sites(routines, y, means, variances, sites)
            else:
                _copy(sites.ravel(), record.sites.ravel())
                if in_turn is not None:
                    running = np.zeros((k + 1, k))
                    for j in range(k):
                        running[j, j] = 1.0
                    skipped = update_in_turn(routines, Z, means, y, counts, sites, 1.0, running)
                if narrow is not None:
                    left = (
                        update_narrow(routines, means, variances, y, counts, sites, 1.0) if quick else counts
                    )
                    skipped = update_together(routines, means, variances, y, left, sites, 1.0)
            tau, score = row_totals(means, counts, sites)
        add_weighted_products(Z, tau, score, sums)
        mean, root, residual, change = conclude_small(prior, mean, root, sums)
        if stage < _FIRST_SITES:
            stage += stage == _START or change < START_WITHIN
            continue
        if stage == _FIRST_SITES and in_turn is not None and change < WORTH_REPEATING:
            stage = _SECOND_SITES
            continue
        if not change < (NEAR_ENOUGH if stage < _SWEEP else math.inf):
            break
        record.changes[count] = change
        _copy(root.ravel(), record.states[count].ravel())
        _copy(mean, record.states[count, k])
        _copy(residual, record.residuals[count])
        count += 1
        if stage == _SWEEP:
            distance = distance_left(change, last, 1.0)
            if quick:
                distance, quick = outlook(change, record.changes[count - 2], distance, tolerance)
            if skipped or not change < min(FIRST_LEAP, BRISK * last):
                return count, math.nan, skipped
            if distance < tolerance:
                return count, distance, 0
            last = change
        if count == len(record.changes) or (narrow is not None and change > UNEASY):
            return count, math.nan, 0
        stage = _SWEEP
    return 0, math.nan, 0
