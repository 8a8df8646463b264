"""Paths on which the same shocks move the correlations and every asset's volatility."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.distributions import DISTRIBUTIONS
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dcc.shocks import shock_blocks
from bayesgarch.risk.paths import cumulative_of
from bayesgarch.risk.simulate import simulator_of

# A shock is rounded to one of so many values, evenly spread over this many standard deviations.
_VALUES, _REACH = 2**13, 16.0
_MOST_POOLED = 50_000


def joint_scores(
    moving: DynamicCorrelation,
    posteriors: Sequence[Posterior],
    horizon: int,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each asset's return over the horizon on each path, at the mean of its parameters."""
    if horizon == 1:
        return np.concatenate([*shock_blocks(moving, 1, paths, rng)], axis=2, dtype=float)[0]
    nu = moving.named(moving.estimated.draws.mean(axis=0)).get("nu")
    values = ((np.arange(_VALUES) + 0.5) / _VALUES * 2 - 1) * _REACH
    below = ndtr(values) if nu is None else DISTRIBUTIONS["t"].cdf(values, nu=nu)
    points, seed = [each.at_mean() for each in posteriors], int(rng.integers(2**63))
    tables = [_noise_at(each, below, min(paths, _MOST_POOLED), seed) for each in points]
    totals, done = np.empty((len(points), paths)), 0
    for block in shock_blocks(moving, horizon, paths, rng):
        part = slice(done, done := done + block.shape[2])
        for asset, (point, table) in enumerate(zip(points, tables, strict=True)):
            totals[asset, part] = _total(point, table, block[:, asset], rng)
    return totals


def _total(
    point: Posterior, table: Mapping[str, np.ndarray], shocks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    places = np.clip((shocks + _REACH) * (_VALUES / 2 / _REACH), 0, _VALUES - 1).astype(np.intp)
    days = ({name: noise[day] for name, noise in table.items()} for day in places)
    ahead, chosen = point.inputs.ahead(len(shocks)), np.zeros(shocks.shape[1], dtype=int)
    return cumulative_of(point, chosen, ahead, [len(shocks)], rng, 1, lambda *_: next(days))[0]


def _noise_at(point: Posterior, below: np.ndarray, count: int, seed: int) -> dict[str, np.ndarray]:
    """The model's own random numbers that put tomorrow's return at these probabilities.

    They are found by sorting a pool, since some models make one return from several numbers.
    """
    model = point.model
    pool: dict[str, np.ndarray] = {}

    def kept(*arguments: Any) -> Mapping[str, np.ndarray]:
        pool.update(model.draw_noise(*arguments))
        return pool

    given = point.values, point.state, np.zeros(count, dtype=int), point.inputs.ahead(1)
    day = next(simulator_of(point.filter).run(*given, np.random.default_rng(seed), kept))
    chosen = np.argsort(day[model.observable])[np.minimum(below * count, count - 1).astype(int)]
    return {name: noise[chosen] for name, noise in pool.items()}
