"""Curves as a `Sample`: the close of day is the observable, and each time is a further column."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data import disguises, quality
from bayesgarch.data.curves import RULES, Curves, last_day_in
from bayesgarch.data.frames import as_dates
from bayesgarch.data.indexes import is_dated, wall_clock
from bayesgarch.data.log import ReadLog
from bayesgarch.data.sample import Sample
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

MAX_POINTS = 2000
_PREFIX = "at:"


def as_curves(data: Any, of_prices: Callable[[pd.Series], Curves]) -> Curves:
    """Curves as they are, or those that `of_prices` makes of intraday prices."""
    if isinstance(data, Curves):
        return data
    if hasattr(data, "dims"):
        return _of_returns(Curves.from_xarray(data))
    if isinstance(data, pd.DataFrame) and _is_intraday(as_dates(data.index, "the curves")):
        if data.shape[1] != 1:
            raise InputError(
                "This table has several rows a day, so it holds bars and not curves. Select its "
                "column of prices."
            )
        data = data.iloc[:, 0]
    if isinstance(data, pd.Series):
        return of_prices(data)
    if isinstance(data, str) or hasattr(data, "__fspath__") or np.ndim(data) != 2:
        raise InputError(
            "This model needs intraday prices with their times, bg.Curves, or a table of days by "
            "times of day. Read a file with bg.Curves.read; for daily data choose a daily model."
        )
    return _of_returns(Curves.from_pandas(data))


def _of_returns(curves: Curves) -> Curves:
    disguise = disguises.disguise_of(curves.to_pandas().iloc[:, -1].to_numpy())
    if disguise not in (None, "positive"):  # a running maximum is never negative
        raise InputError(
            f"These values {disguises.disguise_in_words(str(disguise))[0]}, not curves of returns. "
            "Give intraday prices as a Series with their times; for daily data choose a daily "
            "model."
        )
    return curves


def require_base(prices: object, curves: Curves, after: Sample) -> None:
    """Refuse new prices whose first day could serve only as the base of the second."""
    if not isinstance(prices, pd.Series) or last_day_of(after) or not is_dated(after.frame.index):
        return
    first = wall_clock(as_dates(prices.index, "the prices")).min().normalize()
    if curves.recipe["kind"] != "open" and first > wall_clock(after.frame.index)[-1]:
        raise InputError(
            f"The fit does not hold the prices of its last day, {label(after.frame.index, -1)}, so "
            "the first new curve would be lost. Include that day's prices in the new data."
        )


def curve_sample(curves: Curves, *, is_new: bool = False) -> Sample:
    """The gaps among days that are new to a fit are judged later, together with its days."""
    table = curves.to_pandas()
    if table.shape[1] > MAX_POINTS:
        raise InputError(
            f"The curves have {table.shape[1]:,} points, past the limit of {MAX_POINTS:,} for a "
            "model. Use a coarser grid."
        )
    names = ["returns", *(_PREFIX + time for time in table)]
    frame = pd.DataFrame(np.c_[table.iloc[:, -1], table], table.index, names)
    recipe, log = curves.recipe, ReadLog(curves.findings)
    if not is_new:
        log += quality.gap_findings(table.index)
    extremes = [rule for rule in ("max", "min") if rule in (recipe.get("rule"), *table)]
    if extremes and recipe.get("kind") != "day-over-day" and recipe:
        log.warn(
            "data.skewed_rule",
            f"A running {extremes[0]} since the {recipe.get('kind', 'close')} is strongly "
            'skewed, but the model is symmetric. Use the rule "point" or "average", or the '
            'kind "day-over-day".',
        )
    sample = Sample(frame, unit=curves.unit).noting(*log, curves=dict(recipe))
    last_day = last_day_in(curves)
    return sample.noting(input="prices", last_day=dict(last_day)) if last_day else sample


def last_day_of(sample: Sample | None) -> Mapping[str, Any] | None:
    """The prices of the sample's last day, if it was made from prices."""
    if sample is None or not (day := sample.origin.last_day):
        return None
    return day if day["date"] == label(sample.frame.index, -1) else None


def times_in(columns: Iterable[str]) -> list[str]:
    """The times of day among the names of a sample's columns."""
    return [name.removeprefix(_PREFIX) for name in columns if name.startswith(_PREFIX)]


def axis_of(times: Iterable[str]) -> str:
    """What the points of a curve are, for titles."""
    return "rule" if set(times) <= set(RULES) else "time of day"


def curves_in(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """As (day, time)."""
    return np.array([columns[_PREFIX + time] for time in times_in(columns)]).T


def repeats_the_close(curves: np.ndarray) -> bool:
    """Whether first returns repeat much of the previous close, as those of day-over-day curves do.

    For a table that does not say its kind. Signs are compared, so that no wild days decide it.
    """
    days, times = curves.shape
    signs = np.sign(curves[:, [0, -1]] - np.median(curves[:, [0, -1]], axis=0))
    return times > 1 and bool(signs[1:, 0] @ signs[:-1, 1] > 0.2 * days + 2 * np.sqrt(days))


def at_time(sample: Sample, time: str) -> Sample:
    """The returns up to one time of day, as a daily series."""
    return Sample(sample.frame[_PREFIX + time].to_frame("returns"))


def _is_intraday(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex) and index.normalize().nunique() < index.nunique()
