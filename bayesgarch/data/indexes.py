"""The labels of a series' rows: reading, aligning and extending them."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesgarch.errors import InputError
from bayesgarch.wording import label


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def labels_ahead(index: pd.Index, steps: Sequence[int]) -> list[Any]:
    """Labels for periods after the last. Dates follow the recent spacing, and know no holidays."""
    last = index[-1]
    if isinstance(index, pd.PeriodIndex) or pd.api.types.is_integer_dtype(index):
        return [last + step for step in steps]
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return [f"{last} + {step}" for step in steps]
    recent = index[-60:]
    spacing: Any = (recent[1:] - recent[:-1]).median()
    days = round(spacing / pd.Timedelta(days=1))
    if days == 1:
        spacing = pd.DateOffset(days=1) if (recent.day_of_week > 4).any() else pd.offsets.BDay()
    elif days >= 28:
        months = round(days / 30.4)
        spacing = pd.offsets.MonthEnd(months) if last.is_month_end else pd.DateOffset(months=months)
    return [last + step * spacing for step in steps]


def with_dates_parsed(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"The index of {what} has several levels. Keep only the dates.")
    if index.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(index)
    if index.inferred_type != "string":
        return index
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(index, errors="coerce", dayfirst=first) for first in (0, 1)]
    whole = [dates for dates in readings if not dates.hasnans]
    ordered = [d for d in whole if d.is_monotonic_increasing or d.is_monotonic_decreasing]
    return (ordered or whole or [index])[0]


def by_position(
    other: pd.DataFrame, index: pd.Index, dropped: int, what: str, known_ahead: bool
) -> pd.DataFrame:
    """Undated rows, put on the returns' index."""
    is_row_number = pd.api.types.is_integer_dtype(index) and index[0] == dropped
    if is_row_number and known_ahead and len(other) > index[-1]:
        return other  # its further rows are the days ahead
    if len(other) not in (len(index), len(index) + dropped):
        raise InputError(
            f"There are {len(index):,} returns but {len(other):,} undated rows in {what}. "
            "Give as many rows as returns, or index both by date."
        )
    return other.iloc[len(other) - len(index) :].set_axis(index)


def continued(index: pd.Index, later: pd.Index) -> pd.Index:
    """The index that `later` has when it comes after `index`."""
    if not is_dated(index) and not is_dated(later):
        if not pd.api.types.is_integer_dtype(index):
            return later
        if isinstance(later, pd.RangeIndex) and later.start == 0:
            return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + len(later))
    try:
        follows = later[0] > index[-1]
    except TypeError:
        raise InputError(
            f"The fit has an index of {index.dtype} and the new data one of {later.dtype}. "
            "Give the new data the same kind of index, so that their order can be checked."
        ) from None
    if not follows:
        raise InputError(
            f"The new data start at {label(later, 0)}, but the fit already runs to "
            f"{label(index, -1)}. Pass only the later days."
        )
    return later.tz_convert(index.tz) if getattr(index, "tz", None) else later
