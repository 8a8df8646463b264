"""VaR and ES of a weighted mixture of models."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import NO_ES, check_risk
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.risk.paths import simulated_gains
from bayesgarch.risk.position import Position, valuations
from bayesgarch.risk.predictive import Empirical, Mirrored, Pool
from bayesgarch.risk.table import next_day, risk_table, simulated_figures

# Under each figure's name, its value and its error of simulation.
type Figures = dict[str, tuple[float, float]]


def stacked_risk(
    members: Sequence[FitState],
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
    if len(members) == 1:
        return found[0]
    tables = [table for table, _ in found]
    warnings = [x for _, said in found for x in said if NO_ES not in x]
    posteriors, first = [each.posterior for each in members], members[0].posterior
    side = -1 if first.model.upper_tail or (position and position.value < 0) else 1
    valued = valuations(first.inputs.sample, position)
    figures = {(1, level): _exact(posteriors, weights, level, side, valued) for level in levels}
    if longer := [horizon for horizon in horizons if horizon > 1]:
        rng = np.random.default_rng([seed, 13])
        shares = zip(posteriors, np.ceil(weights * paths).astype(int), strict=True)
        parts = [simulated_gains(each, longer, count, rng, side) for each, count in shares]
        for horizon in longer:
            returns = np.concatenate([each[horizon].returns for each in parts])
            gains = Empirical(returns, parts[0][horizon].cap)
            held = {name: x.limited_for(gains.losses, max(levels)) for name, x in valued.items()}
            figures |= {(horizon, each): simulated_figures(gains, each, held) for each in levels}

    table = tables[0].copy()
    rows = [figures[key] for key in zip(table["horizon"], table["level"], strict=True)]
    for name in rows[0]:
        value, error = np.transpose([row[name] for row in rows])
        table[name], table[f"{name}_mc_error"] = value, error
        for end in (f"{name}_lower", f"{name}_upper"):
            # A member whose ES is withheld leaves the interval to the others.
            reach = np.ma.masked_invalid([each[end] - each[name] for each in tables])
            table[end] = value + np.ma.filled(np.ma.average(reach, 0, weights), np.nan)
            if name.endswith("_simple") and side > 0:
                table[end] = table[end].clip(upper=100)
    observed, upper_tail = first.inputs.sample.observed, first.model.upper_tail
    warnings += check_risk(table, observed, upper_tail=upper_tail, width=first.width)
    return table, list(dict.fromkeys(warnings))


def _exact(
    posteriors: Sequence[Posterior],
    weights: np.ndarray,
    level: float,
    side: int,
    valued: Mapping[str, Position],
) -> Figures:
    mixtures = [next_day(each) for each in posteriors]
    gains = Pool([each if side > 0 else Mirrored(each) for each in mixtures], weights)
    var, es = gains.risk(level)
    found = {"var": var, "es": es}
    for ending, position in valued.items():
        found[f"var{ending}"], found[f"es{ending}"] = position.money_risk(gains, level, var, es)
    return {name: (float(value), 0.0) for name, value in found.items()}
