"""Posteriors that break a naive EP."""

import numpy as np
from scipy.special import expit

import epbench as eb


def hard_models():
    rng = np.random.default_rng(0)
    x = np.linspace(-2, 2, 30)
    X = np.column_stack([np.ones(30), x])
    y = rng.random(30) < expit(x)
    vague, dollars = eb.NormalPrior(sd=100), rng.lognormal(10.5, 0.5, 30)
    near = (x > 0) ^ np.isin(np.arange(30), [14, 15])
    few = X[::5]
    return {
        "complete separation": eb.Model(X, x > 0, vague),
        "near separation": eb.Model(X, near, vague),
        "separation in dollars": eb.Model(X * [1, 1e5], x > 0, vague),
        "no events": eb.Model(X, np.zeros(30), vague),
        "no events in 5,000 trials a row": eb.Model(few, np.zeros(6), vague, trials=5000),
        "dollars and thousandths": eb.Model(np.column_stack([X[:, 0], dollars, x / 1000]), y, vague),
        "dollars under a correlated prior": eb.Model(
            np.column_stack([X[:, 0], dollars, x / 1000]), y, eb.NormalPrior(0.1, 50 + 50 * np.eye(3))
        ),
        "duplicate and constant columns": eb.Model(
            np.column_stack([X, x, np.full(30, 7), np.zeros(30)]), y, vague
        ),
        "duplicate dollars": eb.Model(np.column_stack([X[:, 0], dollars, dollars]), y, vague),
        "rows of zeros": eb.Model(X * (np.arange(30) % 3 > 0)[:, None], y, offset=x / 3),
        "a single row": eb.Model([[1.0, 2.0]], [1], vague),
        "a single row, default prior": eb.Model([[1.0, 2.0]], [0]),
        "more columns than rows": eb.Model(rng.normal(size=(8, 25)), y[:8], eb.NormalPrior(0.1, sd=10)),
        "wide, default prior": eb.Model(np.column_stack([np.ones(8), rng.normal(5, 2, (8, 24))]), y[10:18]),
        "wide, with dollars": eb.Model(
            np.column_stack([dollars[:8], rng.normal(size=(8, 12))]), y[10:18], vague
        ),
        "5,000 trials a row": eb.Model(few, rng.binomial(5000, expit(2 * few[:, 1])), vague, trials=5000),
        "a misfitted point": eb.Model(
            np.vstack([few, [1, 60]]), [100, 250, 400, 600, 750, 900, 0], trials=[1000] * 6 + [1]
        ),
        "a misfitted point with leverage": eb.Model([[1.0], [1e4]], [80, 0], vague, trials=[100, 1]),
        "a misfitted offset": eb.Model(X, x > -5, eb.NormalPrior(sd=1), offset=np.where(x > 1.9, -3000, 0)),
    }


def random_model(seed):
    rng = np.random.default_rng(seed)
    n, p = int(10 ** rng.uniform(0, 1.7)), int(10 ** rng.uniform(0, 1.1))
    scales = 10 ** rng.uniform(-3, 5, p) if rng.random() < 0.4 else np.ones(p)
    X = (rng.normal(size=(n, p)) + rng.choice([0, 3])) * scales
    X[:, 0] = 1
    trials = rng.integers(1, rng.choice([2, 2, 20, 5001]), n)
    offset = rng.normal(size=n) * rng.choice([0, 2])
    y = rng.binomial(trials, expit(X @ (rng.normal(size=p) / scales) * rng.choice([0.3, 1, 10]) + offset))
    prior = [None, eb.NormalPrior(sd=1), eb.NormalPrior(0.2, sd=10), eb.NormalPrior(sd=100)][rng.integers(4)]
    return eb.Model(X, y, prior, trials, offset, weights=rng.integers(1, rng.choice([2, 4]), n))
