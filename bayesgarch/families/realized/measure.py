"""A realized measure beside the returns: where it comes from, and what units it is in."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from bayesgarch.data import measures
from bayesgarch.data.frames import as_series
from bayesgarch.data.joining import joined
from bayesgarch.data.reading import read
from bayesgarch.data.sample import Sample, read_sample, returns_sample, sample_in, with_account
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

_DEFAULT_RANGE, _DEFAULT_INTRADAY = "garman_klass", "rv"


class Units(NamedTuple):
    """factor * measure ** power is a variance in the squared units of the returns."""

    power: int
    factor: float
    share: float

    def __str__(self) -> str:
        kind = "a volatility, and squared" if self.power == 2 else "a variance"
        scaled = "" if self.factor == 1 else f", then multiplied by {self.factor:g}"
        return (
            f"Took the realized measure to be {kind}{scaled}; it averages {self.share:.2f} of the "
            "squared returns. --set measure=variance or volatility changes that."
        )


def infer_units(returns: np.ndarray, measure: np.ndarray, stated: str | None) -> Units:
    """A day's |return| grows as the root of a variance, and in step with a volatility."""
    log_measure = np.log(measure) - np.log(measure).mean()
    if stated is None:
        slope = minimize_scalar(
            lambda b: logsumexp(-b * log_measure, b=np.abs(returns)),
            bounds=(0, 3),
            method="bounded",
        ).x
        # Halfway between 1/2 and 1 in ratio, so that a measure and its root are read alike.
        stated = "volatility" if slope > 0.5**0.5 else "variance"
    power = 2 if stated == "volatility" else 1
    # Upper quartiles, since one wild day can rule a mean. That of a normal |z| is 1.15.
    typical_square = (np.quantile(np.abs(returns), 0.75) / 1.15) ** 2 or np.mean(returns**2)
    factor = 100.0 ** -round(np.log10(np.quantile(measure, 0.75) ** power / typical_square) / 2)
    return Units(power, factor, factor * np.mean(measure**power) / np.mean(returns**2))


def with_measure(sample: Sample, realized: Any, stated: str | None) -> Sample:
    if realized is None:
        raise InputError(
            "This model needs a realized measure. Give realized= (--realized COLUMN), or a file "
            "with open, high, low and close, or one of intraday prices."
        )
    measure = as_series(realized, "the realized measure")
    sample = joined(sample, measure.to_frame("realized"), "the realized measure")
    values = sample.frame["realized"]
    if (values <= 0).any():
        raise InputError(
            f"The realized measure is zero or negative on {_listed(values.index[values <= 0])}. "
            "Its logarithm is modelled: drop those days, or correct them."
        )
    if sample.earlier is not None:  # new days are read as the fit's were
        return sample
    if len(sample) < 30 or not sample.observed.any():
        return sample
    units = infer_units(sample.observed.to_numpy(), values.to_numpy(), stated)
    return replace(sample, notes=(*sample.notes, str(units)))


def read_with_measure(
    prepare: Callable[..., Sample],
    source: Any,
    realized: str | None = None,
    after: Sample | None = None,
    **options: Any,
) -> Sample:
    """`realized` names a column or a measure to compute. Without it, the file decides."""
    history = after.history() if after else None
    reading = read(source, after=history, beside=[realized or ""], **options)
    wanted = (realized or "").strip().lower().replace("-", "_")
    computed = wanted in (*measures.RANGE, *measures.INTRADAY)
    if realized and (not computed or wanted in map(str.lower, reading.table)):
        return read_sample(prepare, reading, realized=realized, after=after)

    if measures.is_intraday(reading.table.index) and reading.input == "prices":
        prices = reading.table[reading.column].dropna()
        table, name = measures.intraday_measures(prices), wanted or _DEFAULT_INTRADAY
        sample = returns_sample(measures.daily_closes(prices), "prices", after=history)
    elif {"open", "high", "low", "close"} <= reading.roles.keys() and reading.input == "prices":
        table = measures.range_measures(reading.bars())
        name, sample = wanted or _DEFAULT_RANGE, sample_in(reading, history)
    else:
        return prepare(reading.values, input="returns")  # which says what is missing
    if name not in table:
        raise InputError(f"This file cannot give {name}. Choose from: {', '.join(table)}.")

    measure = table[name].reindex(sample.frame.index)
    usable = measure > 0
    notes, doubts = (list(table.attrs.get(each, ())) for each in ("notes", "warnings"))
    if not usable.any():
        raise InputError(f"The file's prices give no {name} on any day. Use --realized COLUMN.")
    if not usable.all():
        days = _listed(measure.index[~usable])
        doubts.append(f"The prices give no positive measure on {days}, so those days were dropped.")
    sample = prepare(sample.only(usable.to_numpy()), realized=measure[usable])
    notes.append(f"Used {measures.TITLES[name]} as the realized measure; --realized changes that.")
    sample = replace(sample, notes=(*notes, *sample.notes), warnings=(*sample.warnings, *doubts))
    return with_account(sample, reading)


def _listed(days: pd.Index) -> str:
    first = ", ".join(str(label(days, position)) for position in range(min(len(days), 5)))
    return first + (f" and {len(days) - 5:,} more, to {label(days, -1)}" if len(days) > 5 else "")
