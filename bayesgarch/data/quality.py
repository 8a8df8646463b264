"""Judgements about a series that need only its numbers, whether it came from a file or not."""

import numpy as np
import pandas as pd

STALE_SHARE = 0.05
STALE_RUN = 5
# Yearly volatility, as a plain number, above which returns are taken to be in percent. Fractions
# reach 2 for the wildest coins; percentages come down to 3 for managed currencies and bonds.
PERCENT_VOLATILITY = 2.5
TRADING_DAYS = 252


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether the values are levels: (nearly) all positive, and each close to the one before."""
    finite = np.asarray(values, dtype=float).ravel()
    finite = finite[np.isfinite(finite)]
    # A stray zero or negative price must not turn a column of prices into returns.
    if finite.size < 3 or np.mean(finite <= 0) > 0.02:
        return False
    logs = np.log(finite[finite > 0])
    steps = np.abs(np.diff(logs))
    if not steps.any():
        return False
    spread = np.mean(np.abs(logs - np.median(logs)))
    wanders = np.mean(steps) < 0.4 * spread and np.median(steps) < 0.15
    # A pegged rate or a short sample does not wander, but hardly moves in relation to its size.
    return bool(wanders or np.median(steps) < 0.05)


def periods_per_year(index: pd.Index) -> float:
    """How many observations a year holds. Undated data are taken to be daily."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return TRADING_DAYS
    times = index.unique().sort_values()
    days = float(np.median((times[1:] - times[:-1]) / pd.Timedelta(days=1)))
    if days < 0.8:
        return TRADING_DAYS * len(index) / index.normalize().nunique()
    return TRADING_DAYS if days < 4 else 365.25 / days


def infer_unit(returns: pd.Series) -> str:
    """Whether returns are in "percent" or a "fraction", from the yearly volatility they imply."""
    yearly = returns.std() * np.sqrt(periods_per_year(returns.index))
    return "percent" if yearly > PERCENT_VOLATILITY else "fraction"


def stale_warning(returns: pd.Series) -> str | None:
    """A warning if so many returns are exactly zero that risk is understated."""
    zero = returns.to_numpy() == 0
    if zero.size == 0 or zero.mean() < STALE_SHARE:
        return None
    return (
        f"{zero.sum():,} of {zero.size:,} returns ({zero.mean():.0%}) are exactly zero. Stale "
        "prices or filled holidays make calm periods look calmer and the tails heavier."
    )


def label(index: pd.Index, position: int) -> str | int:
    """One entry of an index as people and JSON take it: a date, a date and time, or a number."""
    entry = index[position]
    if isinstance(index, pd.DatetimeIndex):
        return entry.date().isoformat() if index.is_normalized else entry.isoformat(sep=" ")
    return int(entry) if isinstance(entry, int | np.integer) else str(entry)
