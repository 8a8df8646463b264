"""Stressed VaR and ES: historical simulation on the past window that is worst for a holding."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesgarch.data.sample import Sample
from bayesgarch.forecast.position import Position
from bayesgarch.forecast.tails import empirical_risk
from bayesgarch.support.errors import FitWarning, InputError, check_count, warn

WINDOW = 250
# The window is that of the highest one-day ES at this level, which the Basel rules of 2019 use.
_CHOOSING_LEVEL = 0.975
_SHORTEST, _BLOCK = 50, 2**22
_FIGURES = ("var", "es", "var_money", "es_money")


def check_window(window: Any, days: int, horizon: int, of: str = "The data have") -> int:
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


def worst_window(losses: np.ndarray, window: int) -> slice:
    """Many windows hold the same worst days. Of those, it is the one whose losses vary most."""
    every = sliding_window_view(losses, window)
    blocks = np.array_split(every, -(-every.size // _BLOCK))
    es = np.concatenate([empirical_risk(each, _CHOOSING_LEVEL)[1] for each in blocks if len(each)])
    tied = np.flatnonzero(es >= es.max() - 1e-12 * abs(es.max()))
    first = int(max(tied, key=lambda start: every[start].var()))
    return slice(first, first + window)


def stressed_table(
    losses_over: Callable[[int], dict[str, np.ndarray]],
    days: pd.Index,
    window: int,
    current: pd.DataFrame,
) -> pd.DataFrame:
    """A row for each of the `current` table's.

    `losses_over` a horizon gives those of every past stretch, under the ending of their columns.
    The last kind decides the window.
    """
    chosen, rows = worst_window([*losses_over(1).values()][-1], window), []
    for level, horizon in zip(current["level"], current["horizon"], strict=True):
        rows.append(row := {"level": level, "horizon": horizon})
        for ending, losses in losses_over(horizon).items():
            var, es = empirical_risk(losses[chosen.start : chosen.stop - horizon + 1], level)
            row |= {f"var{ending}": float(var), f"es{ending}": float(es)}
    if window * (1 - (level := current["level"].max())) < 1 - 1e-9:
        said = f"{window:,} days are too few for the level {level}: its figures are the worst loss."
        warn([said], FitWarning)
    table = pd.DataFrame(rows).assign(start=days[chosen][0], end=days[chosen][-1])
    return table.join(current.filter(_FIGURES).add_prefix("current_"))


def stressed_series(
    sample: Sample, position: Position | None, window: int, current: pd.DataFrame
) -> pd.DataFrame:
    """Of one asset. A scenario's made-up days are no part of its past."""
    observed = sample.observed.iloc[: len(sample) - sample.made_up]
    gains = (position.side if position else 1) * observed.to_numpy()

    def losses_over(horizon: int) -> dict[str, np.ndarray]:
        losses = -sums(gains, horizon)
        return {"": losses} | ({"_money": position.in_money(losses)} if position else {})

    return stressed_table(losses_over, observed.index, window, current)


def check_series(sample: Sample, upper_tail: bool, window: Any, horizons: Sequence[int]) -> int:
    if upper_tail:
        raise InputError("Stressed VaR is that of a holding, and this series is not of returns.")
    return check_window(window, len(sample) - sample.made_up, max(horizons))
