"""Estimation from start to end, and its result as the later stages use it."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np

from bayesgarch.data.sample import Sample
from bayesgarch.inference.diagnostics import SamplerOutput
from bayesgarch.inference.filtering import filter_of, likelihood_terms
from bayesgarch.inference.importance import sample_by_importance
from bayesgarch.inference.mle import maximum_likelihood
from bayesgarch.inference.objective import Target, beside, objective_of
from bayesgarch.inference.posterior import (
    AsymptoticDraws,
    Inputs,
    Posterior,
    interval_around_first,
    remarks_on,
)
from bayesgarch.modelling.bounds import require_prior_mass
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.errors import InputError
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.threads import limited_to, serial_blas

LEAST_DAYS = 50
_COMFORTABLE_DAYS = 250


@dataclass(frozen=True, eq=False)
class FitState:
    """`posterior` has seen every day so far; `estimate` is as it was when last estimated."""

    posterior: Posterior
    estimate: SamplerOutput
    settings: Settings
    timing: dict[str, float]

    @cached_property
    def spread(self) -> Posterior:
        """The draws that give intervals: the posterior's own, or asymptotic ones for the MLE."""
        if self.estimate.spread is None:
            return self.posterior
        return AsymptoticDraws.around(
            self.posterior, self.estimate.spread, len(self.estimate.centre)
        )

    def parameter_intervals(self) -> np.ndarray:
        """The lower and upper ends. A parameter cannot explode, so only errors need screening."""
        if self.estimate.spread is None or self.posterior.model.has_errors:
            return self.spread.interval(self.spread.restated)
        draws = np.r_[self.posterior.draws, self.estimate.spread]
        return interval_around_first(draws, self.posterior.width)

    @cached_property
    def even(self) -> Posterior:
        """The draws with equal weights: resampled, if an update has weighted them."""
        return self.posterior.thinned(len(self.posterior.draws))

    @property
    def shared(self) -> list[str]:
        """The parameters that were the user's own variables, in a larger PyMC model."""
        return self.estimate.diagnostics.get("shared", [])

    @property
    def used(self) -> Settings:
        """The settings by which the draws were made. A later fit starts from `settings` again."""
        fell_back = self.estimate.diagnostics.get("fell_back")
        return self.settings.for_nuts() if fell_back else self.settings

    @property
    def is_sampled(self) -> bool:
        return len(self.posterior.draws) > 1

    def at_width(self, width: float) -> "FitState":
        """With intervals of another width."""
        settings = replace(self.settings, interval=width)
        return replace(self, posterior=self.posterior.at_width(width), settings=settings)

    def advanced(self, sample: Sample) -> "FitState":
        """With the further days of `sample` filtered, and the draws reweighted by them."""
        return replace(self, posterior=self.posterior.advanced(sample, reweight=self.is_sampled))

    def flagged(self, failure: str) -> "FitState":
        failures = tuple(dict.fromkeys((*self.estimate.failures, failure)))
        return replace(self, estimate=replace(self.estimate, failures=failures))


def estimate_model(
    model: Model,
    sample: Sample,
    settings: Settings,
    *,
    previous: FitState | None = None,
    progress: bool | None = False,
) -> FitState:
    """Fit `model`. The search for the mode also starts from that of a `previous` fit."""
    with limited_to(settings.cores), serial_blas:
        return _estimated(model.bound_to(sample), sample, settings, previous, progress)


def form_for(model: Model, settings: Settings) -> Model:
    """Both ways of sampling estimate the same form, so that one can stand in for the other."""
    return model.for_method("nuts" if settings.is_bayesian else "mle")


def _estimated(
    model: Model,
    sample: Sample,
    settings: Settings,
    previous: FitState | None,
    progress: bool | None,
) -> FitState:
    model, began = form_for(model, settings), time.perf_counter()
    objective = objective_of(model, settings.is_bayesian, settings.engine)
    compiled = time.perf_counter()
    warnings = _check_size(sample, len(objective.free))
    inputs = Inputs.of(model, sample)
    target = objective.on(inputs.constants, inputs.series)
    target.require_room()
    if settings.is_bayesian:
        require_prior_mass(model, inputs.learned)
    if previous and previous.shared:
        warnings.append(
            f"The model was sampled again on its own, so {', '.join(previous.shared)} no longer "
            "come from your larger model. To keep that, sample it again and use from_posterior."
        )
    also_from = previous.estimate.centre if previous else None

    if not objective.free:
        if not np.isfinite(target(np.empty(0))[0]):
            raise InputError("The likelihood is not finite at the fixed values. Check each one.")
        estimate = SamplerOutput(target.natural(np.empty(0))[None, None], np.empty(0))
    elif settings.method == "mle":
        if model.priors:
            warnings.append("Maximum likelihood ignores the priors. Use NUTS to have them count.")
        estimate = maximum_likelihood(target, lambda rows: _daily_terms(inputs, rows), also_from)
    else:
        # Loading either counts as compilation.
        if settings.method == "nuts":
            import_module("bayesgarch.inference.nuts")
        _ = objective.in_lanes
        compiled = time.perf_counter()
        estimate = sampled(target, inputs, settings, also_from, progress)

    draws = estimate.draws.reshape(-1, estimate.draws.shape[-1])
    posterior = Posterior(inputs, draws, width=settings.interval).with_errors()
    warnings += remarks_on(posterior, estimate.spread, objective.free)
    estimate = replace(estimate, warnings=(*warnings, *estimate.warnings))
    timing = {"compile": compiled - began, "sample": time.perf_counter() - compiled}
    return FitState(posterior, estimate, settings, timing)


def _by_nuts(
    target: Target, settings: Settings, also_from: np.ndarray | None, progress: bool | None
) -> SamplerOutput:
    from bayesgarch.inference.nuts import sample_posterior  # nutpie is slow to import

    total = settings.chains * (settings.tune + settings.draws)
    with progress_bar("Sampling", total, progress) as on_progress:
        return sample_posterior(target, settings, also_from, on_progress)


def sampled(
    target: Target,
    inputs: Inputs | None,
    settings: Settings,
    also_from: np.ndarray | None,
    progress: bool | None,
) -> SamplerOutput:
    """`inputs` let importance sampling see to the precision of the VaR, where there is one."""
    if settings.method == "nuts":
        return _by_nuts(target, settings, also_from, progress)
    found = sample_by_importance(target, inputs, settings, also_from)
    if isinstance(found, SamplerOutput):
        return found
    estimate = _by_nuts(target, settings.for_nuts(), also_from, progress)
    noted = {
        "fell_back": True,
        "pareto_k": found.pareto_k,
        "effective_draws": estimate.diagnostics["min_ess_bulk"],
    }
    said = f"Importance sampling fell back to NUTS, since {found.reason}."
    return replace(
        estimate, diagnostics=estimate.diagnostics | noted, warnings=(said, *estimate.warnings)
    )


def _daily_terms(inputs: Inputs, parameters: np.ndarray) -> np.ndarray:
    kernels, values = filter_of(inputs.model), beside(parameters, inputs.constants)
    first = kernels.start(values, inputs.series)
    return kernels.run(values, first, inputs.series, likelihood_terms)[1]["log_likelihood"]


def _check_size(sample: Sample, free: int) -> list[str]:
    days, least = len(sample), max(LEAST_DAYS, 3 * free) if free else 2
    if days < least:
        raise InputError(
            f"There are only {days} observations, and this model needs at least {least}. "
            f"Use a longer series; {_COMFORTABLE_DAYS} or more is better."
        )
    values = sample.observed.to_numpy()
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The series is constant ({values[0]:g} throughout), so it has no volatility to model. "
            "Check that the right column was chosen."
        )
    if free and days < _COMFORTABLE_DAYS:
        return [
            f"Only {days} observations: the estimates are rough, and a posterior leans on the "
            f"priors. {_COMFORTABLE_DAYS} or more is better."
        ]
    return []
