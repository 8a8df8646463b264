"""Daily bars beside the returns: which of them can be believed, and what those say."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data import bar_rules, measures
from bayesgarch.data.bar_rules import MONTH, Bars
from bayesgarch.data.indexes import is_daily, is_dated
from bayesgarch.data.joining import matched, on_labels_of
from bayesgarch.data.log import ReadLog
from bayesgarch.data.reading import Reading
from bayesgarch.data.sample import Sample
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label

USUAL_RANGE = "garman_klass"


def bars_of(reading: Reading) -> pd.DataFrame | None:
    """Columns that only have the headers of bars count too, so that their faults are named."""
    if reading.input != "prices" or measures.is_intraday(reading.table.index):
        return None
    return measures.bars_in(reading.table, reading.roles)


def of_reading(reading: Reading) -> Sample:
    """The sample, with its bars if it has daily ones."""
    bars = bars_of(reading)
    return reading.sample if bars is None else with_bars_if_usable(reading.sample, bars)


def with_bars_if_usable(sample: Sample, bars: object) -> Sample:
    """As `with_bars`, for bars that nobody asked for: a note takes the place of an error."""
    doubt = "They are not daily ones."
    if is_daily(sample.frame.index) or not is_dated(sample.frame.index):
        try:
            return with_bars(sample, bars)
        except InputError as error:
            doubt = str(error)
    return sample.noting(Finding.note("data.unused_bars", f"The bars were left out. {doubt}"))


def with_bars(sample: Sample, bars: object, estimator: str = USUAL_RANGE) -> Sample:
    """With the columns "realized", a range estimator, and "night", the return up to the open.

    Both are NaN on a day whose bar is faulty. The night is the return less the day's own move, so
    it is adjusted whenever the returns are. A last day that has only just begun is left out.
    """
    if estimator not in measures.RANGE:
        raise InputError(f"Bars cannot give {estimator}. Choose from: {', '.join(measures.RANGE)}.")
    given, in_percent = _beside(sample, bars, log := ReadLog())
    days, as_is = sample.frame.index, sample.origin.as_is
    if not as_is and bar_rules.are_not_daily(given):
        raise InputError(
            "The highs and lows lie too far apart for the returns, like those of a year. Give each "
            "day's own, or model the closes alone."
        )
    used, is_ahead = (given, np.zeros(0)) if as_is else bar_rules.realigned(given)
    rules, own = bar_rules.EMPTY if as_is else bar_rules.RULES, slice(-len(days), None)
    faults = np.select([rule.applies(used)[own] for rule in rules], range(len(rules)), -1)
    faults[np.isnan(used.returns[own])] = -1
    measure = measures.range_estimates(used.open, used.high, used.low)[estimator][own]
    night = np.where(faults < 0, (used.returns + used.open)[own] / in_percent, np.nan)
    measure = np.where(~np.isnan(night) & (measure > 0), measure, np.nan)
    columns = sample.columns() | {"realized": measure, "night": night}  # quicker than `assign`
    sample = replace(
        sample, frame=pd.DataFrame(np.transpose([*columns.values()]), days, [*columns])
    )

    rows = np.transpose([given.returns, given.open, given.high, given.low, given.volume])
    if not as_is and len(days) > max(sample.known, 1) and bar_rules.is_unfinished(used):
        text = f"Left out {label(days, -1)} as unfinished: its bar is that of the first minutes."
        log.note("mended.unfinished", text, days[-1])
        sample = sample.only(np.arange(len(days)) < len(days) - 1)
        faults, rows = faults[:-1], rows[:-1]
    log += _of_realigned(days, is_ahead[own]) + _of_faults(sample, faults)
    latest = [[None if math.isnan(x) else x for x in row] for row in rows[-MONTH:].tolist()]
    return sample.noting(*log, percent_per_unit=in_percent, last_bars=latest)


def _beside(sample: Sample, bars: object, log: ReadLog) -> tuple[Bars, float]:
    """The bars of the sample's days, after a fit's latest; and the percent in a unit of returns."""
    table = on_labels_of(sample, measures.bar_table(bars), "the bars", log)
    volume = table["volume"].to_numpy() if "volume" in table else np.full(len(table), np.nan)
    columns = np.vstack([*measures.bar_logs(table), volume])
    changes, *shapes = matched(sample, table.index, columns, "the bars")
    in_percent = _percent_per_unit(sample, changes)
    returns = in_percent * sample.observed.to_numpy()
    _require_same_asset(returns, changes)
    latest = (sample.fitted and sample.fitted.origin.last_bars) or ()
    earlier = np.array(latest[: max(len(latest) - sample.known, 0)], float).reshape(-1, 5)
    return Bars(*np.c_[earlier.T, [returns, *shapes]]), in_percent


def _percent_per_unit(sample: Sample, changes: np.ndarray) -> float:
    """As the unit was stated, or as it was in the fit, or else as the bars' own closes show it."""
    if sample.unit == "levels":
        raise InputError("Bars go with the returns of prices, and these are changes of a level.")
    stated = {"percent": 1.0, "fraction": 100.0}.get(sample.unit or "")
    if known := stated or (sample.fitted or sample).origin.percent_per_unit:
        return known
    pairs = np.abs([changes, sample.observed])
    sizes = pairs[:, ~np.isnan(pairs).any(axis=0)].sum(axis=1)
    return 100.0 ** round(np.log10(sizes[0] / sizes[1]) / 2) if sizes.min() > 0 else 1.0


def _require_same_asset(returns: np.ndarray, changes: np.ndarray) -> None:
    """Splits, dividends and simple returns leave most days nearly alike."""
    both = ~np.isnan(changes + returns) & (returns != 0)
    gaps, sizes = np.abs(returns - changes)[both], np.abs(returns[both])
    if both.sum() >= 20 and np.median(gaps) > np.median(sizes) / 5:
        raise InputError(
            "The returns do not follow the closes of the bars. Give the bars of the same asset, "
            "and model its close."
        )


def _of_realigned(days: pd.Index, is_ahead: np.ndarray) -> list[Finding]:
    if not is_ahead.any():
        return []
    span = days[is_ahead]
    text = (
        f"Moved the highs and lows of {label(span, 0)} to {label(span, -1)} on by a day: each "
        "close equals its open, and the range leads to the next close."
    )
    code = "mended.alignment" if is_ahead[-MONTH:].any() else "data.alignment"
    return [Finding.note(code, text, span[-1])]


def _of_faults(sample: Sample, faults: np.ndarray) -> list[Finding]:
    """All faults are counted. Recent ones would move today's figure, and so are named."""
    log, days, kinds = ReadLog(), sample.frame.index, []
    for number, rule in enumerate(bar_rules.RULES):
        places = np.flatnonzero(faults == number)
        kinds += [f"{len(places):,} with {rule.fault}"] if places.size else []
        recent = places[places >= max(len(days) - rule.days, sample.known)]
        if recent.size:
            text = f"The bar counts as missing on {latest_of(days[recent])}, with {rule.fault}."
            log.note("mended.bar", text, days[recent[-1]])
    if kinds:
        lost = count(np.count_nonzero(faults >= 0), "day")
        text = f"The bar counts as missing on {lost} of {len(days):,}: {', '.join(kinds)}."
        log.note("data.faulty_bars", text)
    return log


def latest_of(days: pd.Index) -> str:
    """The last three, and how many came before."""
    latest = ", ".join(str(label(days, place)) for place in range(-min(len(days), 3), 0))
    return latest + (f" and {count(len(days) - 3, 'earlier day')}" if len(days) > 3 else "")
