"""Judgements about a series that need only its numbers, whether it came from a file or not."""

import numpy as np
import pandas as pd

from bayesgarch.data.disguises import disguise_in_words as disguise_in_words
from bayesgarch.data.disguises import disguise_of as disguise_of
from bayesgarch.data.disguises import infer_unit as infer_unit
from bayesgarch.data.disguises import looks_like_prices as looks_like_prices
from bayesgarch.data.disguises import wanders as wanders
from bayesgarch.data.indexes import (
    DAY,
    calendar_days,
    days_skipped,
    is_dated,
    spacing_in_days,
    trading_week,
    wall_clock,
)
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import label

STALE_SHARE = 0.05
STALE_RUN = 10
# In standard deviations. The crash of October 1987 was about 25.
_WILDEST = 60
SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)
# The kinds of jump in a price, each with the end of its warning.
_JUMPS = {
    "data.spike": " and comes straight back. Check for a wrong price.",
    "data.jump": ". Check for a wrong price, or a file that is cut off.",
    "data.split": (
        ", as in a split or a change of unit. If it was one, use adjusted prices: it would count "
        "as a real gain or loss."
    ),
}
# The longest regular closures, such as the lunar new year, last about twelve days.
_LONGEST_CLOSURE = 14


def is_missing_code(values: np.ndarray) -> np.ndarray:
    """Vendors' codes for a missing value, unless the other values are as large."""
    is_code = np.isin(values, MISSING_CODES)
    others = np.abs(values[~is_code & np.isfinite(values)]) if is_code.any() else np.empty(0)
    return is_code & (np.abs(values) > 2 * np.quantile(others, 0.95)) if others.size else is_code


def zero_findings(returns: pd.Series) -> list[Finding]:
    """A warning if many returns are exactly zero: on weekends, in all, or in one run."""
    zero, index = returns.to_numpy() == 0, returns.index
    if zero.sum() >= 3 and zero.mean() >= STALE_SHARE:
        weekend = index.day_of_week >= 5 if isinstance(index, pd.DatetimeIndex) else zero[:0]
        if weekend.sum() >= 4 and zero[weekend].mean() >= 0.8 and not zero[~weekend].mean() > 0.5:
            text = (
                f"{zero[weekend].sum():,} weekend rows only repeat the last price. Such filler "
                "rows add zero returns, which lower the volatility of a trading day. --weekdays "
                "drops them."
            )
            return [Finding.warning("data.filler_rows", text)]
        text = (
            f"{zero.sum():,} of {zero.size:,} returns ({zero.mean():.0%}) are exactly zero. Stale "
            "prices or filled holidays make calm periods look calmer and the tails heavier."
        )
        return [Finding.warning("data.stale", text)]
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    if not starts.size or (length := (stops - starts).max()) < STALE_RUN:
        return []
    first = starts[np.argmax(stops - starts)]
    text = (
        f"{length:,} returns in a row, from {label(index, first)}, are exactly zero. Stale prices "
        "or a halt in trading make volatility look lower than it is."
    )
    return [Finding.warning("data.stale", text, index[first])]


def outlier_findings(returns: pd.Series) -> list[Finding]:
    """Values far past any crash, such as a price among returns. Prices have their own check."""
    sizes = np.abs(returns.to_numpy() - np.median(returns))
    if (usual_days := len(sizes) - max(len(sizes) // 200, 1)) < 20:
        return []
    usual = np.sqrt(np.mean(np.partition(sizes, usual_days)[:usual_days] ** 2))
    is_wild = (sizes > _WILDEST * usual) & (usual > 0)
    if not is_wild.any():
        return []
    first = int(is_wild.argmax())
    more = f" ({is_wild.sum():,} such values in all)" if is_wild.sum() > 1 else ""
    text = (
        f"The value at {label(returns.index, first)}, {returns.iloc[first]:.6g}, is over "
        f"{_WILDEST} times the usual size{more}. Check for a wrong value or unit."
    )
    return [Finding.warning("data.outlier", text, returns.index[first])]


def jump_findings(returns: pd.Series, like: pd.Series | None = None) -> list[Finding]:
    """Jumps in percent log returns that look like a wrong price or an unadjusted split.

    A few new returns are judged by the usual size of those that they are `like`.
    """
    values = returns.to_numpy() / 100
    sizes = np.abs(values)
    others = sizes if like is None else np.abs(like.to_numpy()) / 100
    if not others.any():
        return []
    usual = np.median(others[others > 0])
    # The day of a split has its own return too.
    tolerance = np.minimum(0.02 + 4 * usual, 0.1 * np.log(SPLIT_RATIOS))
    jumps: dict[str, list[int]] = {code: [] for code in _JUMPS}
    for position in np.flatnonzero(sizes > max(np.log(1.4), 12 * usual)).tolist():
        if position - 1 in jumps["data.spike"][-1:]:
            continue
        if abs(values[position : position + 2].sum()) < 0.15 * sizes[position]:
            jumps["data.spike"].append(position)
        elif (np.abs(sizes[position] - np.log(SPLIT_RATIOS)) < tolerance).any():
            jumps["data.split"].append(position)
        elif sizes[position] > np.log(2):
            jumps["data.jump"].append(position)

    def finding(code: str, first: int, *later: int) -> Finding:
        more = f" ({1 + len(later):,} such jumps in all)" if later else ""
        factor, when = np.exp(values[first]), label(returns.index, first)
        text = f"The price is multiplied by {factor:.3g} at {when}{more}{_JUMPS[code]}"
        return Finding.warning(code, text, returns.index[first])

    return [finding(code, *positions) for code, positions in jumps.items() if positions]


def gap_findings(index: pd.Index) -> list[Finding]:
    if not is_dated(index) or len(index) < 3:
        return []
    days = _days_between(wall_clock(index))
    long = np.count_nonzero(days > _longest_pause(np.median(days)))
    more = f", the longest of {long:,}" if long > 1 else ""
    ending = f"{more}. The model treats a gap as one ordinary period."
    return [_gap(index, days, int(days.argmax()), ending)] if long else []


def gaps_after(own: pd.Index, new: pd.Index) -> list[Finding]:
    """A warning for each pause before or among new days that is longer than a fit has known."""
    if not is_dated(own):
        return []
    index, usual = own[-1:].append(new), spacing_in_days(own)
    days = _days_between(wall_clock(index))
    long = days > _longest_pause(usual)
    if 0.8 <= usual < 4:
        week = trading_week(own)
        closures = days_skipped(calendar_days(own), week)
        holidays = closures[closures < 10].max(initial=0)
        # Easter shuts many markets for two days, and a short series may not have met it.
        least = 2 if holidays or len(own) < 260 else 0
        long |= days_skipped(calendar_days(index), week) > max(holidays, least)
    elif usual >= 4:
        long |= days > 1.75 * usual
    ending = (
        ". The model treats it as one ordinary period. If the market was open, update the earlier "
        "fit with the missing days too."
    )
    return [_gap(index, days, place, ending) for place in np.flatnonzero(long)[:5].tolist()]


def _gap(index: pd.Index, days: np.ndarray, place: int, ending: str) -> Finding:
    """Its date is the first after the gap."""
    between = f"between {label(index, place)} and {label(index, place + 1)}"
    text = f"There is a gap of {days[place]:,.0f} days {between}{ending}"
    return Finding.warning("data.gap", text, index[place + 1])


def _longest_pause(usual: float) -> float:
    return 5 if usual < 0.8 else max(_LONGEST_CLOSURE, 2.5 * usual)


def _days_between(index: pd.DatetimeIndex) -> np.ndarray:
    return ((index[1:] - index[:-1]) / DAY).to_numpy()
