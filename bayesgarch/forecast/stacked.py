"""VaR and ES of a weighted mixture of models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgarch.forecast.paths import cumulative_returns
from bayesgarch.forecast.position import Position
from bayesgarch.forecast.predictive import Mirrored, Pool
from bayesgarch.forecast.risk import next_day, risk_table
from bayesgarch.forecast.soundness import check_risk
from bayesgarch.forecast.tails import empirical_risk, standard_errors
from bayesgarch.inference.pipeline import Fitted
from bayesgarch.inference.posterior import Posterior

# Under each figure's name, its value and its error of simulation.
type Figures = dict[str, tuple[float, float]]


def stacked_risk(
    members: Sequence[Fitted],
    weights: np.ndarray,
    levels: Sequence[float],
    horizons: Sequence[int],
    position: Position | None,
    paths: int,
    seed: int,
) -> tuple[pd.DataFrame, list[str]]:
    """As `risk_table`. The figures are those of the mixture, and not a mean of the members'.

    Models fitted to the same days err together. So an interval reaches as far from the figure as
    the members' own do, on a weighted average.
    """
    found = [
        risk_table(each.posterior, each.spread, levels, horizons, position, paths, seed)
        for each in members
    ]
    tables, warnings = [table for table, _ in found], [x for _, said in found for x in said]
    if len(members) == 1:
        return tables[0], warnings
    posteriors, first = [each.posterior for each in members], members[0].posterior
    side = -1 if first.model.upper_tail or (position and position.value < 0) else 1
    figures = {(1, level): _exact(posteriors, weights, level, side, position) for level in levels}
    if longer := [horizon for horizon in horizons if horizon > 1]:
        rng = np.random.default_rng([seed, 13])
        shares = zip(posteriors, np.ceil(weights * paths).astype(int), strict=True)
        returns = [
            cumulative_returns(each, longer, count, rng, side=side) for each, count in shares
        ]
        for horizon, losses in zip(longer, -side * np.concatenate(returns, axis=1), strict=True):
            figures |= {(horizon, each): _simulated(losses, each, position) for each in levels}

    table = tables[0].copy()
    rows = [figures[key] for key in zip(table["horizon"], table["level"], strict=True)]
    for name in rows[0]:
        value, error = np.transpose([row[name] for row in rows])
        table[name], table[f"{name}_mc_error"] = value, error
        for end in (f"{name}_lower", f"{name}_upper"):
            table[end] = table[name] + weights @ [each[end] - each[name] for each in tables]
    observed, upper_tail = first.inputs.sample.observed, first.model.upper_tail
    warnings += check_risk(table, observed, upper_tail=upper_tail, width=first.width)
    return table, list(dict.fromkeys(warnings))


def _exact(
    posteriors: Sequence[Posterior],
    weights: np.ndarray,
    level: float,
    side: int,
    position: Position | None,
) -> Figures:
    mixtures = [next_day(each) for each in posteriors]
    gains = Pool([each if side > 0 else Mirrored(each) for each in mixtures], weights)
    var, es = gains.risk(level)
    found = {"var": var, "es": es}
    if position:
        found["var_money"], found["es_money"] = position.money_risk(gains, level, var, es)
    return {name: (float(value), 0.0) for name, value in found.items()}


def _simulated(losses: np.ndarray, level: float, position: Position | None) -> Figures:
    measured = {"": losses}
    if position:
        measured["_money"] = position.limited_for(losses, level).counted(losses)
    return {
        name + suffix: (float(value), float(error))
        for suffix, each in measured.items()
        for name, value, error in zip(
            ("var", "es"), empirical_risk(each, level), standard_errors(each, level), strict=True
        )
    }
