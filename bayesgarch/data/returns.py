"""Prices and levels become returns: by themselves, or following on from the last that a fit saw."""

import numpy as np
import pandas as pd

from bayesgarch.data.alignment import placed_after, repeated_values
from bayesgarch.data.indexes import has_one_row_a_day, is_dated
from bayesgarch.data.log import ReadLog
from bayesgarch.data.prices import NOUNS, ROUNDING, UNITS, History, steps_of
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

# In standard deviations of the returns. More is not the rest of an unfinished day.
_MOST_REVISED = 5.0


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
                return steps
            revision = 0.0 if last is None else _revision(values[0], last, kind, after)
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


def _revision(given: float, last: float, kind: str, after: History) -> float:
    """What the last price, given anew, adds to the fit's last return."""
    change, own = steps_of(np.array([last, given]), kind)[0], after.returns
    size, fitted = abs(change) / own.std(), own.iloc[-1]
    if kind == "prices" and abs(abs(change) / 100 - np.log(100)) < 0.01:
        return 0.0  # the same price in pence
    if size > _MOST_REVISED and abs(fitted + change) > abs(fitted):
        raise InputError(
            f"The {NOUNS[kind]} of {after.last_day} was revised: {given:.8g} differs from the "
            f"fitted data, which had {last:.8g}. If it was wrong, or if all earlier {kind} were "
            f"adjusted, as for a split, include one more earlier {NOUNS[kind]} to show that."
        )
    return change if size > ROUNDING else 0.0
