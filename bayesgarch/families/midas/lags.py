"""Puts beside each day the regressor's values that were final and published by then."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data.files.records import ReadLog
from bayesgarch.data.indexes import calendar_days, is_dated, labels_ahead, spacing_in_days
from bayesgarch.data.sample import Sample
from bayesgarch.families.midas.periods import Regressor, in_words, numbered
from bayesgarch.inference.pipeline import LEAST_DAYS
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import count, label

ORIGIN = "midas"
USUAL_LAGS = {"day": 22, "week": 52, "month": 12}
# A daily regressor may have holidays of its own.
_LONGEST_HOLIDAY = 4


def lag_columns(lags: int) -> list[str]:
    return [f"midas:lag {k}" for k in range(1, lags + 1)]


def with_lags(
    sample: Sample, given: Regressor, earlier: Regressor | None, lags: int, delay: int
) -> Sample:
    """In an update, `earlier` holds the last values that the fit has seen."""
    if not is_dated(sample.frame.index):
        raise InputError("GARCH-MIDAS matches its regressor by date. Index the returns by date.")
    account, period = ReadLog(), given.period
    regressor = _after(earlier, given, account) if earlier else given
    if regressor.values.empty:
        raise InputError(f"{regressor.title} has no values. Choose another.")
    traded = numbered(_days_around(sample), period)
    grid, own = _grid(regressor, traded), traded[-len(sample) - 1 :]
    # For each day and the one after the last, the places in the grid of its lags.
    places = np.searchsorted(grid.index, own)[:, None] - delay - np.arange(1, lags + 1)
    has_history = places[:, -1] >= 0
    _require_enough(sample, regressor, has_history[:-1], lags + delay, account, earlier is not None)
    sample, places = sample.only(has_history[:-1]), places[has_history]
    values = _filled(regressor, grid, places[:-1], account).to_numpy()[places]

    known = len(values) - int(np.isnan(values[-1]).any())
    if known < len(values):
        account.warnings.append(
            f"{regressor.title} has no value for {in_words(grid.index[places[-1, 0]], period)}, so "
            "forecasts keep the last day's long-run part. If values come out late, state a delay."
        )
    table = pd.DataFrame(values[:known], columns=lag_columns(lags))
    days, future = table[: len(sample)].set_axis(sample.frame.index), table[len(sample) :]
    # What an update needs: the last day's lags, and a week more to bridge a holiday.
    kept = regressor.values.loc[grid.index[places[-2, -1]] - 7 : own[-2]]
    return replace(
        sample,
        frame=pd.concat([sample.frame, days], axis=1),
        future=future.reset_index(drop=True),
        notes=(*sample.notes, *account.notes),
        warnings=(*sample.warnings, *account.warnings),
        origin=sample.origin | {ORIGIN: replace(regressor, values=kept).record(), "held": True},
    )


def _days_around(sample: Sample) -> np.ndarray:
    """Its days, after those of the fit that they continue, and then the next one."""
    days = calendar_days(sample.frame.index)
    before = days[:0] if sample.earlier is None else calendar_days(sample.earlier)
    days = np.r_[before[before < days[0]], days]
    dates = pd.DatetimeIndex(np.unique(days))
    if len(dates) > 3 and spacing_in_days(dates) > _LONGEST_HOLIDAY:
        raise InputError(
            "GARCH-MIDAS is for daily returns. These span a week or more, so a period of the "
            "regressor could end within one. Use daily data, or gjr-t with variance_exog."
        )
    following = pd.Index(labels_ahead(dates, [1]))
    return np.r_[days, calendar_days(following) if is_dated(following) else days[-1:]]


def _after(earlier: Regressor, given: Regressor, account: ReadLog) -> Regressor:
    old, new = earlier.values.align(given.values, join="inner")
    if (revised := ~np.isclose(old, new, 1e-6, 0)).any():
        account.warnings.append(
            f"{earlier.title} was revised for {in_words(old.index[revised][0], given.period)}. The "
            "fit keeps the old value; fit afresh to use the new one."
        )
    return replace(earlier, values=earlier.values.combine_first(given.values))


def _grid(regressor: Regressor, own: np.ndarray) -> pd.Series:
    """The periods that count, from the regressor's first on. One without a value is NaN.

    Weekends, and periods in which the market was shut, do not count unless they have a value.
    """
    numbers = regressor.values.index.to_numpy()
    wanted = np.union1d(numbers, own[own >= numbers[0]])
    if regressor.period != "day":
        wanted = np.union1d(wanted, np.arange(numbers[0], own[0]))
    return regressor.values.reindex(wanted)


def _require_enough(
    sample: Sample,
    regressor: Regressor,
    usable: np.ndarray,
    periods: int,
    account: ReadLog,
    is_update: bool,
) -> None:
    if usable[sample.known :].all():
        return
    index, period, lost = sample.frame.index, regressor.period, int((~usable).sum())
    begins = f"{regressor.title} begins with {in_words(regressor.values.index[0], period)}"
    needs = f"a day needs {count(periods, period)} of it"
    if usable.sum() < LEAST_DAYS or is_update:
        raise InputError(
            f"{begins}, and {needs}. That leaves {count(usable.sum(), 'day')} of the returns, "
            f"which end on {label(index, -1)}. Give a longer regressor, or fewer lags."
        )
    is_late = regressor.values.index[0] > numbered(calendar_days(index[:1]), period)[0] + 1
    (account.warnings if is_late else account.notes).append(
        f"{begins}, and {needs}, so the {count(lost, 'day')} before {label(index, lost)} "
        f"{'was' if lost == 1 else 'were'} left out."
    )


def _filled(regressor: Regressor, grid: pd.Series, used: np.ndarray, account: ReadLog) -> pd.Series:
    """The grid, once the values that the days need are there."""
    needed, period = slice(0, used.max() + 1), regressor.period
    filled = grid.copy()
    if period == "day":
        filled.iloc[needed] = grid.iloc[needed].ffill(limit=_LONGEST_HOLIDAY)
    is_used = (np.arange(len(grid)) >= used.min()) & (np.arange(len(grid)) <= used.max())
    missing, lacking = (np.flatnonzero(each.isna() & is_used) for each in (grid, filled))
    if lacking.size:
        first = grid.iloc[: lacking[0]].last_valid_index()
        start = grid.index[grid.index > first][0]
        cure = "Fill the gap, or leave those days out"
        if start > regressor.values.index[-1]:
            cure = (
                "Extend it, end the returns earlier, or state a delay if its values come out late"
            )
        more = f", nor for {count(missing.size - 1, f'other {period}')}" if missing.size > 1 else ""
        raise InputError(
            f"{regressor.title} has no value for {in_words(start, period)}{more}. {cure}."
        )
    if missing.size:
        account.warnings.append(
            f"{regressor.title} has no value on {count(missing.size, 'day')}, such as "
            f"{in_words(grid.index[missing[0]], period)}. The value before was used."
        )
    return filled
