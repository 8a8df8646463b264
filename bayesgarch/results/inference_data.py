"""A fit in the form that ArviZ takes."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesgarch import __version__
from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.inference.fitted import Fitted
from bayesgarch.results.netcdf import Group, Variables

_SAMPLE, _DAY = ("chain", "draw"), ("day",)
# nutpie's names for sampler statistics, where ArviZ has its own.
_RENAMED = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


def inference_data(fitted: Fitted) -> xr.DataTree:
    groups = arviz_groups(fitted, log_likelihood=True)
    return xr.DataTree.from_dict(
        {name: xr.Dataset(each.variables, attrs=each.attributes) for name, each in groups.items()}
    )


def arviz_groups(fitted: Fitted, *, log_likelihood: bool) -> dict[str, Group]:
    """After an update the draws are resampled by weight, and lose their sampler statistics."""
    chains, draws, _ = fitted.estimate.draws.shape
    even = fitted.posterior.thinned(chains * draws)
    model, sample = even.model, even.inputs.sample
    labels = {"chain": (("chain",), np.arange(chains)), "draw": (("draw",), np.arange(draws))}
    day = {"day": (_DAY, _storable(sample.frame.index))}
    values = dict(zip(even.filter.names, even.draws.T.reshape(-1, chains, draws), strict=True))

    estimated = {name: (_SAMPLE, x) for name, x in values.items() if name not in model.fixed}
    groups: dict[str, Variables] = {
        "posterior": {**estimated, **labels},
        "observed_data": {model.observable: (_DAY, sample.observed.to_numpy()), **day},
    }
    if model.fixed:
        groups["constant_data"] = {name: ((), np.asarray(x)) for name, x in model.fixed.items()}
    if fitted.estimate.sample_stats and even is fitted.posterior:
        statistics = fitted.estimate.sample_stats.items()
        renamed = {_RENAMED.get(name, name): (_SAMPLE, x) for name, x in statistics}
        groups["sample_stats"] = {**renamed, **labels}
    if log_likelihood:
        terms = even.path(likelihood_terms, "log_density").reshape(chains, draws, -1)
        groups["log_likelihood"] = {model.observable: (_SAMPLE + _DAY, terms), **labels, **day}
    made_by = {"inference_library": "bayesgarch", "inference_library_version": __version__}
    return {name: Group(variables, made_by) for name, variables in groups.items()}


def _storable(index: pd.Index) -> np.ndarray:
    """netCDF knows neither periods nor time zones: these become starts of periods, and UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return (index.tz_convert(None) if index.tz else index).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else index.to_numpy(dtype=str)
