"""A quick sweep, for the many rows whose cavities are so narrow that the likelihood hardly bends across them.

Five Gauss-Hermite nodes then give the tilted moments to about seven digits, and a run of rows is done in one
vectorised loop. The driver uses this, for every method alike, until it is within ``ERROR`` of the answer.
"""

import math

import numpy as np

from epbench._types import Array
from epbench.compiled._calls import Routines, call_derivatives
from epbench.compiled._jit import kernel
from epbench.compiled._maths import exp_below_709

ERROR = 2e-5  # sds; about how far from the true fixed point these sweeps can stop
_WIDEST = 0.3  # cavity variance
_BENDS = 0.1  # V·(ℓ′² − ℓ″), above which the tilted density is too far from the cavity for so few nodes
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_NODES, _WEIGHTS = np.roll(_NODES, -2), np.roll(_WEIGHTS, -2)  # the middle one first
_RUN = 256  # rows, whose scratch space stays in the fastest cache


@kernel
def outlook(change: float, last: float, distance: float, tolerance: float) -> tuple[float, bool]:
    """After a quick sweep: the distance left, and whether the next sweep can be a quick one too."""
    if tolerance > ERROR:
        return distance, True
    foretold = change * change / last if change < last else change
    return ERROR if distance < ERROR else distance, distance >= ERROR and foretold > ERROR


@kernel
def _tilt(routines: Routines, y: Array, M: Array, V: Array, work: Array) -> tuple[Array, Array, Array]:
    """New sites (τ, ν) for the cavities N(M, V), and how much the likelihood bends across each."""
    n, sd, eta, value, slope, curvature = len(M), work[0], work[1], work[2], work[3], work[4]
    peak, centre, bend, mass, first, second = work[5], work[6], work[7], work[8], work[9], work[10]
    call_derivatives(routines, y, M, peak, centre, curvature)
    for i in range(n):
        sd[i], bend[i] = math.sqrt(V[i]), V[i] * (centre[i] ** 2 + curvature[i])
    for i in range(n):
        mass[i], first[i], second[i] = _WEIGHTS[0], 0.0, _WEIGHTS[0] * curvature[i]
    for node in range(1, len(_NODES)):
        for i in range(n):
            eta[i] = M[i] + _NODES[node] * sd[i]
        call_derivatives(routines, y, eta[:n], value, slope, curvature)
        for i in range(n):
            value[i] = _WEIGHTS[node] * exp_below_709(value[i] - peak[i])
        for i in range(n):
            rise = slope[i] - centre[i]
            mass[i] += value[i]
            first[i] += value[i] * rise
            second[i] += value[i] * (curvature[i] - rise * rise)
    for i in range(n):
        rise = first[i] / mass[i]
        g, h = centre[i] + rise, second[i] / mass[i] + rise * rise  # E ℓ′, and −E ℓ″ − Var ℓ′
        share = 1.0 / (1.0 - V[i] * h)
        first[i], second[i] = h * share, (g + M[i] * h) * share
    return first, second, bend


@kernel
def update_narrow(
    routines: Routines, means: Array, variances: Array, y: Array, counts: Array, sites: Array, damping: float
) -> Array:
    """Parallel EP for the narrow rows. Returns the ``counts`` of the outcomes that are left."""
    left, work = counts.copy(), np.empty((13, _RUN + 8))  # rows a power of two apart would share cache sets
    for slot in range(len(y)):
        for start in range(0, len(means), _RUN):
            rows = slice(start, start + _RUN)
            m, v, own, waiting = means[rows], variances[rows], sites[rows], left[slot, rows]
            M, V = work[11, : len(m)], work[12, : len(m)]
            for i in range(len(m)):
                V[i], M[i] = own[i, slot, 0], own[i, slot, 1]
            for i in range(len(m)):
                share = 1.0 / (1.0 - V[i] * v[i])
                M[i], V[i] = (m[i] - M[i] * v[i]) * share, v[i] * share
            tau, nu, bend = _tilt(routines, y[slot, rows], M, V, work)
            for i in range(len(m)):
                if 0.0 <= V[i] <= _WIDEST and bend[i] <= _BENDS and waiting[i] > 0.0:
                    own[i, slot, 0] += damping * (tau[i] - own[i, slot, 0])
                    own[i, slot, 1] += damping * (nu[i] - own[i, slot, 1])
                    waiting[i] = 0.0
    return left
