"""The dependence's draws in the form that ArviZ takes: a posterior of the graph in `graph.py`."""

from functools import partial

import numpy as np
import xarray as xr

from bayesgarch.inference.objective import beside
from bayesgarch.inference.prior_draws import draw_prior, log_prior
from bayesgarch.modelling.labels import day_labels
from bayesgarch.portfolios.dcc.estimation import Estimated
from bayesgarch.results.inference_data import (
    ARVIZ_NAMES,
    MADE_BY,
    PRIOR_DRAWS,
    by_chain,
    sample_labels,
)
from bayesgarch.results.lazy import computed
from bayesgarch.storage.netcdf import Group, Variables


def saved_groups(estimated: Estimated) -> dict[str, Group]:
    chains, table = len(estimated.estimate.draws), estimated.table
    groups: dict[str, Variables] = {
        "posterior": by_chain(_free(estimated, estimated.draws), chains),
        "observed_data": {
            "residuals": (("day", "asset"), table.to_numpy()),
            "day": (("day",), day_labels(table.index)),
            "asset": (("asset",), table.columns.to_numpy(dtype=str)),
        },
    }
    if statistics := estimated.estimate.sample_stats:
        renamed = {ARVIZ_NAMES.get(name, name): each for name, each in statistics.items()}
        groups["sample_stats"] = by_chain(renamed, chains)
    return {name: Group(variables, MADE_BY) for name, variables in groups.items()}


def inference_data(estimated: Estimated) -> xr.DataTree:
    """A composite likelihood has no density of a day, so it has no group `log_likelihood`."""
    groups = {
        name: xr.Dataset(each.variables, attrs=each.attributes)
        for name, each in saved_groups(estimated).items()
    }
    model, likelihood, draws = estimated.model, estimated.likelihood, estimated.draws
    chains, days = len(estimated.estimate.draws), day_labels(estimated.table.index)
    if not model.composite:
        counted = likelihood.series[0, -1] > 0
        shape = chains, len(draws) // chains, int(counted.sum())
        terms = computed(shape, partial(_daily, estimated, counted))
        labels = {**sample_labels(chains, len(draws)), "day": days[counted]}
        groups["log_likelihood"] = xr.Dataset({"residuals": terms}, labels, MADE_BY)
    if len(draws) > 1:
        densities = log_prior(model, beside(draws, likelihood.constants))
        groups["log_prior"] = xr.Dataset(by_chain(densities, chains), attrs=MADE_BY)
        rng = np.random.default_rng([estimated.request.settings.seed, 11])
        prior = draw_prior(model, likelihood.constants, PRIOR_DRAWS, rng)
        groups["prior"] = xr.Dataset(by_chain(_free(estimated, prior), 1), attrs=MADE_BY)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=MADE_BY), **groups})


def _daily(estimated: Estimated, counted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return estimated.likelihood.daily(estimated.draws[numbers], 0)[:, counted]


def _free(estimated: Estimated, draws: np.ndarray) -> dict[str, np.ndarray]:
    named = zip(estimated.model.names, draws.T, strict=True)
    return {name: each for name, each in named if name in estimated.model.free}
