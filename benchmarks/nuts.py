"""NUTS against PyMC with nutpie: the same model, chains and cores, with compiling left out for both.

Warm-up counts on both sides, and ours includes EP. Each keeps its own default length of warm-up.
"""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import epbench as eb
from benchmarks.data import real_model, title
from benchmarks.measure import Row
from epbench.compiled._threads import cores
from epbench.inference._methods import METHODS
from tests.reference_models import GROUPED, reference_case

CHAINS, DRAWS = 4, 1000
PLAIN = ("lbw", "iris", "breast cancer", "Default", "Caravan")
# nutpie takes minutes over full runs of these. Both sides keep fewer draws, in one chain for each of two
# cores.
SHORTER = {"Default": (2, 1000), "Caravan": (2, 300), "aggression_crossed": (2, 500)}


def _rate(draws: np.ndarray, seconds: float) -> float:
    """The smallest bulk ESS a second, by one estimator for both sides."""
    return eb.Draws(draws).least_ess / seconds


def _ours(model: eb.Model, chains: int, draws: int) -> float:
    nuts = METHODS["nuts"]
    nuts.run("nuts", model, {"seed": 0, **(nuts.warm_up or {})})
    started = time.perf_counter()
    posterior = nuts.run("nuts", model, {"chains": chains, "draws": draws, "seed": 1})
    seconds = time.perf_counter() - started
    return _rate(posterior.law.chains(None, np.random.default_rng(0)).parameters, seconds)


def _theirs(model: eb.Model, chains: int, draws: int) -> float:
    import nutpie

    compiled = nutpie.compile_pymc_model(model.to_pymc())
    options = {"chains": chains, "cores": cores(), "seed": 1, "progress_bar": False, "save_warmup": False}
    nutpie.sample(compiled, draws=10, tune=10, maxdepth=2, **options)
    started = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, **options).posterior
    seconds = time.perf_counter() - started
    others = [trace[name].to_numpy() for name in model.hyperparameters.names]
    return _rate(np.dstack([trace["beta"].to_numpy(), *others]), seconds)


def _per_second(rate: float) -> str:
    return f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s"


def race(name: str) -> Row:
    model, target = (real_model(name), 3) if name in PLAIN else (reference_case(name)[0], 1)
    size, work = SHORTER.get(name, (CHAINS, DRAWS)), f"NUTS, {title(name)}, smallest ESS a second"
    ours, theirs = _ours(model, *size), _theirs(model, *size)
    return Row(work, ours, "PyMC with nutpie", theirs, target, True, _per_second)


def run() -> Iterator[Row]:
    if find_spec("nutpie") and find_spec("pymc"):
        yield from map(race, (*PLAIN, *GROUPED))
    else:
        print(
            "PyMC and nutpie need Python 3.12, so NUTS' rows are left out. Use: make bench PYTHON=python3.12"
        )
