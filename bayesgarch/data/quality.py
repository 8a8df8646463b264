"""Judgements about a series that need only its numbers, whether it came from a file or not."""

import numpy as np
import pandas as pd

from bayesgarch.wording import label

TRADING_DAYS = 252
# The yearly volatility, as a bare number, above which returns are taken to be in percent.
# Fractions stay under 2 even for wild coins; percentages stay over 3 even for most bonds.
PERCENT_VOLATILITY = 2.5
STALE_SHARE = 0.05
STALE_RUN = 10
SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
DAY = pd.Timedelta(days=1)


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether the values are levels: (nearly) all positive, and each close to the one before."""
    finite = np.asarray(values, dtype=float).ravel()
    finite = finite[np.isfinite(finite)]
    positive = finite[finite > 0]
    # Holidays written as zero, or one negative price, must not turn prices into returns.
    if positive.size < 3 or np.mean(finite < 0) > 0.02 or np.mean(finite == 0) > 0.35:
        return False
    logs = np.log(positive)
    steps = np.abs(np.diff(logs))
    if not steps.any():
        return False
    typical_step = np.median(steps[steps > 0])
    if wanders(logs):
        return bool(typical_step < 0.3)
    # A pegged rate or a short sample does not wander, but hardly moves in relation to its size.
    # Nor do gross returns, which differ in scattering around 1 with no memory.
    scatters_around_one = abs(np.median(logs)) < 0.02 and _step_ratio(logs) > 1.1
    return bool(typical_step < 0.1 and not scatters_around_one)


def wanders(values: np.ndarray) -> bool:
    """Whether each value stays far nearer to the last one than to the middle of them all."""
    return len(values) >= 20 and _step_ratio(values) < 0.35


def _step_ratio(values: np.ndarray) -> float:
    """The mean step over the mean deviation: about √2 for noise, near 0 for a random walk."""
    deviation = np.mean(np.abs(values - np.median(values)))
    return float(np.mean(np.abs(np.diff(values))) / deviation) if deviation else np.inf


def periods_per_year(index: pd.Index) -> float:
    """How many observations a year holds. Undated data are taken to be daily."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return TRADING_DAYS
    days = float(np.median(_days_between(index.unique().sort_values())))
    if days < 0.8:
        return TRADING_DAYS * len(index) / index.normalize().nunique()
    return TRADING_DAYS if days < 4 else 365.25 / days


def infer_unit(returns: pd.Series) -> str:
    """Whether returns are in "percent" or a "fraction", from the yearly volatility they imply."""
    yearly = returns.std() * np.sqrt(periods_per_year(returns.index))
    return "percent" if yearly > PERCENT_VOLATILITY else "fraction"


def stale_warning(returns: pd.Series) -> str | None:
    """A warning if many returns are exactly zero, in all or in one run."""
    zero = returns.to_numpy() == 0
    if zero.sum() >= 3 and zero.mean() >= STALE_SHARE:
        return (
            f"{zero.sum():,} of {zero.size:,} returns ({zero.mean():.0%}) are exactly zero. Stale "
            "prices or filled holidays make calm periods look calmer and the tails heavier."
        )
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    if starts.size and (length := (stops - starts).max()) >= STALE_RUN:
        first = label(returns.index, starts[np.argmax(stops - starts)])
        return (
            f"{length:,} returns in a row, from {first}, are exactly zero. Stale prices or a halt "
            "in trading make volatility look lower than it is."
        )
    return None


def return_warnings(returns: pd.Series) -> list[str]:
    """What in a series of returns may distort risk: filler rows, stale prices, long gaps."""
    found = [_filler_warning(returns) or stale_warning(returns), _gap_warning(returns.index)]
    return [message for message in found if message]


def price_warnings(returns: pd.Series) -> list[str]:
    """Jumps in percent log returns that look like a wrong price or an unadjusted split."""
    values = returns.to_numpy() / 100
    sizes = np.abs(values)
    if not sizes.any():
        return []
    usual = np.median(sizes[sizes > 0])
    # The day of a split has its own return too.
    tolerance = np.minimum(0.02 + 4 * usual, 0.1 * np.log(SPLIT_RATIOS))
    spikes: list[int] = []
    splits: list[int] = []
    leaps: list[int] = []
    for position in np.flatnonzero(sizes > max(np.log(1.4), 12 * usual)).tolist():
        if position - 1 in spikes[-1:]:
            continue
        if abs(values[position : position + 2].sum()) < 0.15 * sizes[position]:
            spikes.append(position)
        elif (np.abs(sizes[position] - np.log(SPLIT_RATIOS)) < tolerance).any():
            splits.append(position)
        elif sizes[position] > np.log(2):
            leaps.append(position)

    def jump(positions: list[int]) -> str:
        more = f" ({len(positions):,} such jumps in all)" if len(positions) > 1 else ""
        factor, when = np.exp(values[positions[0]]), label(returns.index, positions[0])
        return f"The price is multiplied by {factor:.3g} at {when}{more}"

    found = []
    if spikes:
        found.append(f"{jump(spikes)} and comes straight back. Check for a wrong price.")
    if leaps:
        found.append(f"{jump(leaps)}. Check for a wrong price, or a file that is cut off.")
    if splits:
        found.append(
            f"{jump(splits)}, as in a split or a change of unit. If it was one, use adjusted "
            "prices: it would count as a real gain or loss."
        )
    return found


def _filler_warning(returns: pd.Series) -> str | None:
    zero = returns.to_numpy() == 0
    if not isinstance(returns.index, pd.DatetimeIndex) or zero.mean() < STALE_SHARE:
        return None
    weekend = returns.index.day_of_week >= 5
    if weekend.sum() < 4 or zero[weekend].mean() < 0.8 or zero[~weekend].mean() > 0.5:
        return None
    return (
        f"{zero[weekend].sum():,} weekend rows only repeat the last price. Such filler rows add "
        "zero returns, which lower the volatility of a trading day. --weekdays drops them."
    )


def _gap_warning(index: pd.Index) -> str | None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    days = _days_between(index)
    usual = np.median(days)
    # The longest regular closures, such as the lunar new year, last about twelve days.
    long = days > (5 if usual < 0.8 else max(14, 2.5 * usual))
    if not long.any():
        return None
    longest = int(days.argmax())
    more = f", the longest of {long.sum():,}" if long.sum() > 1 else ""
    return (
        f"There is a gap of {days[longest]:,.0f} days between {label(index, longest)} and "
        f"{label(index, longest + 1)}{more}. The model treats a gap as one ordinary period."
    )


def _days_between(index: pd.DatetimeIndex) -> np.ndarray:
    return ((index[1:] - index[:-1]) / DAY).to_numpy()
