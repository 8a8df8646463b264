"""The opponent: `arch`'s GJR-GARCH(1,1) with skew-t errors, with no code of ours in it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from arch.utility.exceptions import StartingValueWarning

REFIT_EVERY, PATHS = 20, 10_000


def opponent_forecasts(
    returns: pd.Series,
    test_days: int,
    levels: tuple[float, ...],
    far: tuple[int, int] | None = None,
) -> tuple[pd.DataFrame, list[bool]]:
    """Forecasts from an expanding window, in a backtest's columns, and which fits converged.

    `far` is a further horizon, and the number of days between its forecasts.
    """
    tables, converged, estimate = [], [], None
    for day in range(len(returns) - test_days, len(returns), REFIT_EVERY):
        seen = returns[: day + REFIT_EVERY]
        model = arch_model(seen, p=1, o=1, q=1, dist="skewt", rescale=False)
        # An estimate on a bound is refused as a start, and arch then picks its own.
        with warnings.catch_warnings(action="ignore", category=StartingValueWarning):
            fit = model.fit(last_obs=day, disp="off", starting_values=estimate, show_warning=False)
        estimate = fit.params.to_numpy()
        converged.append(fit.convergence_flag == 0)
        variance = fit.forecast(start=day - 1).variance.to_numpy()[:-1, 0]
        mean, shape, distribution, outcomes = (
            estimate[0],
            estimate[-2:],
            model.distribution,
            seen[day:],
        )
        scores = distribution.loglikelihood(
            shape, outcomes.to_numpy() - mean, variance, individual=True
        )
        for level in levels:
            cut = distribution.ppf(1 - level, shape)
            tail_mean = distribution.partial_moment(1, cut, shape) / (1 - level)
            columns = {
                "target": outcomes.index,
                "horizon": 1,
                "level": level,
                "return": outcomes.to_numpy(),
                "var": -mean - np.sqrt(variance) * cut,
                "es": -mean - np.sqrt(variance) * tail_mean,
                "log_score": scores,
            }
            tables.append(pd.DataFrame(columns))
        if far:
            tables.append(_simulated(returns, day, fit, variance, levels, *far))
    return pd.concat(tables, ignore_index=True), converged


def _simulated(
    returns: pd.Series,
    first: int,
    fit: Any,
    variances: np.ndarray,
    levels: tuple[float, ...],
    horizon: int,
    every: int,
) -> pd.DataFrame:
    """By a plain loop over shocks from `arch`, whose own simulation cannot skip days."""
    mean, omega, alpha, gamma, beta, *shape = fit.params
    shocks, rows = SkewStudent(seed=first).simulate(shape)((horizon, PATHS)), []
    for day in range(first, min(first + len(variances), len(returns) - horizon + 1), every):
        variance, total = variances[day - first], horizon * mean
        for z in shocks:
            total = total + np.sqrt(variance) * z
            variance = omega + ((alpha + gamma * (z < 0)) * z**2 + beta) * variance
        outcome = returns[day : day + horizon]
        for level in levels:
            cut = np.quantile(total, 1 - level)
            risk = {"level": level, "var": -cut, "es": -total[total <= cut].mean()}
            rows.append(
                {"target": outcome.index[-1], "horizon": horizon, "return": outcome.sum()} | risk
            )
    return pd.DataFrame(rows)
