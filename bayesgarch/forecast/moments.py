"""Forecasts of the mean and the volatility, day by day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import labels_ahead
from bayesgarch.forecast.paths import ceiling
from bayesgarch.forecast.simulate import simulator_of
from bayesgarch.inference.posterior import Posterior
from bayesgarch.numerics import resample, weighted_quantiles

MOMENT_PATHS = 50_000
_SIMULATED_DRAWS = 200


def moment_table(
    posterior: Posterior, spread: Posterior, horizon: int, paths: int, seed: int
) -> pd.DataFrame:
    """`volatility` is the root of the expected conditional variance of that one day."""
    posterior.model.require_forecasts()
    point = list(_expected(posterior, horizon, paths, seed))
    each = point if spread is posterior else list(_expected(spread, horizon, paths, seed))
    band = np.sqrt([weighted_quantiles(x, weights, spread.ends) for weights, _, x in each])
    index, steps = posterior.inputs.sample.frame.index, range(1, horizon + 1)
    variance = np.array([weights @ variance for weights, _, variance in point])
    return pd.DataFrame(
        {
            "horizon": steps,
            "mean": [weights @ mean for weights, mean, _ in point],
            "variance": variance,
            "volatility": np.sqrt(variance),
            "volatility_lower": band[:, 0],
            "volatility_upper": band[:, 1],
            "origin": index[-1],
            "target": labels_ahead(index, steps),
        }
    )


def _expected(
    posterior: Posterior, horizon: int, paths: int, seed: int
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each day: weights of some draws, and their expected means and variances."""
    simulator, ahead = simulator_of(posterior.filter), posterior.inputs.ahead(horizon)
    if posterior.model.linear_in_state:
        for moments in simulator.expected(posterior.values, posterior.state, ahead):
            yield posterior.weights, *moments
        return

    draws = min(len(posterior.draws), _SIMULATED_DRAWS)
    paths //= draws
    # Every path has its own shocks, so that the mean over all of them is precise.
    chosen = np.repeat(resample(posterior.weights, draws), paths)
    rng, equal = np.random.default_rng([seed, 2]), np.full(draws, 1 / draws)
    days = simulator.run(posterior.values, posterior.state, chosen, ahead, rng)
    for step, day in enumerate(days):
        if not step:
            exact = posterior.tomorrow(type(posterior.model).moments)
            yield posterior.weights, exact["mean"], exact["volatility"] ** 2
            continue
        # A log-variance with heavy tails has no mean; the cap keeps one path from taking over.
        cap = ceiling(posterior, 1)
        mean = np.clip(np.nan_to_num(day["mean"]), -cap, cap).reshape(draws, paths)
        variance = np.fmin(day["volatility"], cap).reshape(draws, paths) ** 2
        yield equal, mean.mean(axis=1), variance.mean(axis=1)
