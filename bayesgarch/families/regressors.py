"""Regressors, for any family that takes them. Those not known beforehand are lagged."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.frames import as_dates, as_frame
from bayesgarch.data.indexes import is_dated
from bayesgarch.data.joining import (
    joined,
    on_days,
    on_labels_of,
    require_common_days,
    require_values,
    with_rows,
)
from bayesgarch.data.log import ReadLog
from bayesgarch.data.sample import Sample
from bayesgarch.data.timing import moves_with_returns
from bayesgarch.modelling.hooks import Columns
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.limits import MAX_REGRESSORS
from bayesgarch.support.numerics import winsorised
from bayesgarch.support.wording import label, listing

_PREFIX = "exog:"
# A daily regressor may have holidays of its own, of so many days.
LONGEST_HOLIDAY = 4


def key(name: str) -> str:
    """A regressor's name among the series."""
    return _PREFIX + name


def with_regressors(sample: Sample, exog: Any) -> Sample:
    frame = as_frame(exog, "exog")
    for name, values in frame.items():
        if values.between(18e6, 21e6).all() and is_dated(as_dates(pd.Index(values), "exog")):
            raise InputError(
                f"The column {name!r} of exog holds dates. Make it the index, so that the rows "
                "are matched by date."
            )
    names = [name if isinstance(name, str) else f"x{i}" for i, name in enumerate(frame, start=1)]
    names = list(map(_plain_name, names))
    if len(set(names)) < len(names):
        raise InputError(f"Two regressors have the same name: {names}. Rename one.")
    if len(names) > MAX_REGRESSORS:
        raise InputError(f"{len(names)} regressors are past the limit of {MAX_REGRESSORS}.")
    frame.columns = [key(name) for name in names]
    rows = on_labels_of(sample, frame, "exog", log := ReadLog(), known_ahead=True)
    late = _not_known_beforehand(sample, rows)
    if len(late) < len(names):
        sample = joined(sample, frame.drop(columns=late), "exog", known_ahead=True)
    sample = _with_lagged(sample.noting(*log), rows[late]) if late else sample
    return replace(sample, frame=sample.frame[[sample.frame.columns[0], *frame]])


def is_named_known(sample: Sample, names: Sequence[str]) -> list[bool]:
    """Whether `known=` names each of these regressors, in any letter case."""
    stated = {
        _plain_name(name).strip().casefold(): name
        for name in sample.origin.options.get("known", ())
    }
    folded = [_plain_name(name).casefold() for name in names]
    for name in sorted(stated.keys() - folded):
        raise unknown("regressor in known=", stated[name], names)
    return [name in stated for name in folded]


def _not_known_beforehand(sample: Sample, rows: pd.DataFrame) -> list[str]:
    """Later values show that one is known, unless it is only a longer download of a market."""
    if sample.fitted is not None:
        return [name for name in rows if name in sample.fitted.origin.shifts]
    days, returns = sample.frame.index, sample.observed.to_numpy()
    beside = on_days(days, rows)
    later = rows[rows.index > days[-1]] if days.is_monotonic_increasing else rows[:0]
    named = is_named_known(sample, [name.removeprefix(_PREFIX) for name in rows])
    return [
        name
        for name, is_named in zip(rows, named, strict=True)
        if not (is_named or rows[name].nunique() <= 2 or rows[name].dropna().isin((-1, 0, 1)).all())
        and (not later[name].count() or moves_with_returns(beside[name].to_numpy(), returns))
    ]


def _with_lagged(sample: Sample, rows: pd.DataFrame) -> Sample:
    """Each day has the latest values of the days before, and so has tomorrow."""
    days, fitted, log = sample.frame.index, sample.fitted, ReadLog()
    start = rows[rows.index < days[0]][-1:] if days.is_monotonic_increasing else rows[:0]
    if fitted is None:
        require_common_days(sample, rows.index, "exog")
    elif sample.known < 2:
        start = pd.concat([fitted.frame[-1:], fitted.future[: 1 - sample.known]]).ffill()[-1:]
    beside = on_days(days, rows)
    require_values(beside.dropna(), "exog")
    values = np.r_[[start[rows.columns].max()], beside]
    table = pd.DataFrame(values, columns=rows.columns).ffill(limit=LONGEST_HOLIDAY)
    if table.iloc[0].hasnans and len(days) > 1:  # the lag alone costs this day
        sample, table = sample.only(np.arange(len(days)) > 0), table[1:]
    if beside.iloc[-1].hasnans:
        text = f"A regressor has no value on {label(days, -1)}, so forecasts use an earlier one."
        log.warn("data.regressor_gap", text, days[-1])
    log.note(
        "data.lagged",
        f"Lagged {listing(name.removeprefix(_PREFIX) for name in rows)} by a day, so that no "
        "forecast looks ahead. Name a regressor in --known (known=) if it is known beforehand.",
    )
    sample = with_rows(sample, table[:-1].set_axis(sample.frame.index).dropna(), "exog")
    future = pd.concat([sample.future, table[-1:].reset_index(drop=True)], axis=1)
    return replace(sample, future=future).noting(*log, shifts=dict.fromkeys(rows, 1))


def names_in(sample: Sample) -> tuple[str, ...]:
    return tuple(name.removeprefix(_PREFIX) for name in sample.frame if name.startswith(_PREFIX))


def as_names(option: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} takes the names of columns of exog, not {value!r}.")
    return tuple(dict.fromkeys(map(_plain_name, names)))


def _plain_name(name: str) -> str:
    """Parameters are named after regressors, and ArviZ and netCDF allow no slash in a name."""
    return name.replace("/", "_")


def constant_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{moment}:{name}" for name in names for moment in ("mean", "sd"))


def learn_moments(columns: Columns, names: Iterable[str]) -> dict[str, float]:
    """Each regressor's mean and spread, to which its default prior is scaled."""
    learned: dict[str, float] = {}
    values = {name: columns[key(name)] for name in names}
    for name, column in values.items():
        if np.ptp(column) == 0:
            raise InputError(f"The regressor {name!r} is constant over the fitted days. Drop it.")
        usual = winsorised(column)
        learned |= {f"mean:{name}": float(usual.mean()), f"sd:{name}": float(usual.std())}
    if len(values) > 1 and np.linalg.eigvalsh(np.corrcoef(list(values.values())))[0] < 1e-10:
        raise InputError(f"The regressors {list(values)} are collinear. Drop one of them.")
    return learned
