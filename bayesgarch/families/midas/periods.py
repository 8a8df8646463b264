"""A regressor as one value for each day, week or month. Periods are numbered from 1970."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.files.records import ReadLog
from bayesgarch.data.frames import as_frame, refuse_missing_codes, require_finite, rows_in_order
from bayesgarch.data.indexes import calendar_days, is_dated
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import listing, quote

PERIODS = ("day", "week", "month")
# 1970 began on a Thursday, and a week begins on Sunday.
_THURSDAY = 4
# A regressor has a period if it changes within fewer than this share of them.
_STRAY = 0.2


def numbered(days: np.ndarray, period: str) -> np.ndarray:
    if period == "month":
        return days.astype("M8[M]").astype(int)
    return (days.astype(int) + _THURSDAY) // 7 if period == "week" else days.astype(int)


def in_words(number: int, period: str) -> str:
    if period == "month":
        return f"the month {np.datetime64(int(number), 'M')}"
    if period == "week":
        return f"the week from {np.datetime64(7 * int(number) - _THURSDAY, 'D')}"
    return str(np.datetime64(int(number), "D"))


@dataclass(frozen=True)
class Regressor:
    """`values` is indexed by the numbers of the periods that have one, in rising order."""

    name: str
    period: str
    values: pd.Series

    @property
    def title(self) -> str:
        return f"The regressor {quote(self.name)}"

    def record(self) -> dict[str, Any]:
        """As JSON, for the sample's origin."""
        values = {"numbers": self.values.index.tolist(), "values": self.values.tolist()}
        return {"name": self.name, "period": self.period, **values}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Regressor":
        values = pd.Series(record["values"], pd.Index(record["numbers"], dtype=int), float)
        return cls(record["name"], record["period"], values)


def read_regressor(exog: Any, period: str | None, account: ReadLog) -> Regressor:
    """From one row a period, or from daily rows that repeat its value or leave it empty."""
    frame = as_frame(exog, "exog")
    if frame.shape[1] != 1:
        raise InputError(f"GARCH-MIDAS takes one regressor, not {listing(frame)}. Choose one.")
    if not is_dated(frame.index):
        raise InputError("The regressor of GARCH-MIDAS is matched by date. Index exog by date.")
    series = frame.iloc[rows_in_order(frame, "exog", account), 0].dropna()
    name = series.name if isinstance(series.name, str) else "exog"
    require_finite(series, f"the regressor {quote(name)}")
    refuse_missing_codes(series, f"the regressor {quote(name)}")
    if isinstance(series.index, pd.PeriodIndex):  # its middle, since pandas' weeks begin on Monday
        first = series.index.start_time
        series.index = first + (series.index.end_time - first) / 2
    days, values = calendar_days(series.index), series.to_numpy()
    period = period or _inferred(days, values)
    numbers = numbered(days, period)
    if (changes := _changes(numbers, values)).size:
        at = changes[0]
        raise InputError(
            f"The regressor {quote(name)} changes within {in_words(numbers[at], period)}: it is "
            f"{values[at - 1]:g} on {days[at - 1]} and {values[at]:g} on {days[at]}. Give one "
            f"value for each {period}"
            + ("." if period == "day" else ", or state a shorter period.")
        )
    numbers, firsts = np.unique(numbers, return_index=True)
    return Regressor(name, period, pd.Series(values[firsts], numbers))


def _changes(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows that differ from the one before them in the same period."""
    return 1 + np.flatnonzero(
        (np.diff(numbers) == 0) & ~np.isclose(values[1:], values[:-1], 1e-9, 0)
    )


def _inferred(days: np.ndarray, values: np.ndarray) -> str:
    for period in ("month", "week"):
        numbers = numbered(days, period)
        if len(set(numbers[_changes(numbers, values)])) <= _STRAY * len(set(numbers)):
            return period
    return "day"
