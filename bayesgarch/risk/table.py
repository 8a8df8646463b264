"""The table of VaR and ES, and the base of whatever has one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import check_risk
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import in_order, interval_as
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.intervals import interval_draws, intervals, paths_per_draw
from bayesgarch.risk.paths import check_paths, cumulative_returns_by_draw, simulated_gains
from bayesgarch.risk.position import Position, valuations
from bayesgarch.risk.predictive import Empirical, caveats, standard_errors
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
    return Mixture.of(
        posterior.model.distribution, posterior.weights, posterior.tomorrow(distribution_terms)
    )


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
    mixture, sample = next_day(posterior), posterior.inputs.sample
    valued = valuations(sample, position)
    rows: dict[tuple[int, float], dict[str, float]] = {}
    warnings: list[str] = []
    if 1 in horizons:
        held = {name: each.limited(mixture.quantile, max(levels)) for name, each in valued.items()}
        rows = {(1, level): _exact(mixture, spread, level, side, held) for level in levels}
        if (money := held.get("_money")) and money.is_unbounded:
            warnings += money.caveat(1 - mixture.cdf(money.limit), max(levels), 1)

    paths = check_paths(paths, max(horizons))
    if longer := [horizon for horizon in horizons if horizon > 1]:
        check_tail_paths(paths, max(levels))
        rng, few = (
            np.random.default_rng([seed, 1]),
            interval_draws(spread, max(longer), paths, seed, side),
        )
        pooled = simulated_gains(posterior, longer, paths, rng, side)
        count = paths_per_draw(paths, max(longer), max(levels))
        by_draw = -side * cumulative_returns_by_draw(few, longer, count, seed, side)
        for (horizon, gains), of_draws in zip(pooled.items(), by_draw, strict=True):
            losses = gains.losses
            held = {name: each.limited_for(losses, max(levels)) for name, each in valued.items()}
            for level in levels:
                rows[horizon, level] = _simulated(few, gains, of_draws, level, held)
            warnings += caveats(-gains.returns, max(levels), horizon, gains.cap)
            if money := held.get("_money"):
                warnings += money.caveat(np.mean(losses >= money.limit), max(levels), horizon)

    targets = dict(zip(horizons, sample.days_ahead(horizons), strict=True))
    table = pd.DataFrame(
        {"level": level, "horizon": horizon, **rows[horizon, level]}
        | {"origin": sample.frame.index[-1], "target": targets[horizon]}
        for horizon in horizons
        for level in levels
    )
    upper_tail = posterior.model.upper_tail
    warnings += check_risk(table, sample.observed, upper_tail=upper_tail, width=spread.width)
    return table, list(dict.fromkeys(warnings))


def _exact(
    mixture: Mixture, spread: Posterior, level: float, side: int, held: Mapping[str, Position]
) -> dict[str, float]:
    tail = 1 - level
    below = tail if side > 0 else level

    def measures(distribution: Mixture, cut: Any) -> dict[str, np.ndarray]:
        lower = distribution.each_tail_expectation(cut)
        shortfall = -lower if side > 0 else distribution.each_mean() - lower
        found = {"var": np.broadcast_to(-side * cut, lower.shape), "es": shortfall / tail}
        growth = None
        for ending, position in held.items():
            found[f"var{ending}"] = position.in_money(found["var"])
            if position.per_unit is None:
                found[f"es{ending}"] = position.in_money(found["es"])
                continue
            if growth is None:  # the holdings differ only in their size
                growth = distribution.each_growth_beyond(
                    cut, -side, position.per_unit, position.limit
                )
            found[f"es{ending}"] = -position.value * growth / tail
        return found

    each = next_day(spread)
    by_draw = measures(each, each.each_quantile(below))
    ends = {name: interval_as(spread, values, each.weights) for name, values in by_draw.items()}
    for var, es in ((f"var{ending}", f"es{ending}") for ending in ("", *held)):
        ends[var], ends[es] = in_order(ends[var], ends[es])
    row: dict[str, float] = {}
    for name, parts in measures(mixture, mixture.quantile(below)).items():
        row |= figure_columns(name, mixture.weights @ parts, ends[name], 0.0)
    return row


def simulated_figures(
    gains: Empirical, level: float, held: Mapping[str, Position]
) -> dict[str, tuple[float, float]]:
    """Under each figure's name, its value and its error of simulation."""
    measured = {"": (gains.risk(level), gains.losses)} | {
        ending: (each.simulated_risk(gains, level), each.counted(gains.losses))
        for ending, each in held.items()
    }
    return {
        name + ending: (float(value), np.nan if np.isnan(value) else float(error))
        for ending, (risk, losses) in measured.items()
        for name, value, error in zip(
            ("var", "es"), risk, standard_errors(losses, level), strict=True
        )
    }


def _simulated(
    few: Posterior,
    gains: Empirical,
    by_draw: np.ndarray,
    level: float,
    held: Mapping[str, Position],
) -> dict[str, float]:
    """`gains` are paths of the predictive distribution, and `by_draw` the losses of `few`."""
    ends, row = [*intervals(few, gains.losses, by_draw, level)], dict[str, float]()
    for each in held.values():
        ends += [*each.in_money(intervals(few, gains.losses, by_draw, level, each.equivalent_risk))]
    figures = simulated_figures(gains, level, held).items()
    for (name, (value, error)), interval in zip(figures, ends, strict=True):
        row |= figure_columns(name, value, np.where(np.isnan(value), np.nan, interval), error)
    return row


def figure_columns(name: str, value: Any, interval: Any, error: float) -> dict[str, float]:
    names = (name, f"{name}_lower", f"{name}_upper", f"{name}_mc_error")
    return dict(zip(names, map(float, (value, *interval, error)), strict=True))


MAX_SCENARIO_CELLS = 250_000_000  # assets times paths
_LEAST_TAIL_PATHS = 20


def check_request(
    model: BaseModel,
    levels: Sequence[float],
    horizons: Sequence[int],
    paths: int,
    position: float | None = None,
) -> None:
    model.require_forecasts()
    if position is not None and model.upper_tail:
        raise InputError("A position applies to returns, and this series is not one. Remove it.")
    paths = check_paths(paths, max(horizons))
    if model.has_parameters and max(horizons) > 1:  # one day ahead is exact
        check_tail_paths(paths, max(levels))


def check_scenarios(paths: int, horizon: int, level: float, assets: int) -> int:
    """The paths of a portfolio, which is simulated at every horizon."""
    check_tail_paths(paths := check_paths(paths, horizon), level)
    if paths * assets > MAX_SCENARIO_CELLS:
        raise InputError(
            f"{assets:,} assets times {paths:,} paths are past the limit of "
            f"{MAX_SCENARIO_CELLS:,}. Use at most {MAX_SCENARIO_CELLS // assets:,}."
        )
    return paths


def check_tail_paths(paths: int, level: float) -> None:
    if paths < (least := math.ceil(_LEAST_TAIL_PATHS / (1 - level) - 1e-6)):
        raise InputError(
            f"At the level {level}, {paths:,} paths leave too few in the tail. "
            f"Use at least {least:,} paths."
        )
