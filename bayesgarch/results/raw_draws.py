"""Draws of the volatility, of VaR and ES, and of future paths, as labelled arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.modelling.labels import day_labels
from bayesgarch.results.inference_data import labelled_days, sample_labels
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.support.errors import FitWarning, warn
from bayesgarch.support.numerics import resample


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
        said = f"In {broken:,} of {paths:,} paths the volatility explodes, and they are not finite."
        warn([f"{said} Use a shorter horizon, or another model."], FitWarning)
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
