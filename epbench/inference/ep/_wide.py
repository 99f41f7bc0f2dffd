"""A mixed schedule: the few rows whose η is still wide are updated in turn, and the rest all at once.

Rows that share a rare column, or that separate, pull against each other when they are updated together, and
settle slowly even in turn. They are few, so they can have several turns for each sweep of the rest.
"""

import numpy as np

from epbench._types import Array
from epbench.compiled._calls import Routines
from epbench.inference.core._normal import State
from epbench.inference.core._problem import Problem
from epbench.inference.core._refit import whiten_rows
from epbench.inference.ep._sites import update_in_turn

WIDE = 1.0  # a variance of η; likelihoods bend on this scale
UNEASY = 0.2  # sds; a move this long, so near the mode, shows that some rows need the mixed schedule
_MOST_TURNS = 4
_SHARE = 0.2  # of the number of rows; that many updates in turn cost about as much as a parallel sweep


def update_wide(
    problem: Problem, routines: Routines, state: State, wide: Array, sites: Array, damping: float
) -> int:
    """Update the sites of the rows that are ``wide``. Returns how many updates had to be skipped."""
    rows, k, skipped = np.flatnonzero(wide), len(state.mean), 0
    if not len(rows):
        return 0
    (columns, offset, y, counts), own, running = problem.cut(rows), sites[rows], np.eye(k + 1, k)
    Z, means, _ = whiten_rows(columns, offset, *state)
    for _ in range(int(np.clip(_SHARE * len(wide) / len(rows), 1, _MOST_TURNS))):
        skipped = update_in_turn(routines, Z, means, y, counts, own, damping, running)
    sites[rows] = own
    return skipped
