"""A realized measure beside the returns: its source, its units, and the days that lack it.

A file gives it in a column, by its daily bars, or by its intraday prices.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from bayesgarch.data import measures
from bayesgarch.data.bars import USUAL_RANGE, bars_in
from bayesgarch.data.files.vocabulary import BAR_ROLES
from bayesgarch.data.frames import as_series
from bayesgarch.data.gate import returns_sample
from bayesgarch.data.joining import joined
from bayesgarch.data.log import ReadLog
from bayesgarch.data.quality import is_missing_code
from bayesgarch.data.reading import Reading
from bayesgarch.data.sample import Origin, Sample
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.hooks import Columns, Named, observe_distribution
from bayesgarch.modelling.parameters import Number
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.numerics import winsorised
from bayesgarch.support.wording import count, label

LEAST_MEASURES = 30
_MISSING = "data.missing_measure"
# The ratio to the usual measure, either way, from which one day's may be a fault of the data.
_ODD = np.log(20)
_USUAL_INTRADAY = "rv"


class Units(NamedTuple):
    """factor * measure ** power is a variance in the squared units of the returns."""

    power: int
    factor: float
    share: float

    def note(self) -> Finding:
        kind = "a volatility, and squared" if self.power == 2 else "a variance"
        scaled = "" if self.factor == 1 else f", then multiplied by {self.factor:g}"
        return Finding.note(
            "data.measure_units",
            f"Took the realized measure to be {kind}{scaled}; it averages {self.share:.2f} of the "
            "squared returns. --set measure=variance or volatility changes that.",
        )


def infer_units(returns: np.ndarray, measure: np.ndarray, stated: str | None) -> Units:
    """A day's |return| grows as the root of a variance, and in step with a volatility."""
    returns, log_measure = winsorised(returns), np.log(measure)
    # The slope below is ruled by the days with the smallest measures.
    log_measure = np.clip(log_measure, *np.quantile(log_measure, [0.01, 0.99]))
    log_measure -= log_measure.mean()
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
    share = factor * np.mean(winsorised(measure) ** power) / np.mean(returns**2)
    return Units(power, factor, share)


def with_measure(sample: Sample, realized: Any, stated: str | None) -> Sample:
    """A sample that has its measure from bars needs none given. New days may come without."""
    if realized is not None:
        sample = with_positive(sample, realized, "realized", "the realized measure")
    elif "realized" not in sample.frame:
        if sample.earlier is None:
            raise InputError(
                "This model needs a realized measure. Give realized= (--realized COLUMN), or a "
                "file with open, high, low and close, or one of intraday prices."
            )
        text = "The new days have no realized measure, so it counts as missing on them."
        sample = replace(sample, frame=sample.frame.assign(realized=np.nan))
        return sample.noting(Finding.warning(_MISSING, text))
    if sample.earlier is not None:  # new days are read as the fit's were
        return sample
    if (known := sample.frame["realized"].count()) < min(LEAST_MEASURES, len(sample)):
        causes = (x.text for x in sample.findings if x.code in (_MISSING, "data.faulty_bars"))
        raise InputError(
            f"The realized measure is usable on only {known:,} of {len(sample):,} days. "
            f"{' '.join(causes)} Give other data, or choose a model of returns alone."
        )
    return sample.noting(units.note()) if (units := _units_in(sample, stated)) else sample


def _units_in(sample: Sample, stated: str | None) -> Units | None:
    """None if the days are too few to tell."""
    days = sample.frame[sample.frame["realized"].notna()]
    if len(days) < LEAST_MEASURES or not days["returns"].any():
        return None
    return infer_units(days["returns"].to_numpy(), days["realized"].to_numpy(), stated)


def with_positive(sample: Sample, values: Any, column: str, what: str) -> Sample:
    """A day on which the value is absent, zero or negative keeps its return, beside NaN."""
    sample = joined(sample, as_series(values, what).to_frame(column), what, gaps=True)
    given = sample.frame[column].to_numpy()
    usable = np.isfinite(given) & (given > 0) & ~is_missing_code(given)
    sample = replace(sample, frame=sample.frame.assign(**{column: np.where(usable, given, np.nan)}))
    if usable.all():
        return sample
    days = sample.frame.index[~usable]
    text = (
        f"{what.capitalize()} counts as missing on {count(len(days), 'day')} of {len(usable):,}, "
        f"where it is absent, zero or negative: {_listed(days)}."
    )
    return sample.noting(Finding.note(_MISSING, text, days[0]))


def learn_units(columns: Columns, stated: str | None) -> Units:
    known = ~np.isnan(measure := columns["realized"])
    if not known.any():
        raise InputError("The realized measure is missing on every fitted day. Fit later days.")
    if np.ptp(measure[known]) == 0:
        raise InputError("The realized measure is constant. Check that the column is right.")
    return infer_units(columns["returns"][known], measure[known], stated)


def usable_logs(columns: Columns, power: float, factor: float) -> np.ndarray:
    """ln x as a variance, with NaN where it is odd: far from the days before, for no reason.

    A large return, on that day or just before, is reason for a large measure.
    """
    logs = np.log(factor) + power * np.log(columns["realized"])
    usual = pd.Series(logs).rolling(21, min_periods=1).median().to_numpy()
    squares = pd.Series(columns["returns"] ** 2 / np.exp(usual))
    allowed = np.log1p(squares.ewm(alpha=0.15).mean().shift(fill_value=0)) + squares / 4
    return np.where((logs < usual - _ODD) | (logs > usual + _ODD + allowed), np.nan, logs)


def noting_odd_days(sample: Sample, stated: str | None) -> Sample:
    if not (units := _units_in(sample, stated)):
        return sample
    logs = usable_logs(sample.columns(), units.power, units.factor)
    if (days := sample.frame.index[sample.frame["realized"].notna() & np.isnan(logs)]).empty:
        return sample
    text = (
        f"The realized measure counts as missing on {count(len(days), 'day')}, where it is far "
        f"from those before and the returns do not explain it: {_listed(days)}."
    )
    return sample.noting(Finding.note("data.odd_measure", text, days[0]))


def is_missing(columns: Columns) -> np.ndarray:
    """1 on a real day without its measure. A day yet to be simulated will have one."""
    return 1.0 * (np.isnan(columns["realized"]) & ~np.isnan(columns["returns"]))


def observe_measure(
    distribution: Distribution, expected: Number, sd: Number, day: Named, **shape: Number
) -> None:
    """The log measure in a PyMC graph. A day without one adds nothing to the density."""
    days, weight = {"log_measure": day["source"]}, 1 - day["missing"]
    observe_distribution("log_measure", distribution, expected, sd, shape, days, weight)


def _listed(days: pd.Index) -> str:
    first = ", ".join(str(label(days, position)) for position in range(min(len(days), 3)))
    return first + (f" and {len(days) - 3:,} more, to {label(days, -1)}" if len(days) > 3 else "")


class Found(NamedTuple):
    """`realized` is a series, the name of an estimator for the `bars`, or None."""

    sample: Sample
    realized: pd.Series | str | None = None
    bars: pd.DataFrame | None = None


def found_in(reading: Reading, realized: str | None, after: Sample | None) -> Found:
    """`realized` names a column or a measure to compute. Without it, the file decides."""
    if reading.input == "positive":
        return Found(returns_sample(reading.values, "positive"))  # which refuses them
    wanted = (realized or "").strip().lower().replace("-", "_")
    is_intraday = measures.is_intraday(reading.table.index)
    bars = _bars_of(reading) if reading.input == "prices" and not is_intraday else None
    is_computed = wanted in (*measures.RANGE, *measures.INTRADAY)
    if realized and (not is_computed or wanted in map(str.lower, reading.table)):
        return Found(reading.sample, column_of(reading, realized, after), bars)
    if is_intraday and reading.input == "prices":
        days = _of_intraday(reading.table[reading.column], wanted, after)
        return Found(reading.credited(days.sample), days.realized)
    # A range is no substitute for the realized variance that a fit was made with.
    if bars is not None and not (after and after.origin.measure in measures.INTRADAY):
        return Found(reading.sample, wanted or USUAL_RANGE, bars)
    if realized and after is None:
        raise InputError(
            f"This file has no column {realized!r}, and neither bars nor intraday prices to "
            f"compute it from. Its columns are: {', '.join(reading.table)}."
        )
    return Found(reading.sample)


def _bars_of(reading: Reading) -> pd.DataFrame | None:
    """Columns that only have the headers of bars count too, so that their faults are named."""
    if reading.roles.keys() >= set(BAR_ROLES):
        return reading.bars()
    named = bars_in(reading.table)
    return named[1] if named else None


def header_for(kind: str, given: str | None, after: Sample | None) -> str | None:
    """The column that the user names, or else the one that was found for the fit."""
    return given or (after.origin.found.get(kind) if after else None)


def column_of(reading: Reading, header: str, after: Sample | None) -> pd.Series | None:
    """A later file need not have a column that the fit was made with."""
    origin = after.origin if after else Origin()
    was_used = header in (*origin.options.values(), *origin.found.values())
    if was_used and header.strip().casefold() not in map(str.casefold, reading.table):
        return None
    return reading.columns([header]).iloc[:, 0]


def as_days(data: Any, further: dict[str, Any], after: Sample | None) -> tuple[Any, dict[str, Any]]:
    """Intraday prices that come without a measure become days with one. Other data stay."""
    made = after.origin.measure if after else None
    name = further.get("realized")
    are_prices = made in measures.INTRADAY if after else further.get("input") == "prices"
    if not (are_prices and isinstance(data, pd.Series) and isinstance(name, str | None)):
        return data, further
    if not measures.is_intraday((prices := as_series(data, "the prices")).index):
        return data, further
    sample, realized, _ = _of_intraday(prices, name or made, after)
    return sample, further | {"input": None, "realized": realized}


def _of_intraday(prices: pd.Series, name: str | None, after: Sample | None) -> Found:
    """The returns from each day's last price to the next, with a measure of the day."""
    prices, name, log = prices.dropna(), name or _USUAL_INTRADAY, ReadLog()
    table = measures.measures_by_day(prices, log)
    if name not in measures.INTRADAY:
        known = ", ".join(measures.INTRADAY)
        raise InputError(f"Intraday prices cannot give {name}. Choose from: {known}.")
    history = after.history() if after else None
    sample = returns_sample(measures.daily_closes(prices), "prices", after=history)
    return Found(sample.noting(*log, used(name), measure=name), table[name])


def used(name: str) -> Finding:
    text = f"Used {measures.TITLES[name]} as the realized measure; --realized changes that."
    return Finding.note("data.measure", text)
