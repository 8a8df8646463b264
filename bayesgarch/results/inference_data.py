"""A fit in the form that ArviZ and PyMC take: a posterior of the graph that `model.build` gives."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesgarch import __version__
from bayesgarch.inference.diagnostics import cut_short
from bayesgarch.inference.earlier_priors import EARLIER_PRIOR, has_earlier_prior
from bayesgarch.inference.filtering import distribution_terms, likelihood_terms
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.prior_draws import draw_prior, log_prior
from bayesgarch.modelling.base import can_forecast
from bayesgarch.modelling.labels import (
    OPTION,
    OPTIONS,
    SHARED,
    data_name,
    day_labels,
    option_labels,
)
from bayesgarch.results.lazy import Rows, by_draw_and_day
from bayesgarch.storage.netcdf import Group, Variables
from bayesgarch.support.errors import FitWarning, InputError, warn
from bayesgarch.support.numerics import resample

_SAMPLE, _DAY = ("chain", "draw"), ("day",)
PRIOR_DRAWS = 1000
MADE_BY = {"inference_library": "bayesgarch", "inference_library_version": __version__}
# nutpie's names for sampler statistics, where ArviZ has its own.
ARVIZ_NAMES = {
    "logp": "lp",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def inference_data(fitted: FitState) -> xr.DataTree:
    """The saved groups, and those that follow from them."""
    groups = {
        name: xr.Dataset(each.variables, attrs=each.attributes)
        for name, each in saved_groups(fitted).items()
    }
    even, chains, marks = fitted.even, len(fitted.estimate.draws), _marks(fitted)
    seed, model = fitted.settings.seed, even.model

    def daily(draws: Posterior, chains: int, rows: Rows, marks: dict[str, Any]) -> xr.Dataset:
        return labelled_days(draws, chains, rows, model.observable).to_dataset().assign_attrs(marks)

    groups["log_likelihood"] = daily(even, chains, _log_densities, marks)
    if fitted.is_sampled and can_forecast(model):
        groups["posterior_predictive"] = daily(even, chains, partial(_predicted, [seed, 9]), marks)
    # Where the user's own variables stood in for parameters, the prior is not the model's.
    if fitted.is_sampled and not fitted.shared:
        if has_earlier_prior(fitted):
            said = (
                f"{EARLIER_PRIOR}, and the prior groups of idata are this release's. Fit it again."
            )
            warn([said], FitWarning)
        terms = by_chain(log_prior(model, even.values), chains)
        groups["log_prior"] = xr.Dataset(terms, attrs=marks)
        if prior := _prior(even, seed):
            groups["prior"] = xr.Dataset(by_chain(_parameters(prior), 1), attrs=MADE_BY)
            if can_forecast(model):
                predicted = partial(_predicted, [seed, 10])
                groups["prior_predictive"] = daily(prior, 1, predicted, MADE_BY)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=marks), **groups})


def saved_groups(fitted: FitState) -> dict[str, Group]:
    """After an update the draws are resampled by weight; the statistics remain the sampler's."""
    even, chains = fitted.even, len(fitted.estimate.draws)
    model, inputs = even.model, even.inputs
    day = {"day": (_DAY, day_labels(inputs.sample.frame.index))}
    options = np.array([*option_labels(model), *(SHARED + name for name in fitted.shared)])
    constants = {data_name(name): inputs.learned[name] for name in model.constant_names}
    groups: dict[str, Variables] = {
        "posterior": by_chain(_parameters(even), chains),
        "observed_data": {model.observable: (_DAY, inputs.sample.observed.to_numpy()), **day},
        "constant_data": {
            **{
                name: ((), np.asarray(x, float)) for name, x in {**model.fixed, **constants}.items()
            },
            OPTIONS: ((OPTION,), np.ones(len(options))),
            OPTION: ((OPTION,), options),
        },
    }
    statistics = dict(fitted.estimate.sample_stats)
    if "depth" in statistics:
        statistics["maxdepth_reached"] = cut_short(statistics)
    if even is not fitted.posterior:
        count = len(even.draws)
        chosen = resample(fitted.posterior.weights, count)
        statistics["times_resampled"] = np.bincount(chosen, minlength=count)
    if statistics:
        renamed = {ARVIZ_NAMES.get(name, name): x for name, x in statistics.items()}
        groups["sample_stats"] = by_chain(renamed, chains)
    return {name: Group(variables, _marks(fitted)) for name, variables in groups.items()}


def labelled_days(draws: Posterior, chains: int, rows: Rows, name: str) -> xr.DataArray:
    days = day_labels(draws.inputs.sample.frame.index)
    labels = {**sample_labels(chains, len(draws.draws)), "day": days}
    return xr.DataArray(by_draw_and_day(draws, chains, rows), labels, name=name)


def sample_labels(chains: int, total: int) -> dict[str, np.ndarray]:
    return {"chain": np.arange(chains), "draw": np.arange(total // chains)}


def _marks(fitted: FitState) -> dict[str, Any]:
    posterior = fitted.posterior
    if posterior.log_weights is None:
        return MADE_BY
    return MADE_BY | {
        "resampled": "By the weights of an update. sample_stats describes the draws before that.",
        "days_since_fit": len(posterior.inputs.sample) - posterior.inputs.fitted,
        "pareto_k": posterior.pareto_k,
    }


def by_chain(values: dict[str, np.ndarray], chains: int) -> Variables:
    total = max((x.size for x in values.values()), default=chains)
    labels = {name: ((name,), x) for name, x in sample_labels(chains, total).items()}
    return {name: (_SAMPLE, x.reshape(chains, -1)) for name, x in values.items()} | labels


def _parameters(draws: Posterior) -> dict[str, np.ndarray]:
    named = zip(draws.filter.names, draws.draws.T, strict=True)
    return {name: x for name, x in named if name not in draws.model.fixed}


def _prior(posterior: Posterior, seed: int) -> Posterior | None:
    model, rng = posterior.model, np.random.default_rng([seed, 11])
    try:
        return posterior.of_draws(draw_prior(model, posterior.inputs.constants, PRIOR_DRAWS, rng))
    except (InputError, NotImplementedError) as error:  # the second is PyMC's, for a flat prior
        warn([f"The prior cannot be drawn from, so idata has no such group. {error}"], FitWarning)
        return None


def _log_densities(draws: Posterior, numbers: np.ndarray) -> np.ndarray:
    """Those of the graph, in which what was learned has no error."""
    return draws.of_draws(draws.draws).path(likelihood_terms, "log_density")


def _predicted(seed: list[int], draws: Posterior, numbers: np.ndarray) -> np.ndarray:
    """Each day given the real days before it. A draw has its own seed, so any part reads alike."""
    series, distribution = draws.inputs.series, draws.model.distribution
    terms = draws.filter.run(draws.values, draws.first_state, series, distribution_terms)[1]
    location, scale = terms.pop("location"), terms.pop("scale")
    shocks = [
        distribution.draw(
            np.random.default_rng([*seed, number]),
            series.shape[1],
            **{name: values[row] for name, values in terms.items()},
        )
        for row, number in enumerate(numbers)
    ]
    with np.errstate(all="ignore"):
        return location + scale * np.array(shocks)
