"""Jumps at the open that come back by the calendar, as those after quarterly results do."""

import numpy as np
import pandas as pd

# Calendar days back, in whole weeks, and their weights. The same week a year before says most.
_LAGS = {91: 0.5, 182: 0.5, 273: 0.5, 364: 1.0, 728: 0.5}
_NEARBY = np.exp(-np.abs(np.arange(-4, 5)) / 0.8)
# No squared night counts for more than this many usual days.
_LARGEST_JUMP = 15.0
# Nor does a day's range count in the usual variance for more than this many typical ones.
_LARGEST_RANGE = 25.0


def echoes(dates: np.ndarray, nights: np.ndarray, variances: np.ndarray, week: str) -> np.ndarray:
    """For each row, by how much the nights around those earlier dates were larger than usual.

    `dates` count days, and end in NaN for rows to come. A row is taken to fall on the day of the
    trading `week` after the row before, since that is all that its forecast could know.
    """
    real = int(np.count_nonzero(~np.isnan(dates)))
    if not real:
        return np.zeros(len(dates))
    days, usual = dates[:real].astype(int), pd.Series(variances[:real])
    usual = usual.clip(upper=_LARGEST_RANGE * np.exp(_trailing(np.log(usual))))
    usual = _trailing(usual).to_numpy()
    jumps = nights[:real] ** 2 / (usual + nights[:real] ** 2 / _LARGEST_JUMP)
    mean = np.nancumsum(jumps) / np.maximum(np.cumsum(~np.isnan(jumps)), 1)
    daily = np.bincount(days - days[0], np.nan_to_num(jumps - mean))
    spread = np.convolve(daily, _NEARBY / _NEARBY.sum())

    rows = np.arange(len(dates))
    before = np.clip(rows - 1, 0, real - 1)
    due = np.busday_offset(days[before].astype("M8[D]"), rows - before, "backward", week)
    places = due.astype(int) - days[0] + len(_NEARBY) // 2
    total = np.zeros(len(dates))
    for lag, weight in _LAGS.items():
        is_past = (places >= lag) & (places - lag < len(spread))
        total[is_past] += weight * spread[places[is_past] - lag]
    return np.maximum(total, 0)


def _trailing(values: pd.Series) -> pd.Series:
    return values.ewm(span=20, ignore_na=True).mean().shift()
