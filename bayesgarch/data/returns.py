"""Prices and levels become returns: by themselves, or following on from the last that a fit saw."""

import numpy as np
import pandas as pd

from bayesgarch.data.alignment import placed_after, repeated_values
from bayesgarch.data.indexes import calendar_days, has_one_row_a_day, is_dated
from bayesgarch.data.log import ReadLog
from bayesgarch.data.mends import LONGEST_TICK
from bayesgarch.data.prices import NOUNS, ROUNDING, UNITS, History, steps_of
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

# In standard deviations of the returns. More is not the rest of an unfinished day.
_MOST_REVISED = 5.0
# And more is no adjustment for a dividend.
_MOST_ADJUSTED = 2.0


def returns_from(
    levels: pd.Series, kind: str, log: ReadLog, after: History | None = None
) -> pd.Series:
    """The percent log returns of prices, or the changes of levels, on the last rows of `levels`."""
    steps = steps_of(levels.to_numpy(), kind)
    if after is not None:
        steps = _following(levels, steps, kind, after, log)
    if not steps.size:
        raise InputError(
            f"There is only one {NOUNS[kind]} to use, at {label(levels.index, 0)}, and a return "
            "takes two. Give a longer series or period."
        )
    log.note(
        "data.returns",
        "Turned the prices into percent log returns."
        if kind == "prices"
        else "Took the changes of the levels, in their own units.",
    )
    returns = pd.Series(steps, levels.index[len(levels) - len(steps) :], name=levels.name)
    returns.attrs["unit"] = UNITS[kind]
    return returns


def _following(
    levels: pd.Series, steps: np.ndarray, kind: str, after: History, log: ReadLog
) -> np.ndarray:
    """`steps`, with the first new one measured from the fit's last day."""
    values, noun, own = levels.to_numpy(), NOUNS[kind], after.returns
    last = after.last if after.made_from == kind else None
    is_timed = is_dated(own.index) and is_dated(levels.index)
    if is_timed and has_one_row_a_day(own.index) and not has_one_row_a_day(levels.index):
        return steps  # a model that makes its days of intraday prices comes back with their closes
    labels = placed_after(own.index, levels.index)
    if labels is None:
        if repeated_values(own.to_numpy(), steps):
            return steps
        if len(values) > 1 and last in (None, values[0]):
            log.warn(
                "data.undated",
                f"The new {kind} have no dates, and the first was taken to be that of the fit's "
                f"last day, row {after.last_day}. Give dates to leave no doubt.",
            )
            return steps
        seen = 0
    else:
        seen = int((labels <= own.index[-1]).sum())
        if seen and labels[seen - 1] == own.index[-1]:
            if seen > 1:  # then the returns themselves are compared
                if _is_mended(labels[0], after):
                    steps[0] = own.get(labels[1], steps[0])
                return steps
            revision = 0.0 if last is None else _revision(values, last, kind, after, log)
            return np.r_[own.iloc[-1] + revision, steps]
        if seen == len(values) == 1:
            raise InputError(
                f"The new {noun} is for {label(labels, 0)}, but the fit already runs to "
                f"{after.last_day}. Pass the later days."
            )
        if seen == len(values):
            return steps
    if last is None:
        raise InputError(
            f"The fit does not hold the {noun} of its last day, {after.last_day}, so the first new "
            f"return would be lost. Include that day's {noun} in the new data; the updated fit "
            "will remember its own."
        )
    first = steps_of(np.array([last, values[seen]]), kind)
    return np.r_[steps[: max(seen - 1, 0)], first, steps[seen:]]


def _is_mended(day: pd.Timestamp, after: History) -> bool:
    """Whether the fit may have dropped or restored the price of this day, to which it has run."""
    index, findings = after.returns.index, after.sample.findings if after.sample else ()
    if not is_dated(index) or day < index[0]:
        return False
    latest = map(str, calendar_days(index[index <= day][-LONGEST_TICK:]))
    ticks = {each.date for each in findings if each.code == "mended.tick"}
    return day not in index or not ticks.isdisjoint(latest)


def _revision(given: np.ndarray, last: float, kind: str, after: History, log: ReadLog) -> float:
    """What the fit's last price, `given` anew before any later ones, adds to its last return."""
    change, own, noun = steps_of(np.array([last, given[0]]), kind)[0], after.returns, NOUNS[kind]
    size, fitted = abs(change) / own.std(), own.iloc[-1]
    is_in_pence = kind == "prices" and abs(abs(change) / 100 - np.log(100)) < 0.01
    if size <= ROUNDING or is_in_pence:
        return 0.0
    found = (
        f"The {noun} of {after.last_day} was revised: {given[0]:.8g} differs from the fitted "
        f"data, which had {last:.8g}."
    )
    cure = f"include one more earlier {noun} to show that."
    if size > _MOST_REVISED and abs(fitted + change) > abs(fitted):
        doubt = f"If it was wrong, or if all earlier {kind} were adjusted, as for a split"
        raise InputError(f"{found} {doubt}, {cure}")
    has_bars = after.sample is not None and "night" in after.sample.frame
    if change > 0 or size > _MOST_ADJUSTED or len(given) == 1 or has_bars or kind != "prices":
        return change
    text = f"{found} The next return is measured from the new one, as suits an adjustment for a "
    log.warn("data.revised", f"{text}dividend. If the old one was wrong, {cure}", own.index[-1])
    return 0.0
