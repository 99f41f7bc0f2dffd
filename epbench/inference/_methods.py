"""The table of methods, and the one way to call them."""

import inspect
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

from epbench._errors import ConvergenceWarning, InputError, listing, suggestion
from epbench._options import choice
from epbench.compiled._threads import single_threaded_blas
from epbench.inference._limits import (
    Limit,
    few_hyperparameters,
    gaussian_prior,
    logit_only,
    no_groups,
)
from epbench.inference._traits import Traits
from epbench.inference.approximations import _laplace, _vb
from epbench.inference.approximations.variational import _fit as _variational
from epbench.inference.approximations.variational._spreads import Diagonal, Full
from epbench.inference.core._identification import check_proper
from epbench.inference.ep import _fit as _ep_fit
from epbench.inference.ep import _sharpened
from epbench.inference.posterior._posterior import Posterior
from epbench.inference.samplers import _gibbs, _importance
from epbench.inference.samplers.nuts import _fit as _nuts
from epbench.model._model import Model, check_model

LONG_RUN = 60.0  # seconds


class LongRunWarning(UserWarning):
    """A run that is about to take more than a minute."""


@dataclass(frozen=True)
class Support:
    """True unless there is a ``reason`` why a method cannot fit a model."""

    reason: str | None

    def __bool__(self) -> bool:
        return self.reason is None


_SUPPORTED = Support(None)


@dataclass(frozen=True)
class Length:
    """The option that makes a sampler's run longer, with its default and the least that is of any use."""

    option: str
    usual: int
    least: int


@dataclass(frozen=True)
class Method:
    label: str
    fit: Callable[..., Posterior]
    forecast: Callable[[Model, dict[str, Any]], float] | None = None  # of the seconds it will take
    shortcut: str = ""  # how to make a long run shorter
    warm_up: dict[str, float] | None = None  # of a sampler: options for a run that is over at once
    length: Length | None = None  # of a sampler that reference="auto" may choose
    pilot: dict[str, int] | None = None  # options for a short run, if it must first show that it mixes well
    traits: Traits = field(default_factory=Traits)
    # When a comparison that names no methods runs it. As a check, it needs a sampler as the reference.
    compared: Literal["always", "as a check", "on request"] = "always"
    left_out_of: Callable[[Model], bool] = lambda model: False  # models on which it is only run on request
    keywords: tuple[str, ...] = ()  # its options that the workflows take as arguments; see merge_options
    plain_seed: bool = False  # it gets a workflow's seed as it is; others get streams of their own
    limits: tuple[Limit, ...] = ()
    same_as: Callable[[Model], str | None] = lambda model: (
        None
    )  # another method that this one is, on that model

    @cached_property
    def options(self) -> list[str]:
        return list(inspect.signature(self.fit).parameters)[1:]

    def is_compared(self, model: Model, *, has_reference: bool) -> bool:
        """Whether a comparison that names no methods runs it."""
        wanted = self.compared == "always" or (self.compared == "as a check" and has_reference)
        return wanted and not self.left_out_of(model)

    def supports(self, model: Model) -> "Support":
        for limit in self.limits:
            if reason := limit(model):
                return Support(reason)
        return _SUPPORTED

    def check(self, name: str, model: Model, options: dict[str, Any]) -> float:
        """Refuse a model or an option, or forecast the seconds needed. Any method takes seed and progress."""
        check_proper(model)
        if not (support := self.supports(model)):
            able = distinct_methods(model)
            alike = [other for other in able if METHODS[other].traits.exact == self.traits.exact] or able
            raise InputError(f"Method {name!r} cannot fit {support.reason}. Use one of {listing(alike)}.")
        for option in options:
            if option not in self.options and option not in ("seed", "progress"):
                raise InputError(
                    f"Method {name!r} has no option {option!r}. {suggestion(option, self.options)}"
                )
        return self.forecast(model, options) if self.forecast else 0.0

    def run(self, name: str, model: Model, options: dict[str, Any]) -> Posterior:
        """Fit and time, without diagnostics."""
        if (seconds := self.check(name, model, options)) > LONG_RUN:
            size = "{:,} rows and {:,} coefficients".format(*model.X.shape)
            lead = f"{self.label} will take roughly {seconds / 60:,.0f} min on {size}."
            message = " ".join([lead, *model.notes, self.shortcut])  # a note may tell why it is so large
            warnings.warn(message, LongRunWarning, stacklevel=3)
        started = time.perf_counter()
        # BLAS leaves a small problem on one thread anyway, and the switch would cost more than the fit.
        with single_threaded_blas() if model.X.size > 5000 or model.groupings else nullcontext():
            posterior = self.fit(
                model, **{key: value for key, value in options.items() if key in self.options}
            )
        posterior.method, posterior.seconds = name, time.perf_counter() - started
        return posterior


def _is_logit(model: Model) -> bool:
    """The default report on such a model has the paper's methods."""
    return model.link == "logit"


def _logit_twin(model: Model) -> str | None:
    return "ep-ln" if model.link == "logit" else None


def _quadrature_twin(model: Model) -> str | None:
    return None if model.likelihood.closed_form else "ep"


METHODS = {
    "ep": Method(
        "EP",
        partial(_ep_fit.fit, False),
        traits=Traits(look=0),
        limits=(few_hyperparameters,),
        same_as=_logit_twin,
    ),
    "ep-ln": Method(
        "EP-LN", partial(_ep_fit.fit, False), traits=Traits(look=0), limits=(logit_only, few_hyperparameters)
    ),
    "ep-ni": Method(
        "EP-NI",
        partial(_ep_fit.fit, True),
        traits=Traits(
            twin="ep-ln",
            twin_note="Both run through one compiled driver, and differ only in how the tilted moments are "
            "found: in closed form (for the logit link, by the logit-normal series), or by adaptive "
            "Gauss-Kronrod quadrature.",
            look=5,
        ),
        limits=(few_hyperparameters,),
        same_as=_quadrature_twin,
    ),
    "ep-corrected": Method(
        "Corrected EP",
        partial(_sharpened.fit, _sharpened.Corrected),
        partial(_sharpened.seconds_needed, 0),
        "Plain EP is far quicker.",
        traits=Traits(look=2),
        limits=(few_hyperparameters,),
    ),
    "ep-nested": Method(
        "Nested EP",
        partial(_sharpened.fit, _sharpened.Nested),
        partial(_sharpened.seconds_needed, 4),
        "Corrected EP is quicker.",
        traits=Traits(near_exact=True, look=7),
        compared="on request",
        limits=(few_hyperparameters,),
    ),
    "laplace": Method(
        "Laplace", _laplace.fit, traits=Traits(look=3), limits=(gaussian_prior, few_hyperparameters)
    ),
    "vb": Method(
        "VB",
        _vb.fit,
        traits=Traits(evidence_is_bound=True, look=1),
        limits=(logit_only, no_groups, gaussian_prior),
    ),
    "vb-full": Method(
        "Full-rank VB",
        partial(_variational.fit, Full),
        _variational.seconds_needed,
        "EP is quicker.",
        traits=Traits(evidence_is_bound=True, look=8),
        left_out_of=_is_logit,
        limits=(no_groups, gaussian_prior),
    ),
    "vb-meanfield": Method(
        "Mean-field VB",
        partial(_variational.fit, Diagonal),
        _variational.seconds_needed,
        "EP is quicker.",
        traits=Traits(evidence_is_bound=True, look=9),
        left_out_of=_is_logit,
        limits=(no_groups, gaussian_prior),
    ),
    "importance": Method(
        "Importance",
        _importance.fit,
        _importance.seconds_needed,
        "Lower draws (--draws) to shorten it.",
        {"draws": 200},
        traits=Traits(exact=True, look=4),
        compared="as a check",
        keywords=("draws",),
        limits=(no_groups,),
    ),
    "gibbs": Method(
        "Gibbs",
        _gibbs.fit,
        _gibbs.seconds_needed,
        "Lower iterations (--iterations) to shorten it, or use --reference nuts or --reference none.",
        {"iterations": 40},
        Length("iterations", _gibbs.ITERATIONS, 1500),
        {"chains": 2, "iterations": 200, "burn_in": 30},
        traits=Traits(exact=True, look=6),
        compared="on request",
        keywords=("chains", "iterations", "burn_in"),
        plain_seed=True,
        limits=(logit_only, no_groups, gaussian_prior),
    ),
    "nuts": Method(
        "NUTS",
        _nuts.fit,
        _nuts.seconds_needed,
        "Lower draws (in workflows nuts_draws, --nuts-draws) to shorten it.",
        {"draws": 10, "burn_in": 10, "target_accept": 0.8},
        Length("draws", _nuts.DRAWS, 250),
        traits=Traits(exact=True, look=10),
        compared="on request",
        keywords=("chains", "nuts_draws", "burn_in", "target_accept"),
        plain_seed=True,
    ),
}
DEFAULT_METHOD = "ep"


def references() -> list[str]:
    """The methods that can be named as the reference."""
    return [name for name, method in METHODS.items() if method.warm_up or method.traits.near_exact]


def method_name(name: object) -> str:
    return choice("method", name.strip().lower() if isinstance(name, str) else name, METHODS)


def distinct_methods(model: Model) -> list[str]:
    """Those that can fit the model, less any that would only repeat another."""
    return [name for name, method in METHODS.items() if method.supports(model) and not method.same_as(model)]


def default_method(model: Model) -> str:
    return METHODS[DEFAULT_METHOD].same_as(model) or DEFAULT_METHOD


def label(name: str) -> str:
    return METHODS[name].label if name in METHODS else name


def warn_if_doubtful(posterior: Posterior, name: str) -> None:
    if not posterior.converged:
        message = f"{label(name)} did not converge: {posterior.warning}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def fit(model: Model, method: str = DEFAULT_METHOD, **options: Any) -> Posterior:
    """Fit a model. A result that cannot be trusted warns, and has ``converged`` false.

    Parameters
    ----------
    model : Model
    method : str
        By default "ep", the EP that suits the model; for the logit link that is "ep-ln". A method that
        cannot fit the model says so, and names those that can.
    **options
        Those of the method:

        - ep, ep-ln, ep-ni: schedule, start, damping, tolerance, max_sweeps, group_correction, tilted
        - ep-corrected, ep-nested: schedule, start, damping, tolerance, max_sweeps, group_correction, progress
        - laplace, vb, vb-full, vb-meanfield: tolerance, max_iterations
        - importance: draws, seed, progress
        - gibbs: chains, iterations, burn_in, seed, threads, progress
        - nuts: chains, draws, burn_in, target_accept, seed, threads, progress

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import epbench as eb
    >>> posterior = fit(eb.datasets.model("lbw"))
    >>> posterior.method, round(float(posterior.mean["smoke"]), 6)
    ('ep-ln', 0.45613)
    """
    name = method_name(method)
    check_model(model)
    name = default_method(model) if name == DEFAULT_METHOD else name
    posterior = METHODS[name].run(name, model, options)
    warn_if_doubtful(posterior, name)
    return posterior
