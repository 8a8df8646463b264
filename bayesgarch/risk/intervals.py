"""Intervals for a simulated VaR and ES: how much they differ between draws of the parameters.

Each draw has few paths. All draws share their shocks, so the noise of those shocks stretches every
draw's tail alike. A comparison with the estimate, which has many paths, measures that stretch, and
it is taken out.
"""

import math
from collections.abc import Callable

import numpy as np

from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import AsymptoticDraws, in_order, interval_as
from bayesgarch.risk.paths import cumulative_returns_by_draw
from bayesgarch.risk.predictive import empirical_risk
from bayesgarch.support.numerics import resample

_LEAST_DRAWS, _MOST_DRAWS = 50, 500
_TAIL_PATHS, _TRIAL_PATHS = 10, 50

# From losses along the last axis and a level, to the VaR and the ES.
type Measure = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]


def interval_draws(spread: Posterior, horizon: int, paths: int, seed: int, side: int) -> Posterior:
    """Some draws that stand for all: evenly spread over the risk that a few trial paths show."""
    if len(spread.draws) == 1:
        return spread
    tried = spread.thinned(min(max(paths // _TRIAL_PATHS, _count(spread)), _MOST_DRAWS))
    losses = -side * cumulative_returns_by_draw(tried, [horizon], _TRIAL_PATHS, seed, side)[0]
    order = np.argsort(losses.mean(axis=1) + 2.5 * losses.std(axis=1), kind="stable")
    return tried.take(picked(spread, tried.weights, order))


def picked(spread: Posterior, weights: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Positions evenly spread along `order`, enough for the width. An MLE itself stays first."""
    chosen = order[resample(weights[order], _count(spread))]
    return np.r_[0, chosen] if isinstance(spread, AsymptoticDraws) else chosen


def paths_per_draw(paths: int, horizon: int, level: float) -> int:
    return max(paths // max(25, horizon), min(round(_TAIL_PATHS / (1 - level)), paths // 5))


def intervals(
    spread: Posterior,
    pooled: np.ndarray,
    by_draw: np.ndarray,
    level: float,
    measure: Measure = empirical_risk,
) -> np.ndarray:
    """The ends for the VaR, then those for the ES.

    `pooled` holds the losses behind the estimates, and `by_draw` those of the draws that were
    picked from `spread`, as (draw, path).
    """
    (var, es), each = measure(pooled, level), _landmarks(by_draw, level, measure)
    base, reach, excess = each
    if is_plug_in := isinstance(spread, AsymptoticDraws) or len(spread.draws) == 1:
        # The first draw is the estimate, so nothing but the shocks sets the two apart.
        reference, trust = each[:, 0], np.ones(2)
    else:
        reference = _landmarks(by_draw.ravel(), level, measure)
        # A few wild draws can take over the tail of their pool, which then says nothing about the
        # shocks. It counts as far as it stays within the shocks' noise of the typical draw.
        typical = np.median(each, axis=1)
        noise = typical[2] / math.sqrt(by_draw.shape[1] * (1 - level))
        trust = 1 / (1 + _ratio((reference - typical)[1:], 2 * noise) ** 4)
    stretch = np.abs(_ratio(np.array([var - reference[0], es - var]), reference[1:])) ** trust
    each_var = base + stretch[0] * reach
    each_es = each_var + stretch[1] * excess
    if is_plug_in:
        is_estimate = (each == each[:, :1]).all(axis=0)
        each_var[is_estimate], each_es[is_estimate] = var, es  # as they are, but for rounding
    equal = np.ones(len(by_draw))
    return in_order(interval_as(spread, each_var, equal), interval_as(spread, each_es, equal))


def _landmarks(losses: np.ndarray, level: float, measure: Measure) -> np.ndarray:
    """The lower quartile, how far the VaR lies above it, and how far the ES above the VaR."""
    base, (var, es) = np.quantile(losses, 0.25, axis=-1), measure(losses, level)
    return np.array([base, var - base, es - var])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """1 where a tail has no length, as when all its paths are cut off."""
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)


def _count(spread: Posterior) -> int:
    return int(np.clip(round(2.5 / (1 - spread.width)), _LEAST_DRAWS, _MOST_DRAWS))
