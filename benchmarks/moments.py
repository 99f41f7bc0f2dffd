"""Logit-normal moments against scipy.integrate.quad."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from timeit import repeat

import numpy as np
from scipy.integrate import quad

from benchmarks.measure import Row, budget, medians
from epbench.logitnormal import log_integral, moment


def _integrand(z: float, mu: float, sigma: float) -> float:
    return math.exp(-0.5 * z * z) / (1.0 + math.exp(-mu - sigma * z))


def _by_quad(points: list[tuple[float, float]]) -> list[float]:
    """As quick as quad gets from Python: the math module, a finite range, default tolerances."""
    return [quad(_integrand, -8, 8, args=point)[0] / math.sqrt(2 * math.pi) for point in points]


def run() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    mu, sigma = rng.uniform(-6, 6, 100_000), rng.uniform(0.001, 2.5, 100_000)
    points = list(zip(mu[:1000].tolist(), sigma[:1000].tolist(), strict=True))
    np.testing.assert_allclose(_by_quad(points), moment(1, mu[:1000], sigma[:1000]), atol=1e-8)
    peer, series, exact, scalar = medians(
        15,
        lambda: _by_quad(points),
        lambda: moment(1, mu, sigma, "series"),
        lambda: moment(1, mu, sigma),
        lambda: [moment(1, *point) for point in points],
    )
    name, each = "scipy's quad", peer / len(points)
    yield Row("Series mean, a value of 100,000", series / len(mu), name, each, 1 / 100)
    yield Row("Exact mean, a value of 100,000", exact / len(mu), name, each, 1 / 50)
    yield Row("Exact mean, one call from Python", scalar / len(points), name, each, 1 / 8)
    orders = [(1, 0), (5000, 0), (4999, 1), (2500, 2500), (30, 2)]
    corners = product(orders, (-700, -20, 0, 9, 700), np.geomspace(1e-6, 1e3, 19))
    slowest = max(min(repeat(partial(log_integral, *ab, m, s), number=1, repeat=5)) for ab, m, s in corners)
    yield budget("log_integral, slowest of 475 points across its range", slowest, 1e-3)
