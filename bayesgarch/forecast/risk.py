"""Value at risk and expected shortfall of the posterior predictive distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.forecast.intervals import interval_draws, intervals, paths_per_draw
from bayesgarch.forecast.paths import (
    ceiling,
    check_paths,
    cumulative_returns,
    cumulative_returns_by_draw,
)
from bayesgarch.forecast.position import Position
from bayesgarch.forecast.requests import check_tail_paths
from bayesgarch.forecast.soundness import check_risk
from bayesgarch.forecast.tails import caveats, empirical_risk, standard_errors
from bayesgarch.inference.filtering import law_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import in_order, interval_as
from bayesgarch.laws.mixture import Mixture
from bayesgarch.support.errors import InputError, check_count, check_level
from bayesgarch.support.limits import MAX_HORIZON

LEVELS = (0.975, 0.99)
HORIZONS = (1, 10)
PATHS = 100_000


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
    mixture = next_day(posterior)
    rows: dict[tuple[int, float], dict[str, float]] = {}
    warnings: list[str] = []
    if 1 in horizons:
        held = position and position.limited(mixture.quantile, max(levels))
        rows = {(1, level): _exact(mixture, spread, level, side, held) for level in levels}
        if held and held.is_unbounded:
            warnings += held.caveat(1 - mixture.cdf(held.limit), max(levels), 1)

    paths = check_paths(paths, max(horizons))
    if longer := [horizon for horizon in horizons if horizon > 1]:
        check_tail_paths(paths, max(levels))
        rng, few = (
            np.random.default_rng([seed, 1]),
            interval_draws(spread, max(longer), paths, seed, side),
        )
        pooled = cumulative_returns(posterior, longer, paths, rng, side=side)
        each = paths_per_draw(paths, max(longer), max(levels))
        by_draw = cumulative_returns_by_draw(few, longer, each, seed, side)
        for horizon, losses, of_draws in zip(longer, -side * pooled, -side * by_draw, strict=True):
            held = position and position.limited_for(losses, max(levels))
            for level in levels:
                rows[horizon, level] = _simulated(few, losses, of_draws, level, held)
            warnings += caveats(losses, max(levels), horizon, ceiling(posterior, horizon))
            if held:
                warnings += held.caveat(np.mean(losses >= held.limit), max(levels), horizon)

    sample = posterior.inputs.sample
    targets = dict(zip(horizons, sample.days_ahead(horizons), strict=True))
    table = pd.DataFrame(
        {"level": level, "horizon": horizon, **rows[horizon, level]}
        | {"origin": sample.frame.index[-1], "target": targets[horizon]}
        for horizon in horizons
        for level in levels
    )
    observed, upper_tail = posterior.inputs.sample.observed, posterior.model.upper_tail
    warnings += check_risk(table, observed, upper_tail=upper_tail, width=spread.width)
    return table, list(dict.fromkeys(warnings))


def _exact(
    mixture: Mixture, spread: Posterior, level: float, side: int, position: Position | None
) -> dict[str, float]:
    tail = 1 - level
    below = tail if side > 0 else level

    def measures(law: Mixture, cut: Any) -> dict[str, np.ndarray]:
        lower = law.each_tail_expectation(cut)
        shortfall = -lower if side > 0 else law.each_mean() - lower
        found = {"var": np.broadcast_to(-side * cut, lower.shape), "es": shortfall / tail}
        if position and position.per_unit is None:
            found |= {f"{name}_money": abs(position.value) * each for name, each in found.items()}
        elif position and position.per_unit:
            growth = law.each_growth_beyond(cut, -side, position.per_unit, position.limit)
            found["var_money"] = position.loss(-side * found["var"])
            found["es_money"] = -position.value * growth / tail
        return found

    each = next_day(spread)
    by_draw = measures(each, each.each_quantile(below))
    ends = {name: interval_as(spread, values, each.weights) for name, values in by_draw.items()}
    for var, es in (("var", "es"), ("var_money", "es_money"))[: 1 + bool(position)]:
        ends[var], ends[es] = in_order(ends[var], ends[es])
    row: dict[str, float] = {}
    for name, parts in measures(mixture, mixture.quantile(below)).items():
        row |= _columns(name, mixture.weights @ parts, ends[name], 0.0)
    return row


def _simulated(
    few: Posterior, losses: np.ndarray, by_draw: np.ndarray, level: float, position: Position | None
) -> dict[str, float]:
    """`losses` are paths of the predictive distribution, and `by_draw` those of each of `few`."""

    def columns(suffix: str, paths: np.ndarray, ends: np.ndarray) -> dict[str, float]:
        figures, errors = empirical_risk(paths, level), standard_errors(paths, level)
        var, es = map(_columns, (f"var{suffix}", f"es{suffix}"), figures, ends, errors)
        return var | es

    row = columns("", losses, intervals(few, losses, by_draw, level))
    if position:
        money = position.counted(losses)
        ends = intervals(few, losses, by_draw, level, position.equivalent_risk)
        row |= columns("_money", money, position.in_money(ends))
    return row


def _columns(name: str, value: Any, interval: Any, error: float) -> dict[str, float]:
    names = (name, f"{name}_lower", f"{name}_upper", f"{name}_mc_error")
    return dict(zip(names, map(float, (value, *interval, error)), strict=True))
