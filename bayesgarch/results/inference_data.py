"""A fit's draws as labelled arrays, in the form that ArviZ and PyMC take."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesgarch import __version__
from bayesgarch.inference.diagnostics import cut_short
from bayesgarch.inference.filtering import distribution_terms, likelihood_terms
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.prior import draw_prior, log_prior
from bayesgarch.modelling.base import can_forecast
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.modelling.labels import (
    OPTION,
    OPTIONS,
    SHARED,
    data_name,
    day_labels,
    option_labels,
)
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.storage.migrations import EARLIER_PRIOR, has_earlier_prior
from bayesgarch.storage.netcdf import Group, Variables
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, warn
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

# This many draws times days are computed at once.
_BLOCK = 2**20

# Takes some draws and their numbers, and gives a row of days for each.
type Rows = Callable[[Posterior, np.ndarray], np.ndarray]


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
            text = (
                f"{EARLIER_PRIOR}, and the prior groups of idata are this release's. Fit it again."
            )
            warn([Finding.warning("fit.earlier_prior", text)])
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
        text = f"The prior cannot be drawn from, so idata has no such group. {error}"
        warn([Finding.warning("fit.no_prior_draws", text)])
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


def volatility_draws(fitted: FitState) -> xr.DataArray:
    return labelled_days(fitted.even, len(fitted.estimate.draws), _volatilities, "volatility")


def risk_draws(fitted: FitState, levels: Sequence[float]) -> xr.Dataset:
    even, chains = fitted.even, len(fitted.estimate.draws)
    even.model.require_forecasts()
    terms = even.tomorrow(distribution_terms)
    each = Mixture(
        even.model.distribution, even.weights, terms.pop("location"), terms.pop("scale"), terms
    )
    found = np.array([_each_risk(each, level, even.model.upper_tail) for level in levels])
    var, es = found.transpose(1, 2, 0).reshape(2, chains, -1, len(levels))
    labels = {**sample_labels(chains, len(even.draws)), "level": list(levels)}
    return xr.Dataset({"var": (list(labels), var), "es": (list(labels), es)}, labels)


def sample_paths(posterior: Posterior, horizon: int, paths: int, seed: int) -> xr.DataArray:
    model, rng = posterior.model, np.random.default_rng([seed, 12])
    model.require_simulation()
    # Shuffled, so that the first few paths are a fair sample too.
    chosen = rng.permutation(resample(posterior.weights, paths))
    days = simulator_of(posterior.filter).run(
        posterior.values, posterior.state, chosen, posterior.inputs.ahead(horizon), rng
    )
    values = np.empty((paths, horizon))
    for step, day in enumerate(days):
        values[:, step] = day[model.observable]
    if broken := int((~np.isfinite(values)).any(axis=1).sum()):
        text = f"In {broken:,} of {paths:,} paths the volatility explodes, and they are not finite."
        cure = "Use a shorter horizon, or another model."
        warn([Finding.warning("simulation.explosion", f"{text} {cure}")])
    steps = np.arange(1, horizon + 1)
    targets = day_labels(pd.Index(posterior.inputs.sample.days_ahead(steps.tolist())))
    labels = {"path": np.arange(paths), "step": steps, "target": ("step", targets)}
    return xr.DataArray(values, labels, ("path", "step"), model.observable)


def _each_risk(draws: Mixture, level: float, upper_tail: bool) -> tuple[np.ndarray, np.ndarray]:
    cut = draws.each_quantile(level if upper_tail else 1 - level)
    below = draws.each_tail_expectation(cut)
    if upper_tail:
        return cut, (draws.each_mean() - below) / (1 - level)
    return -cut, -below / (1 - level)


def _volatilities(draws: Posterior, numbers: np.ndarray) -> np.ndarray:
    return draws.path(type(draws.model).moments, "volatility")


def by_draw_and_day(posterior: Posterior, chains: int, rows: Rows) -> xr.Variable:
    shape = chains, len(posterior.draws) // chains, len(posterior.inputs.sample)
    return computed(shape, partial(_of_draws, posterior, rows))


def _of_draws(posterior: Posterior, rows: Rows, numbers: np.ndarray) -> np.ndarray:
    return rows(posterior.take(numbers), numbers)


def computed(shape: tuple[int, int, int], rows: Callable[[np.ndarray], np.ndarray]) -> xr.Variable:
    """Wrapped as xarray wraps a variable in a file: once it is read whole, it is kept.

    `rows` takes the numbers of some draws.
    """
    lazy: Any = indexing.LazilyIndexedArray(_Computed(shape, rows))
    kept = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
    return xr.Variable(("chain", "draw", "day"), kept)


class _Computed(BackendArray):
    def __init__(self, shape: tuple[int, ...], rows: Callable[[np.ndarray], np.ndarray]) -> None:
        self.shape, self.dtype, self.rows = shape, np.dtype(float), rows

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chain, draw, day = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        numbers = np.add.outer(chain * self.shape[1], draw)
        flat, step = np.ravel(numbers), max(_BLOCK // self.shape[2], 1)
        try:
            values = np.empty((len(flat), *day.shape))
        except MemoryError:
            raise InputError(
                f"{len(flat):,} draws of {day.size:,} days take {8e-9 * flat.size * day.size:,.1f} "
                "GB, more than there is. Read a part, as with .isel(draw=slice(None, None, 10))."
            ) from None
        for first in range(0, len(flat), step):
            values[first : first + step] = self.rows(flat[first : first + step])[:, day]
        return values.reshape(np.shape(numbers) + day.shape)
