"""Daily bars beside the returns: which of them can be believed, and what those say."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data import measures
from bayesgarch.data.files.vocabulary import BAR_ROLES, PRICE_ROLES, role_of
from bayesgarch.data.joining import joined
from bayesgarch.data.log import ReadLog
from bayesgarch.data.sample import Sample
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count

USUAL_RANGE = "garman_klass"
# In percent. It is more than the rounding of adjusted prices, and less than any tick.
_SAME_PRICE = 2e-4
# A range under this share of the day's return says nothing: a price limit or a halt cut it short.
_CUT_SHORT = 0.05
# The first that applies to a day is the one that is counted.
_FAULTS = (
    "no whole bar",
    "a high equal to the low",
    "an open or close outside the range",
    "an open equal to the last close",
    "almost no range beside the return, as at a price limit",
)


def bars_in(data: object) -> tuple[pd.Series, pd.DataFrame] | None:
    """The closes, adjusted if there are such, and the bars, if `data` is a table of them."""
    if not isinstance(data, pd.DataFrame) or not data.columns.is_unique:
        return None
    roles = [role_of(str(header)) for header in data]
    headers = {role: x for role, x in zip(roles, data, strict=True) if roles.count(role) == 1}
    closes = [headers[role] for role in PRICE_ROLES if role in headers]
    if not closes or not headers.keys() >= {"open", "high", "low"}:
        return None
    unadjusted = closes[1] if "adjusted close" in headers and len(closes) > 1 else closes[0]
    bars = data[[headers["open"], headers["high"], headers["low"], unadjusted]]
    return data[closes[0]], bars.set_axis(list(BAR_ROLES), axis=1)


def with_bars(sample: Sample, bars: object, estimator: str = USUAL_RANGE) -> Sample:
    """With the columns "realized", a range estimator, and "night", the return up to the open.

    Both are NaN on a day whose bar is faulty. The night is the return less the day's own move, so
    it is adjusted whenever the returns are.
    """
    if not isinstance(bars, pd.DataFrame):
        raise InputError("Give the bars as a table with open, high, low and close.")
    if estimator not in measures.RANGE:
        raise InputError(f"Bars cannot give {estimator}. Choose from: {', '.join(measures.RANGE)}.")
    found, log = bars_in(bars), ReadLog()
    logs = measures.bar_logs(found[1] if found else bars, log)
    ends, ranges = logs[["open", "close"]], measures.range_measures(logs)
    excess = np.maximum(ends.max(axis=1) - logs["high"], logs["low"] - ends.min(axis=1))
    facts = {
        "measure": ranges[estimator],
        "move": logs["close"] - logs["open"],
        "width": (logs["high"] - logs["low"]).abs(),
        "excess": excess,
        "change": ranges["return"],
    }
    whole = joined(sample, pd.DataFrame(facts), "the bars", gaps=True)
    day = whole.frame
    in_percent = _percent_per_unit(sample, day["change"])
    returns = in_percent * sample.observed
    _require_same_asset(returns, day["change"])
    gap = np.fmin((returns - day["move"]).abs(), (day["change"] - day["move"]).abs())
    is_stale = gap < _SAME_PRICE
    is_outside, is_cut = day["excess"] > _SAME_PRICE, day["width"] < _CUT_SHORT * returns.abs()
    faults = np.select(
        [day["measure"].isna(), day["width"] == 0, is_outside, is_stale, is_cut],
        range(1, 1 + len(_FAULTS)),
    )
    frame = sample.frame.assign(
        realized=np.where((faults == 0) & (day["measure"] > 0), day["measure"], np.nan),
        night=np.where(faults == 0, (returns - day["move"]) / in_percent, np.nan),
    )
    findings = (*whole.findings, *log.warned, *_counted(faults))
    return replace(sample, frame=frame).noting(*findings, percent_per_unit=in_percent)


def _percent_per_unit(sample: Sample, changes: pd.Series) -> float:
    """As the unit was stated, or as it was in the fit, or else as the bars' own closes show it."""
    if sample.unit == "levels":
        raise InputError("Bars go with the returns of prices, and these are changes of a level.")
    stated = {"percent": 1.0, "fraction": 100.0}.get(sample.unit or "")
    if known := sample.origin.percent_per_unit or stated:
        return known
    sizes = changes.abs().sum(), sample.observed[changes.notna()].abs().sum()
    return 100.0 ** round(np.log10(sizes[0] / sizes[1]) / 2) if min(sizes) > 0 else 1.0


def _require_same_asset(returns: pd.Series, changes: pd.Series) -> None:
    """Splits, dividends and simple returns leave most days nearly alike."""
    both = changes.notna() & (returns != 0)
    if (
        both.sum() >= 20
        and (returns - changes)[both].abs().median() > returns[both].abs().median() / 5
    ):
        raise InputError(
            "The returns do not follow the closes of the bars. Give the bars of the same asset, "
            "and model its close."
        )


def _counted(faults: np.ndarray) -> list[Finding]:
    counts = zip(np.bincount(faults, minlength=1 + len(_FAULTS))[1:], _FAULTS, strict=True)
    if not (kinds := [f"{days:,} with {fault}" for days, fault in counts if days]):
        return []
    days = count(int(np.count_nonzero(faults)), "day")
    text = f"The bar counts as missing on {days} of {len(faults):,}: {', '.join(kinds)}."
    return [Finding.note("data.faulty_bars", text)]
