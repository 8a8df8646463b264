"""Bars, a realized measure and implied volatility become the columns beside the returns."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgarch.data import measures
from bayesgarch.data.bars import USUAL_RANGE, bars_in, with_bars
from bayesgarch.data.frames import as_series
from bayesgarch.data.gate import returns_sample
from bayesgarch.data.indexes import calendar_days, is_daily, is_dated
from bayesgarch.data.reading import Reading
from bayesgarch.data.sample import Sample
from bayesgarch.families.realized.measure import (
    LEAST_MEASURES,
    as_days,
    column_of,
    found_in,
    used,
    with_measure,
    with_positive,
)
from bayesgarch.support.errors import InputError

COLUMNS = ("realized", "night", "date", "implied")
# In `origin.measure`, where the measure is the user's own and not one that was computed.
_GIVEN = "given"


def unpacked(
    data: Any, further: dict[str, Any], after: Sample | None
) -> tuple[Any, dict[str, Any]]:
    """A table of bars as its closes, and intraday prices as days, each with its further data."""
    if found := bars_in(data):
        if further.get("bars") is not None:
            raise InputError("The data are a table of bars already. Remove bars=.")
        data, further = found[0], further | {"input": further.get("input") or "prices"}
        if not measures.is_intraday(as_series(data, "the bars").index):
            return data, further | {"bars": found[1]}
    return as_days(data, further, after)


def in_file(
    reading: Reading, realized: str | None, implied: str | None, after: Sample | None
) -> tuple[Sample, dict[str, Any]]:
    """The returns of a file, and the further data that `with_inputs` takes."""
    before = after.origin.measure if after else None
    computed = None if before == _GIVEN else before
    sample, measure, bars = found_in(reading, realized or computed, after)
    further = {"bars": bars, "realized": measure}
    if after is not None:
        is_other = before == _GIVEN and not realized
        further |= {"realized": None} if is_other or "realized" not in after.frame else {}
        further |= {} if "night" in after.frame else {"bars": None}
    quotes = column_of(reading, implied, after) if implied else None
    if quotes is not None and measures.is_intraday(quotes.index):
        raise InputError("Implied volatility goes with daily data. Remove --implied.")
    return sample, further | {"implied": quotes}


def with_inputs(
    data: Any,
    stated: str | None,
    *,
    input: str | None = None,
    bars: Any = None,
    realized: Any = None,
    implied: Any = None,
    earlier: Sample | None = None,
) -> Sample:
    """`realized` may name an estimator for the bars. Days after `earlier` may lack anything."""
    sample = returns_sample(data, input)
    before = earlier.origin.measure if earlier else None
    estimator = realized if isinstance(realized, str) else None
    if estimator and bars is None:
        raise InputError(f"realized={realized!r} needs bars. Give bars=, or the measure's values.")
    if bars is not None:
        if earlier and sample.unit is None:
            sample = sample.noting(percent_per_unit=earlier.origin.percent_per_unit)
        estimator = estimator or (before if before in measures.RANGE else USUAL_RANGE)
        sample = with_bars(sample, bars, estimator)
    if realized is not None and not isinstance(realized, str):
        sample = with_measure(sample, realized, stated)
        sample = sample.noting(measure=sample.origin.measure or before or _GIVEN)
    elif bars is not None and before not in (None, *measures.RANGE):
        sample = replace(sample, frame=sample.frame.assign(realized=np.nan))
    elif bars is not None:
        with_measure(sample, None, "variance")  # for its refusals
        sample = sample.noting(used(str(estimator)), measure=estimator)
    if implied is not None:
        sample = _with_implied(sample, implied)
    return _in_order(sample, earlier)


def _with_implied(sample: Sample, implied: Any) -> Sample:
    sample = with_positive(sample, implied, "implied", "the implied volatility")
    quotes = sample.frame["implied"].dropna()
    if sample.earlier is None and (len(quotes) < LEAST_MEASURES or quotes.nunique() < 2):
        raise InputError(
            f"The implied volatility has {quotes.nunique():,} different values on the days of the "
            "returns. Check that the column is right."
        )
    return sample


def _in_order(sample: Sample, earlier: Sample | None) -> Sample:
    """With the dates, by which jumps at the open come back, and all the columns of the fit."""
    frame, index = sample.frame, sample.frame.index
    has_dates = "date" in earlier.frame if earlier else "night" in frame and is_daily(index)
    if has_dates and is_dated(index):
        frame = frame.assign(date=calendar_days(index).astype(float))
    present = {*frame, *(earlier.frame if earlier else ())}
    if present.isdisjoint(COLUMNS):
        raise InputError(
            "This model needs bars, a realized measure or implied volatility. Give a file with "
            "open, high, low and close, or bars=, realized= or implied=. For closes alone, use "
            "component-egarch-skewt."
        )
    columns = ["returns", *(name for name in COLUMNS if name in present)]
    return replace(sample, frame=frame.reindex(columns=columns))
