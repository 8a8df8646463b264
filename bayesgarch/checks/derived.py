"""Functions of the parameters, with their intervals, and how much the prior matters."""

import logging
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.risk.paths import BURN_IN
from bayesgarch.risk.simulate import days_after
from bayesgarch.storage.migrations import own_log_prior
from bayesgarch.support.numerics import resample, weighted_quantiles
from bayesgarch.support.streams import Stream

_KURTOSIS_DRAWS, _KURTOSIS_PATHS = 40, 50
# The sensitivity from which Kallioinen et al. (2024) count a prior as influential.
_SENSITIVE = 0.05
# That measure is relative to the posterior's width. A figure whose sd is under this share of itself
# moves too little to matter.
_UNCERTAIN = 0.1

type Figures = Callable[[Posterior], Mapping[str, np.ndarray]]


def derived_table(posterior: Posterior, spread: Posterior) -> pd.DataFrame:
    """Medians, since a half-life has no posterior mean. A yes or no gives its probability."""
    derived = type(posterior.model).derived
    each = spread.evaluate(derived)
    point = each if spread is posterior else posterior.evaluate(derived)
    if "lyapunov" in each:
        each["strictly_stationary"] = each["lyapunov"] < 0
    rows: dict[str, tuple[Any, ...]] = {}
    for name, values in each.items():
        if "stationary" in name:
            rows[f"probability_{name}"] = (min(spread.weights @ values, 1.0), np.nan, np.nan)
        else:
            median = weighted_quantiles(point[name], posterior.weights, 0.5)
            rows[name] = (median, *spread.interval(values))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])
    return table.rename_axis("quantity")


def simulated_kurtosis(spread: Posterior, seed: int) -> np.ndarray:
    """The median and interval of the kurtosis over 50,000 simulated days for each of some draws."""
    chosen = np.repeat(resample(spread.weights, _KURTOSIS_DRAWS)[:, None], _KURTOSIS_PATHS, axis=1)
    days = days_after(spread, chosen, 2 * BURN_IN, np.random.default_rng([seed, Stream.KURTOSIS]))
    shocks = np.array([day[spread.model.observable] - day["mean"] for day in days])[BURN_IN:]
    with np.errstate(all="ignore"):
        squares = shocks**2
        kurtosis = np.mean(squares**2, axis=(0, 2)) / np.mean(squares, axis=(0, 2)) ** 2
    kurtosis = np.where(np.isnan(kurtosis), np.inf, kurtosis)
    return np.quantile(kurtosis, [0.5, *spread.ends], method="inverted_cdf")


def prior_sensitivity(fitted: FitState, figures: Figures | None = None) -> pd.DataFrame:
    """Power-scaling (Kallioinen et al. 2024): how far each posterior moves with either factor.

    It is that of the parameters, unless `figures` gives other functions of the draws.
    """
    import xarray as xr
    from arviz_stats import psense_summary

    even, declared = fitted.even, fitted.even.model.outline().declared
    parameters = {
        name: draws
        for name, draws in zip(even.filter.names, even.draws.T, strict=True)
        if name in declared and name not in even.model.fixed
    }
    groups: dict[str, Mapping[str, Any]] = {
        "posterior": figures(even) if figures else parameters,
        "log_prior": own_log_prior(fitted),
        "log_likelihood": {"all": even.of_draws(even.draws).log_likelihood()},
    }
    labels = {"chain": [0], "draw": np.arange(len(even.draws))}
    tree = {
        group: xr.Dataset(
            {name: (("chain", "draw"), x[None]) for name, x in values.items()}, labels
        )
        for group, values in groups.items()
    }
    # ArviZ logs what the table says anyway, and warns of its own use of xarray.
    logger = logging.getLogger(psense_summary.__module__)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return psense_summary(xr.DataTree.from_dict(tree)).rename_axis("parameter")
    finally:
        logger.disabled = was_disabled


def decided_by_prior(fitted: FitState, figures: Figures) -> list[str]:
    """The uncertain figures that are sensitive to the prior."""
    from arviz_stats.base import array_stats  # slow to import

    total = sum(own_log_prior(fitted).values())
    lower, upper = (softmax((power - 1) * total)[None] for power in (0.99, 1.01))
    return [
        name
        for name, draws in figures(fitted.even).items()
        if draws.std() > _UNCERTAIN * abs(draws.mean())
        and array_stats.power_scale_sense(draws[None], lower, upper, 0.99, 1.01) >= _SENSITIVE
    ]
