"""Volatility as it is quoted: for a year, and as a term structure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import DAY, is_dated, trading_week, wall_clock
from bayesgarch.support.errors import InputError, is_number

_YEAR, _TRADING_DAYS, _WEEKDAYS = 365.25, 252, 260
# In years: a period, a week, two weeks, and 1, 3, 6 and 12 months.
_TERMS = (0, 1 / 52, 1 / 26, 1 / 12, 1 / 4, 1 / 2, 1)
_LONGEST_TERM = 500


def periods_in_a_year(index: pd.Index, stated: float | None = None) -> float:
    """Undated rows count as trading days. Markets with holidays have 252, by convention."""
    if stated is not None:
        if not is_number(stated) or not 0 < stated < np.inf:
            raise InputError(
                f"periods_per_year must be a positive number, such as 252, not {stated!r:.40}."
            )
        return stated
    if not is_dated(index) or len(times := wall_clock(index)) < 3:
        return _TRADING_DAYS
    days = times.normalize().unique()
    if len(days) < 3:
        return _TRADING_DAYS * round(len(times) / len(days))
    step = float((days[1:] - days[:-1]).median() / DAY)
    if step >= 4:
        return round(_YEAR / step) or _YEAR / step
    a_week, recent = sum(trading_week(days)), days[-1300:]
    yearly = (len(recent) - 1) / ((recent[-1] - recent[0]) / DAY) * _YEAR
    if a_week == 7:
        yearly = 365
    elif a_week == 5:
        yearly = _WEEKDAYS if yearly > 258 and len(recent) > 200 else _TRADING_DAYS
    return round(yearly) * round(len(times) / len(days))


def usual_terms(periods: float) -> list[int]:
    return sorted({min(max(round(each * periods), 1), _LONGEST_TERM) for each in _TERMS})


def term_table(forecast: pd.DataFrame, horizons: Sequence[int], periods: float) -> pd.DataFrame:
    """From each coming period's volatility, the root of their mean variance up to each horizon."""
    daily = forecast[["volatility", "volatility_lower", "volatility_upper"]].to_numpy()
    means = np.sqrt(np.cumsum(daily**2, axis=0) / forecast[["horizon"]].to_numpy())
    table = forecast[["horizon", "origin", "target"]].assign(volatility=means[:, 0])
    table[["annualised", "annualised_lower", "annualised_upper"]] = means * periods**0.5
    chosen = table.iloc[np.subtract(horizons, 1)].reset_index(drop=True)
    return chosen.assign(periods_per_year=periods)
