"""Many rows, many columns, and real data of both kinds. Our times include building the Model."""

import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

import epbench as eb
from benchmarks.data import real_model, title
from benchmarks.measure import Row, budget, medians, simulate
from benchmarks.memory import megabytes

_PEAK_MEMORY = """
import sys, warnings, epbench as eb
from benchmarks.measure import simulate
from benchmarks.memory import peak_memory as peak
warnings.simplefilter("ignore")
work = lambda X, y: eb.fit(eb.Model(X, y), {options}).log_evidence
work(*simulate(50_000, 20))
before = peak()
X, y = simulate({n}, 20)
work(X, y)
print(peak() - before - X.nbytes)
"""


def _fit(X: Any, y: Any, prior: Any = None) -> Any:
    posterior = eb.fit(eb.Model(X, y, prior))
    assert posterior.converged
    return posterior.law.sd  # an array, as the peers' estimates are


def _statsmodels(X: Any, y: Any) -> Any:
    with suppress(np.linalg.LinAlgError):  # on separated data it may give up, and that time counts
        return sm.Logit(y, X).fit(disp=0, warn_convergence=False)


def _scikit(X: Any, y: Any) -> Any:
    return LogisticRegression(solver="newton-cholesky", fit_intercept=False).fit(X, y)


def _memory(label: str, n: int, options: str) -> Row:
    code = _PEAK_MEMORY.format(n=n, options=options)
    extra = float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    return budget(
        f"{label}, peak memory beyond X and the libraries",
        extra,
        0.5 * n * 20 * 8 + 200e6,
        megabytes,
    )


def _tall() -> Iterator[Row]:
    X, y = simulate(10**7, 20)
    y = y.astype(float)
    jobs = [partial(_fit, X[:n], y[:n]) for n in (10**5, 10**6, 10**7)]
    small, middle, large, stats, scikit = medians(
        5,
        *jobs,
        partial(_statsmodels, X[: 10**6], y[: 10**6]),
        partial(_scikit, X[: 10**6], y[: 10**6]),
    )
    yield Row("EP-LN, n = 1e6, p = 20", middle, "statsmodels Logit.fit", stats, 0.6)
    yield Row("EP-LN, n = 1e6, p = 20", middle, "scikit-learn newton-cholesky", scikit, 0.5)
    yield Row("EP-LN, n = 1e6, p = 20", middle, "itself at n = 1e5", small, 12)
    yield Row("EP-LN, n = 1e7, p = 20", large, "itself at n = 1e6", middle, 12)


def _real() -> Iterator[Row]:
    for name in ("breast cancer", "attrition", "spam7", "Caravan", "Default", "Fertility"):
        model = real_model(name)
        X, y = np.array(model.X), np.array(model.y)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # statsmodels overflows on separated data
            ours, peer = medians(25, partial(_fit, X, y), partial(_statsmodels, X, y))
        yield Row(f"EP-LN, {title(name)} ({len(X):,} × {X.shape[1]})", ours, "statsmodels Logit.fit", peer, 1)


def run() -> Iterator[Row]:
    yield from _tall()
    yield _memory("EP-LN, n = 1e7, p = 20", 10**7, "'ep-ln'")
    yield _memory("Gibbs, n = 4e6, p = 20", 4 * 10**6, "'gibbs', chains=2, iterations=16, seed=1")
    narrow, wide = medians(9, *(partial(_fit, *simulate(200, p), eb.NormalPrior(sd=1)) for p in (500, 5000)))
    yield Row("EP-LN, n = 200, p = 5,000, means and sds", wide, "itself at p = 500", narrow, 12)
    yield budget("EP-LN, n = 200, p = 5,000, means and sds", wide, 1)
    yield from _real()
