"""The Hurst exponent of absolute returns, by rescaled range (Hurst 1951)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.aggregation import RULES
from bayesgarch.families.functional.aggregated import panel_of
from bayesgarch.support.errors import InputError

_SHORTEST_BLOCK, _LENGTHS, _LEAST_DAYS = 8, 10, 64
_SHUFFLES = 20


def hurst(
    prices: pd.Series,
    *,
    rule: str | Sequence[str] = RULES,
    kind: str = "day-over-day",
    grid: Any = "15min",
    timezone: str | None = None,
    session: Any = None,
    roll: Any = None,
) -> pd.DataFrame:
    """The Hurst exponent of absolute returns by rescaled range, for each rule and time of day.

    Parameters
    ----------
    prices
        Intraday prices, indexed by time.
    rule, kind, grid, timezone, session, roll
        As for `Curves.from_prices`, but `rule` may be several.

    Returns
    -------
    DataFrame
        `rule`, `time`, `hurst` and `shuffled`, its mean over random orders of the same days.
        Compare with that, since on short series R/S is well above 0.5 even without memory.
        `attrs["notes"]` tells how the prices were read.

    Examples
    --------
    >>> bg.hurst(prices, rule="point", grid="30min")
    """
    panel = panel_of({"": prices}, rule, kind, grid, timezone=timezone, session=session, roll=roll)
    tables = []
    for each, by_asset in panel.by_rule.items():
        curves = by_asset[""].log_returns(kind)
        if len(curves) < _LEAST_DAYS:
            raise InputError(
                f"There are only {len(curves)} curves, and a Hurst exponent needs at least "
                f"{_LEAST_DAYS}. Give more days."
            )
        sizes, rng = np.abs(curves.to_numpy()), np.random.default_rng(0)
        shuffled = np.mean([exponents(rng.permutation(sizes)) for _ in range(_SHUFFLES)], axis=0)
        columns = {"rule": each, "time": curves.columns, "hurst": exponents(sizes)}
        tables.append(pd.DataFrame(columns | {"shuffled": shuffled}))
    return panel.finished(pd.concat(tables, ignore_index=True), len(curves))


def exponents(series: np.ndarray) -> np.ndarray:
    """For each column, the slope of ln R/S on the log of the block's length. NaN if constant."""
    lengths = np.unique(np.geomspace(_SHORTEST_BLOCK, len(series) // 2, _LENGTHS).round())
    logs = np.log([_rescaled_range(series, int(length)) for length in lengths])
    centred = np.log(lengths) - np.log(lengths).mean()
    return centred @ logs / (centred @ centred)


def _rescaled_range(series: np.ndarray, length: int) -> np.ndarray:
    """The mean over adjoining blocks that end on the last day, constant blocks aside."""
    blocks = series[len(series) % length :].reshape(-1, length, series.shape[1])
    sums = (blocks - blocks.mean(axis=1, keepdims=True)).cumsum(axis=1)
    varies = np.ptp(blocks, axis=1) > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.where(varies, np.ptp(sums, axis=1) / blocks.std(axis=1), 0.0)
        return ratios.sum(axis=0) / varies.sum(axis=0)
