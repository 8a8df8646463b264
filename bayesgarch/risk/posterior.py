"""VaR and ES of a posterior, or of a stack of several, with their intervals."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import AsymptoticDraws, Posterior, in_order
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.paths import cumulative_returns_by_draw, simulated_gains
from bayesgarch.risk.predictive import (
    Empirical,
    Mirrored,
    Pool,
    Predictive,
    caveats,
    empirical_risk,
    standard_errors,
)
from bayesgarch.risk.table import (
    Checked,
    Held,
    RiskRequest,
    RiskSource,
    Rows,
    check_tail_paths,
    figure_columns,
    measured,
    next_day,
)
from bayesgarch.support.findings import Finding
from bayesgarch.support.numerics import WIDTH, resample
from bayesgarch.support.streams import Stream

_LEAST_DRAWS, _MOST_DRAWS = 50, 500
_TAIL_PATHS, _TRIAL_PATHS = 10, 50

# From losses along the last axis and a level, to the VaR and the ES.
type Measure = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]


class PosteriorRisk(RiskSource):
    """One day ahead is exact, and further days are simulated. The intervals are the fit's own."""

    def __init__(self, fitted: FitState) -> None:
        self.fitted, self.sample = fitted, fitted.sample
        self.upper_tail = fitted.model.upper_tail

    def figures(self, request: RiskRequest) -> tuple[Rows, list[Finding]]:
        posterior, spread = self.fitted.posterior, self.fitted.interval_draws
        levels, paths, seed = request.levels, request.paths, request.seed
        mixture, side = next_day(posterior), self.side(request.position)
        rows: Rows = {}
        findings: list[Finding] = []
        if 1 in request.horizons:
            held, findings = self.held_over(1, mixture if side > 0 else Mirrored(mixture), request)
            rows = {(1, level): _exact_row(mixture, spread, level, side, held) for level in levels}
        if longer := [horizon for horizon in request.horizons if horizon > 1]:
            check_tail_paths(paths, max(levels))
            few = _representative_draws(spread, max(longer), paths, seed, side)
            rng = np.random.default_rng([seed, Stream.PATHS])
            pooled = simulated_gains(posterior, longer, paths, rng, side)
            count = _paths_per_draw(paths, max(longer), max(levels))
            by_draw = -side * cumulative_returns_by_draw(few, longer, count, seed, side)
            for (horizon, gains), of_draws in zip(pooled.items(), by_draw, strict=True):
                held, of_limit = self.held_over(horizon, gains, request)
                for level in levels:
                    rows[horizon, level] = _simulated_row(few, gains, of_draws, level, held)
                findings += [*caveats(-gains.returns, max(levels), horizon, gains.cap), *of_limit]
        return rows, findings


class Stack(RiskSource):
    """A weighted mixture of models. Its figures are the mixture's, and no mean of the members'.

    Models fitted to the same days err together. So an interval reaches as far from the figure as
    the members' own do, on a weighted average.
    """

    def __init__(self, members: Sequence[FitState], weights: np.ndarray) -> None:
        self.members, self.weights = members, weights
        self.sample = members[0].sample
        self.upper_tail = members[0].model.upper_tail

    def risk(self, request: RiskRequest) -> Checked:
        is_alone = len(self.members) == 1
        table, findings = self._own_risks(request)[0] if is_alone else super().risk(request)
        for each in self.members:
            findings += each.sample.forecast_findings(max(request.horizons))
        return table, findings

    def figures(self, request: RiskRequest) -> tuple[Rows, list[Finding]]:
        own, is_long = self._own_risks(request), self.side(request.position) > 0
        tables = [table.set_index(["horizon", "level"]) for table, _ in own]
        rows: Rows = {}
        for horizon, gains in self._gains(request).items():
            held = self.held_over(horizon, gains, request)[0]
            for level in request.levels:
                theirs = pd.DataFrame([each.loc[(horizon, level)] for each in tables])
                row = rows[horizon, level] = {}
                for name, (value, error) in _with_errors(gains, level, held).items():
                    most = 100 if name.endswith("_simple") and is_long else np.inf
                    ends = np.minimum(value + self._reach(theirs, name), most)
                    row |= figure_columns(name, value, ends, error)
        return rows, [each for _, found in own for each in found if each.code != "forecast.no_es"]

    def _reach(self, theirs: pd.DataFrame, name: str) -> np.ndarray:
        """From a figure to its ends. A member whose ES is withheld leaves that to the others."""
        reach = theirs[[f"{name}_lower", f"{name}_upper"]].sub(theirs[name], axis=0).to_numpy(float)
        return np.ma.filled(np.ma.average(np.ma.masked_invalid(reach), 0, self.weights), np.nan)

    def _own_risks(self, request: RiskRequest) -> list[Checked]:
        members = (each.with_interval_level(request.interval or WIDTH) for each in self.members)
        return [PosteriorRisk(each).risk(request) for each in members]

    def _gains(self, request: RiskRequest) -> dict[int, Predictive]:
        posteriors, side = [each.posterior for each in self.members], self.side(request.position)
        mixtures = [next_day(each) if side > 0 else Mirrored(next_day(each)) for each in posteriors]
        gains: dict[int, Predictive] = {1: Pool(mixtures, self.weights)}
        if longer := [horizon for horizon in request.horizons if horizon > 1]:
            rng = np.random.default_rng([request.seed, Stream.STACK])
            shares = zip(posteriors, np.ceil(self.weights * request.paths).astype(int), strict=True)
            parts = [simulated_gains(each, longer, count, rng, side) for each, count in shares]
            for horizon in longer:
                returns = np.concatenate([each[horizon].returns for each in parts])
                gains[horizon] = Empirical(returns, parts[0][horizon].cap)
        return {horizon: gains[horizon] for horizon in request.horizons}


def parts_beyond(
    draws: Mixture, cut: np.ndarray, level: float, side: int, held: Held
) -> dict[str, np.ndarray]:
    """Each draw's figures in the tail beyond `cut`. At its own quantile, they are its own risk."""
    lower, tail = draws.each_tail_expectation(cut), 1 - level
    shortfall = -lower if side > 0 else draws.each_mean() - lower
    found = {"var": np.broadcast_to(-side * cut, lower.shape), "es": shortfall / tail}
    growth = None
    for ending, position in held.items():
        found[f"var{ending}"] = position.in_money(found["var"])
        if position.per_unit is None:
            found[f"es{ending}"] = position.in_money(found["es"])
            continue
        if growth is None:  # the holdings differ only in their size
            growth = draws.each_growth_beyond(cut, -side, position.per_unit, position.limit)
        found[f"es{ending}"] = -position.value * growth / tail
    return found


def _exact_row(
    mixture: Mixture, spread: Posterior, level: float, side: int, held: Held
) -> dict[str, float]:
    each, below = next_day(spread), 1 - level if side > 0 else level
    by_draw = parts_beyond(each, each.each_quantile(below), level, side, held)
    ends = {name: spread.interval(values, each.weights) for name, values in by_draw.items()}
    for var, es in ((f"var{ending}", f"es{ending}") for ending in ("", *held)):
        ends[var], ends[es] = in_order(ends[var], ends[es])
    row: dict[str, float] = {}
    for name, parts in parts_beyond(mixture, mixture.quantile(below), level, side, held).items():
        row |= figure_columns(name, mixture.weights @ parts, ends[name], 0.0)
    return row


def _simulated_row(
    few: Posterior, gains: Empirical, by_draw: np.ndarray, level: float, held: Held
) -> dict[str, float]:
    """`gains` are paths of the predictive distribution, and `by_draw` the losses of `few`."""
    ends, row = [*intervals(few, gains.losses, by_draw, level)], dict[str, float]()
    for each in held.values():
        ends += [*each.in_money(intervals(few, gains.losses, by_draw, level, each.equivalent_risk))]
    figures = _with_errors(gains, level, held).items()
    for (name, (value, error)), interval in zip(figures, ends, strict=True):
        row |= figure_columns(name, value, np.where(np.isnan(value), np.nan, interval), error)
    return row


def _with_errors(gains: Predictive, level: float, held: Held) -> dict[str, tuple[float, float]]:
    """Under each figure's name, its value and its error of simulation."""
    row = measured(gains, level, held)
    if not isinstance(gains, Empirical):
        return {name: (value, 0.0) for name, value in row.items()}
    losses = [gains.losses, *(each.counted(gains.losses) for each in held.values())]
    errors = [error for each in losses for error in standard_errors(each, level)]
    return {
        name: (value, np.nan if np.isnan(value) else error)
        for (name, value), error in zip(row.items(), errors, strict=True)
    }


def _representative_draws(
    spread: Posterior, horizon: int, paths: int, seed: int, side: int
) -> Posterior:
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


def _paths_per_draw(paths: int, horizon: int, level: float) -> int:
    return max(paths // max(25, horizon), min(round(_TAIL_PATHS / (1 - level)), paths // 5))


def intervals(
    spread: Posterior,
    pooled: np.ndarray,
    by_draw: np.ndarray,
    level: float,
    measure: Measure = empirical_risk,
) -> np.ndarray:
    """The ends for a simulated VaR, then those for the ES.

    Each draw has few paths. All draws share their shocks, so the noise of those shocks stretches
    every draw's tail alike. A comparison with the estimate, which has many paths, measures that
    stretch, and it is taken out.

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
    return in_order(spread.interval(each_var, equal), spread.interval(each_es, equal))


def _landmarks(losses: np.ndarray, level: float, measure: Measure) -> np.ndarray:
    """The lower quartile, how far the VaR lies above it, and how far the ES above the VaR."""
    base, (var, es) = np.quantile(losses, 0.25, axis=-1), measure(losses, level)
    return np.array([base, var - base, es - var])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """1 where a tail has no length, as when all its paths are cut off."""
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)


def _count(spread: Posterior) -> int:
    return int(np.clip(round(2.5 / (1 - spread.interval_level)), _LEAST_DRAWS, _MOST_DRAWS))
