"""Cumulative returns simulated from a posterior, and whole series drawn from a model."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.data.units import Compounding
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.inference.prior import draw_prior
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.settings import checked_seed
from bayesgarch.risk.predictive import BEYOND_CAP, Empirical
from bayesgarch.risk.simulate import DrawNoise, days_after, simulator_of
from bayesgarch.support.errors import InputError, check_count
from bayesgarch.support.findings import Finding, warn
from bayesgarch.support.limits import MAX_PATHS, MAX_SIMULATED_ROWS, MAX_SIMULATED_STEPS
from bayesgarch.support.numerics import resample

# Paths are simulated in groups that stay in the processor's cache.
_GROUP = 10_000
# Where draws share their shocks, each group makes them again, so larger groups pay.
_SHARING_GROUP = 40_000
BURN_IN = 1000
# A series with a value this many times the usual size has exploded.
_EXPLOSION = 1e4


def check_paths(paths: int, horizon: int) -> int:
    paths = check_count("paths", paths, 1000, MAX_PATHS)
    if paths * horizon > MAX_SIMULATED_STEPS:
        raise InputError(
            f"{paths:,} paths of {horizon:,} days are past the limit of {MAX_SIMULATED_STEPS:,} "
            "simulated days. Use fewer paths or a shorter horizon."
        )
    return paths


def ceiling(posterior: Posterior, horizon: int) -> float:
    """Where simulated returns are cut off, some fifty times beyond a usual VaR.

    Some models have no tail mean over several days, and a few explode. One such path would
    otherwise put 1e124 in a forecast. A path that overflowed counts as this loss.
    """
    # Positive values add up in proportion to the horizon, not to its root.
    growth = max(100 * horizon**0.5, 20 * horizon * posterior.model.upper_tail)
    return growth * posterior.typical_size


def simulated_gains(
    posterior: Posterior,
    horizons: Sequence[int],
    paths: int,
    rng: np.random.Generator,
    side: int,
    draw_noise: DrawNoise | None = None,
) -> dict[int, Empirical]:
    """The predictive distribution of `side` times the cumulative return, at each horizon."""
    returns = cumulative_returns(
        posterior, horizons, paths, rng, draw_noise, side=side, reach=BEYOND_CAP
    )
    return {
        horizon: Empirical(side * each, ceiling(posterior, horizon))
        for horizon, each in zip(horizons, returns, strict=True)
    }


def cumulative_returns(
    posterior: Posterior,
    horizons: Sequence[int],
    paths: int,
    rng: np.random.Generator,
    draw_noise: DrawNoise | None = None,
    *,
    side: int = 1,
    reach: float = 1,
) -> np.ndarray:
    """Draws from the predictive distribution at each horizon, as (horizon, path).

    `side` is -1 where the losses lie in the upper tail. Paths end at `reach` times the ceiling.
    """
    groups = np.array_split(resample(posterior.weights, paths), -(-paths // _GROUP))
    ahead = posterior.inputs.ahead(max(horizons))
    # A generator for each group, so that a horizon's result does not depend on the longest one.
    totals = [
        cumulative_of(posterior, chosen, ahead, horizons, each, side, draw_noise, reach)
        for chosen, each in zip(groups, rng.spawn(len(groups)), strict=True)
    ]
    return np.concatenate(totals, axis=-1)


def cumulative_returns_by_draw(
    posterior: Posterior, horizons: Sequence[int], paths: int, seed: int, side: int
) -> np.ndarray:
    """The same for each single draw, with shocks that all share, as (horizon, draw, path)."""
    draws = len(posterior.draws)
    chosen = np.repeat(np.arange(draws)[:, None], paths, axis=1)
    ahead = posterior.inputs.ahead(max(horizons))
    groups = np.array_split(chosen, min(-(-chosen.size // _SHARING_GROUP), draws))
    totals = [
        cumulative_of(posterior, group, ahead, horizons, np.random.default_rng(seed), side)
        for group in groups
    ]
    return np.concatenate(totals, axis=1)


def cumulative_of(
    posterior: Posterior,
    chosen: np.ndarray,
    ahead: np.ndarray,
    horizons: Sequence[int],
    rng: np.random.Generator,
    side: int,
    draw_noise: DrawNoise | None = None,
    reach: float = 1,
) -> np.ndarray:
    """For the paths whose draws are `chosen`, over the days `ahead`."""
    used = slice(chosen.min(), chosen.max() + 1)
    days = simulator_of(posterior.filter).run(
        posterior.values[used], posterior.state[used], chosen - used.start, ahead, rng, draw_noise
    )
    total, kept = np.zeros(chosen.shape), {}
    compounding = Compounding.of(posterior.inputs.sample)
    with np.errstate(all="ignore"):
        for horizon, day in enumerate(days, start=1):
            total += compounding.additive(day[posterior.model.observable])
            if horizon in horizons:
                limit = reach * ceiling(posterior, horizon)
                kept[horizon] = side * np.fmin(
                    np.fmax(side * compounding.total(total), -limit), limit
                )
    return np.array([kept[horizon] for horizon in horizons])


def generate(
    model: Definition, like: Sample | None, days: int, paths: int, seed: int | None
) -> pd.DataFrame:
    """Continue `like` or, without it, start from a stand-in and discard the first days."""
    model.require_simulation()
    check_count("days", days, 1, MAX_SIMULATED_ROWS)
    check_count("paths", paths, 1, MAX_SIMULATED_ROWS // days)
    sample = model.stand_in(1.0) if like is None else like
    model = model.bound_to(sample)
    try:
        inputs = Inputs.of(model, sample)
    except KeyError as error:
        raise InputError(f"The model needs the series {error}. Give real data to follow.") from None
    rng = np.random.default_rng(checked_seed(seed))
    posterior = Posterior(inputs, draw_prior(model, inputs.constants, paths, rng))

    burn_in = BURN_IN if like is None else 0
    simulated = days_after(posterior, np.arange(paths), burn_in + days, rng)
    series = stack_days(day for step, day in enumerate(simulated) if step >= burn_in)
    del series["mean"]
    wildest = np.nan_to_num(np.abs(series[model.observable]), nan=np.inf).max(axis=1)
    if exploded := int((wildest > _EXPLOSION * posterior.typical_size).sum()):
        text = (
            f"The volatility explodes in {exploded:,} of {paths:,} series. Their parameters are "
            "not stationary: narrow the priors, or fix them."
        )
        warn([Finding.warning("simulation.explosion", text)])
    labels = np.indices((paths, days)).reshape(2, -1) + 1
    parameters = zip(posterior.filter.names, posterior.draws.T.repeat(days, axis=1), strict=True)
    columns = {name: values.ravel() for name, values in series.items()}
    return pd.DataFrame({"path": labels[0], "day": labels[1], **columns, **dict(parameters)})


def stack_days(days: Iterator[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each simulated quantity as (path, day)."""
    collected = list(days)
    return {name: np.array([day[name] for day in collected]).T for name in collected[0]}
