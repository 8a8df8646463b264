"""Stressed VaR and ES: historical simulation on the past window that is worst for a holding."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesgarch.data.indexes import is_dated
from bayesgarch.data.sample import Sample
from bayesgarch.risk.position import valuations
from bayesgarch.risk.predictive import empirical_risk
from bayesgarch.support.errors import InputError, check_count
from bayesgarch.support.findings import Finding, warn
from bayesgarch.support.wording import label

WINDOW = 250
# The window is that of the highest ES at this level, which the Basel rules of 2019 use.
_CHOOSING_LEVEL = 0.975
_SHORTEST, _BLOCK = 50, 2**22
_FIGURES = ("var", "es", "var_simple", "es_simple", "var_money", "es_money")
# Those rules want the search to span this year (MAR33). Markets open within its first days.
_CRISIS_YEAR, _FIRST_DAYS = 2007, 10


def check_series(sample: Sample, upper_tail: bool, window: int, horizons: Sequence[int]) -> int:
    """Refuses a window before any model is fitted."""
    check_stressable(upper_tail)
    return check_window(window, len(sample) - sample.made_up, max(horizons))


def check_stressable(upper_tail: bool) -> None:
    if upper_tail:
        raise InputError("Stressed VaR is that of a holding, and this series is not of returns.")


def check_window(window: int, days: int, horizon: int, of: str = "The data have") -> int:
    window = check_count("window", window, _SHORTEST, 10**9)
    if window > days:
        raise InputError(
            f"{of} {days:,} days, and the stressed window is {window:,}. Use a window of at most "
            f"{days:,}, or a longer history."
        )
    if 2 * horizon > window:
        raise InputError(
            f"A window of {window:,} days holds too few stretches of {horizon:,}. Use a horizon of "
            f"at most {window // 2:,}, or a longer window."
        )
    return window


def sums(returns: np.ndarray, horizon: int) -> np.ndarray:
    """Over every stretch of so many days."""
    return sliding_window_view(returns, horizon).sum(axis=-1)


def _worst_window(losses: np.ndarray, window: int) -> slice:
    """Many windows hold the same worst days. Of those, it is the one whose losses vary most."""
    every = sliding_window_view(losses, window)
    blocks = np.array_split(every, -(-every.size // _BLOCK))
    es = np.concatenate([empirical_risk(each, _CHOOSING_LEVEL)[1] for each in blocks if len(each)])
    tied = np.flatnonzero(es >= es.max() - 1e-12 * abs(es.max()))
    first = int(max(tied, key=lambda start: every[start].var()))
    return slice(first, first + window)


def worst_past(
    losses_over: Callable[[int], dict[str, np.ndarray]],
    days: pd.Index,
    window: int,
    current: pd.DataFrame,
) -> tuple[pd.DataFrame, list[Finding]]:
    """A row for each of the `current` table's.

    `losses_over` a horizon gives those of every past stretch, under the ending of their columns.
    Each horizon has its own worst window, by the loss in money if there is one.
    """
    rows, findings = [], []
    for horizon, asked in current.groupby("horizon", sort=False):
        kinds = losses_over(horizon)
        chosen = _worst_window(kinds.get("_money", kinds[""]), window - horizon + 1)
        for level in asked["level"]:
            row = {"level": level, "horizon": horizon}
            for ending, losses in kinds.items():
                var, es = empirical_risk(losses[chosen], level)
                row |= {f"var{ending}": float(var), f"es{ending}": float(es)}
            rows.append(row | {"start": days[chosen.start], "end": days[chosen.start + window - 1]})
    if window * (1 - (level := current["level"].max())) < 1 - 1e-9:
        text = f"{window:,} days are too few for the level {level}: its figures are the worst loss."
        findings.append(Finding.warning("stress.short_window", text))
    if is_dated(days) and not _spans_crisis(days):
        text = (
            f"The history, {label(days, 0)} to {label(days, -1)}, does not span {_CRISIS_YEAR}, as "
            "the Basel rules ask. The stressed figures may be too low. Give a longer history."
        )
        findings.append(Finding.warning("stress.short_history", text))
    table = pd.DataFrame(rows)
    beside = current.filter(table.filter(_FIGURES).columns).add_prefix("current_")
    return table.join(beside), findings


def _spans_crisis(days: pd.Index) -> bool:
    begins = days[0].year, days[0].day_of_year
    return begins <= (_CRISIS_YEAR, _FIRST_DAYS) and days[-1].year >= _CRISIS_YEAR


def stressed_table(*arguments: Any) -> pd.DataFrame:  # SWEEP
    table, findings = worst_past(*arguments)
    warn(findings)
    return table


def stressed_series(sample: Sample, position: Any, window: int, current: Any) -> Any:  # SWEEP
    observed = sample.observed.iloc[: len(sample) - sample.made_up]
    gains = (position.side if position else 1) * observed.to_numpy()

    def losses_over(horizon: int) -> dict[str, np.ndarray]:
        losses, valued = -sums(gains, horizon), valuations(sample, position)
        return {"": losses} | {ending: each.in_money(losses) for ending, each in valued.items()}

    return stressed_table(losses_over, observed.index, window, current)
