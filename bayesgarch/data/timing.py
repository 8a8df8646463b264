"""When a further column was known, as the returns show it, and how it is moved to that day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample

# A rank correlation counts from so many standard errors, and from this size on.
_SIGNIFICANT, _LEAST_LIKENESS = 4.0, 0.1


def moves_with_returns(values: np.ndarray, returns: np.ndarray) -> bool:
    """Whether a day's value follows that day's return or its size, as a price or a quote does."""
    changes, sizes = np.diff(values), np.diff(np.abs(returns))
    signed = abs(_likeness(values, returns)), abs(_likeness(changes, returns[1:]))
    return max(*signed, _likeness(changes, sizes)) > 1.5


def days_early(values: np.ndarray, returns: np.ndarray) -> int:
    """1 if a measure or a quote tells of the next row's return, -1 if of the last one's, or 0.

    It rises on the day that the return grows in size. A quote also follows the return's sign, and
    if it does so for the next day's, by more than the
    returns echo themselves, it was taken in a later time zone.
    """
    changes, returns, sizes = np.diff(np.log(values)), returns[1:], np.diff(np.abs(returns))
    own = max(_likeness(changes, sizes), 0)
    if _likeness(changes[:-1], sizes[1:]) > own + 1:
        return 1
    if _likeness(changes[1:], sizes[:-1]) > own + 1 and abs(_likeness(changes, returns)) < 1:
        return -1
    ranks = pd.Series(returns).rank()
    echo = ranks.autocorr() * _likeness(changes, returns) if ranks.nunique() > 2 else 0.0
    return int(abs(_likeness(changes[:-1], returns[1:]) - echo) > 1)


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The rank correlation, in units of the least that counts."""
    pairs = pd.DataFrame({"one": one, "other": other}).dropna()
    if len(pairs) < 10 or (pairs.nunique() < 2).any():
        return 0.0
    least = max(_SIGNIFICANT / np.sqrt(len(pairs)), _LEAST_LIKENESS)
    return float(pairs.corr("spearman").to_numpy()[0, 1] / least)


def shifted(sample: Sample, column: str, days: int) -> Sample:
    """With the column's values a day later (1) or earlier (-1).

    The last value is kept for the next update, whose first day it belongs to.
    """
    given, fitted, before = sample.frame[column].to_numpy(), sample.fitted, np.nan
    if fitted is not None and sample.known < 2:
        past = fitted.origin.pending.get(column), fitted.frame[column].iloc[-1]
        before = past[sample.known] or np.nan
    values = np.r_[before, given[:-1]] if days > 0 else np.r_[given[1:], np.nan]
    origin, pending = sample.origin, None if np.isnan(given[-1]) else float(given[-1])
    return replace(sample, frame=sample.frame.assign(**{column: values})).noting(
        shifts={**origin.shifts, column: days}, pending={**origin.pending, column: pending}
    )
