"""Value at risk and expected shortfall of the posterior-predictive law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import labels_ahead
from bayesgarch.errors import InputError, check_count, check_level
from bayesgarch.forecast.mixture import Mixture
from bayesgarch.forecast.paths import (
    ceiling,
    check_paths,
    cumulative_returns,
    cumulative_returns_by_draw,
)
from bayesgarch.inference.filtering import law_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.limits import MAX_HORIZON
from bayesgarch.numerics import weighted_quantiles

LEVELS = (0.975, 0.99)
HORIZONS = (1, 10)
PATHS = 100_000
_INTERVAL_DRAWS = 50
_LEAST_TAIL_PATHS = 20
# ES is taken to rest on a few paths when the largest 1% of the tail's losses make up this share.
_DOMINANT_SHARE = 0.25

# Under each column suffix: the losses of the predictive law, and those of single draws.
type Losses = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Position:
    """Money held: negative when short. `per_unit` turns a return into a plain log return."""

    value: float
    per_unit: float

    def loss(self, returns: Any) -> Any:
        return -self.value * np.expm1(np.minimum(returns * self.per_unit, 300))


def as_levels(level: Any) -> list[float]:
    levels = list(dict.fromkeys(np.atleast_1d(np.array(level, dtype=object)).tolist()))
    return [check_level(each) for each in levels or [None]]


def as_horizons(horizon: Any) -> list[int]:
    horizons = dict.fromkeys(np.atleast_1d(np.array(horizon, dtype=object)).tolist())
    return [check_count("horizon", each, 1, MAX_HORIZON) for each in horizons or [None]]


def next_day(posterior: Posterior) -> Mixture:
    posterior.model.require_forecasts()
    return Mixture.of(posterior.model.law, posterior.weights, posterior.tomorrow(law_terms))


def risk_table(
    posterior: Posterior,
    spread: Posterior,
    levels: Sequence[float],
    horizons: Sequence[int],
    position: Position | None,
    paths: int,
    seed: int,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each horizon and level, and warnings. `spread` gives the intervals."""
    if position and posterior.model.upper_tail:
        raise InputError("A position applies to returns, and this series is not one. Remove it.")
    side = -1 if posterior.model.upper_tail or (position and position.value < 0) else 1
    mixture, spread_mixture = next_day(posterior), next_day(spread)
    rows, warnings = {}, []
    if 1 in horizons:
        for level in levels:
            rows[1, level] = _exact(mixture, spread_mixture, level, side, position, spread.ends)

    paths, tail = check_paths(paths, max(horizons)), 1 - max(levels)
    if longer := [horizon for horizon in horizons if horizon > 1]:
        if paths * tail < _LEAST_TAIL_PATHS - 1e-9:
            raise InputError(
                f"At the level {max(levels)}, {paths:,} paths leave too few in the tail. "
                f"Use at least {math.ceil(_LEAST_TAIL_PATHS / tail):,} paths."
            )
        pooled = cumulative_returns(posterior, longer, paths, np.random.default_rng([seed, 1]))
        each = max(paths // max(25, max(longer)), min(round(5 / tail), paths // 10))
        by_draw = cumulative_returns_by_draw(spread, longer, _INTERVAL_DRAWS, each, seed)
        for horizon, returns, returns_by_draw in zip(longer, pooled, by_draw, strict=True):
            losses = {"": (-side * returns, -side * returns_by_draw)}
            if position:
                losses["_money"] = position.loss(returns), position.loss(returns_by_draw)
            for level in levels:
                rows[horizon, level] = _simulated(losses, level, spread.ends)
            warnings += _caveats(losses, max(levels), horizon, ceiling(posterior, horizon))

    index = posterior.inputs.sample.frame.index
    targets = dict(zip(horizons, labels_ahead(index, horizons), strict=True))
    table = pd.DataFrame(
        {"level": level, "horizon": horizon, **rows[horizon, level]}
        | {"origin": index[-1], "target": targets[horizon]}
        for horizon in horizons
        for level in levels
    )
    if position and side < 0 and posterior.model.law.power_tails:
        table[[name for name in table if name.startswith("es_money")]] = np.nan
        warnings.append(
            "The ES of a short position has no value in money: under this law's tail, the mean "
            "of exp(return) is infinite. The VaR, and the ES as a return, do exist."
        )
    return table, list(dict.fromkeys(warnings))


def empirical_risk(losses: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of simulated losses along the last axis."""
    tail = _tail(losses, level)
    return tail[..., 0], _shortfall(tail, losses.shape[-1] * (1 - level))


def _exact(
    mixture: Mixture,
    spread: Mixture,
    level: float,
    side: int,
    position: Position | None,
    ends: tuple[float, float],
) -> dict[str, float]:
    tail = 1 - level
    below = tail if side > 0 else level

    def measures(law: Mixture, cut: Any) -> dict[str, np.ndarray]:
        lower = law.each_tail_expectation(cut)
        shortfall = -lower if side > 0 else law.each_mean() - lower
        found = {"var": np.broadcast_to(-side * cut, lower.shape), "es": shortfall / tail}
        if position:
            growth = law.each_growth_beyond(cut, -side, position.per_unit)
            found["var_money"] = position.loss(-side * found["var"])
            found["es_money"] = -position.value * growth / tail
        return found

    row: dict[str, float] = {}
    each_draw = measures(spread, spread.each_quantile(below))
    for name, parts in measures(mixture, mixture.quantile(below)).items():
        interval = weighted_quantiles(each_draw[name], spread.weights, ends)
        row |= _columns(name, mixture.weights @ parts, interval, 0.0)
    return row


def _simulated(losses: Losses, level: float, ends: tuple[float, float]) -> dict[str, float]:
    row: dict[str, float] = {}
    for suffix, (pooled, by_draw) in losses.items():
        size, tail = len(pooled) * (1 - level), _tail(pooled, level)
        var, es = tail[0], _shortfall(tail, size)
        # The spacing of the order statistics next to the VaR gives the density there.
        near = max(len(tail) // 5, 1)
        var_error = (tail[near] - var) / near * math.sqrt(size * level)
        es_error = np.maximum(pooled - var, 0).std() * math.sqrt(len(pooled)) / size

        # Shared shocks shift all draws alike, so only their distance from their pool is used.
        each, together = empirical_risk(by_draw, level), empirical_risk(by_draw.ravel(), level)
        offsets = [np.quantile(a, ends) - b for a, b in zip(each, together, strict=True)]
        row |= _columns(f"var{suffix}", var, var + offsets[0], var_error)
        row |= _columns(f"es{suffix}", es, es + offsets[1], es_error)
        if suffix and _rests_on_few(tail):  # exp(return) has no ceiling that is worth printing
            row |= _columns(f"es{suffix}", np.nan, [np.nan, np.nan], np.nan)
    return row


def _caveats(losses: Losses, level: float, horizon: int, limit: float) -> list[str]:
    tails = [_tail(pooled, level) for pooled, _ in losses.values()]
    capped = np.mean(tails[0] >= limit)
    if capped == 1:
        problem = "the simulated volatility explodes, so VaR and ES are only lower bounds"
    elif capped > 0.002 or any(map(_rests_on_few, tails)):
        problem = "a few simulated paths carry the ES, whose true value may be infinite"
    else:
        return []
    return [f"At a horizon of {horizon}, {problem}. Use a shorter horizon, or another model."]


def _rests_on_few(tail: np.ndarray) -> bool:
    extreme = max(len(tail) // 100, 1)
    return bool((tail - tail[0])[-extreme:].sum() > _DOMINANT_SHARE * np.abs(tail).sum())


def _tail(losses: np.ndarray, level: float) -> np.ndarray:
    """The VaR and the losses above it, in rising order."""
    first = min(int(losses.shape[-1] * level + 1e-9), losses.shape[-1] - 1)
    return np.sort(np.partition(losses, first, axis=-1)[..., first:], axis=-1)


def _shortfall(tail: np.ndarray, size: float) -> np.ndarray:
    return tail[..., 0] + (tail - tail[..., :1]).sum(axis=-1) / size


def _columns(name: str, value: Any, interval: Any, error: float) -> dict[str, float]:
    names = (name, f"{name}_lower", f"{name}_upper", f"{name}_mc_error")
    return dict(zip(names, map(float, (value, *interval, error)), strict=True))
