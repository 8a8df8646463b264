"""The one gate: every series, of a file or in memory, passes `checked_series` once.

A rule that refuses or mends rows belongs in `usable_values`, where it sees the whole table. One
that judges the returns belongs in `_judged`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data import disguises, quality
from bayesgarch.data.alignment import rows_seen
from bayesgarch.data.files.loading import Loaded
from bayesgarch.data.frames import as_series, rows_in_order
from bayesgarch.data.indexes import is_dated
from bayesgarch.data.log import ReadLog
from bayesgarch.data.prices import NOUNS, UNITS, History, traced
from bayesgarch.data.returns import returns_from
from bayesgarch.data.sample import Origin, Sample
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label, quote

# What `input` may be, and the kind of series that each value means.
INPUTS = {
    "prices": "prices",
    "levels": "levels",
    "returns": "returns",
    "percent": "returns",
    "fraction": "returns",
    "positive": "positive",
}
# As a log return. An ordinary quarterly dividend stays below it.
_LEAST_GAP = 0.02
_LEAST_DAYS = 5


def checked_series(
    table: Loaded, kind: str, log: ReadLog, after: History | None = None
) -> tuple[pd.Series, pd.Series | None]:
    """The series to model, and the prices or levels that it was made from, if it was.

    `table` runs from oldest to newest, with each date once. Days that come `after` a fit are too
    few to judge but for their kind; `continued` judges them together with the fit's.
    """
    given = usable_values(table, kind, log)
    if kind == "positive":
        return given, None
    returns = returns_from(given, kind, log, after) if kind in UNITS else given
    log += _against_own_returns(table) if kind == "prices" else []
    log += disguises.kind_findings(given.to_numpy(), kind)
    log += _judged(returns, kind) if after is None else []
    return returns, given if kind in UNITS else None


def usable_values(table: Loaded, kind: str, log: ReadLog) -> pd.Series:
    """The column without the rows that may be left out. What else cannot be right is refused."""
    require_readable(table)
    table = _without_blanks(table, kind, log) if kind in UNITS else _trimmed(table, log)
    values = table.values
    refuse = partial(_refuse, table, kind)
    refuse(quality.is_missing_code(values), "that is a code for a missing value")
    if kind == "prices":
        refuse(
            (values <= 0) | np.isinf(values),
            "a price must be positive and finite",
            " For a yield, a spread or a price that crosses zero give --input levels "
            '(input="levels"), and for returns --input returns (input="returns").',
        )
    refuse(np.isinf(values), "a value must be finite")
    refuse(np.isnan(values), "the series must be complete")
    if kind == "positive":
        reason = "that is negative, and --input positive allows nothing below zero"
        refuse(values < 0, reason, " For returns use a model such as garch-t.")
    return table.frame[table.column].copy()


def _judged(returns: pd.Series, kind: str) -> list[Finding]:
    """What may distort risk: jumps, stale prices, long gaps."""
    jumps = quality.jump_findings if kind == "prices" else quality.outlier_findings
    return jumps(returns) + quality.zero_findings(returns) + quality.gap_findings(returns.index)


def check_input(input: str | None) -> None:
    if input is not None and input not in INPUTS:
        raise unknown("--input", input, INPUTS)


def returns_sample(
    data: Any, input: str | None = None, *, after: History | None = None, persistent: bool = False
) -> Sample:
    """Check a Series, array or list of returns, or make returns of prices or levels.

    Data that come `after` a fit follow on from its last price. A model with a `persistent` mean
    may well be meant for a series that drifts. A sample, checked already, passes as it is.
    """
    if input == "positive":
        raise InputError("This model is for returns. For positive data use a model such as acd.")
    if isinstance(data, Sample):
        return data
    if input is not None and input not in INPUTS:
        raise unknown("input", input, (each for each in INPUTS if each != "positive"))
    given, log = as_series(data, "the returns"), ReadLog()
    rows = rows_in_order(given, "the returns", log)
    series, kind = given.iloc[rows], INPUTS[input or "returns"]
    if input is None and after is not None and traced(series.dropna())[1] is None:
        kind = after.kind_of(series.to_numpy(), log)
    returns, levels = checked_series(Loaded.of(series), kind, log, after)
    returns.name = given.name
    if levels is not None:
        sample = sample_of(returns, kind, UNITS[kind], kind, levels.iloc[-1], after)
    else:
        returns.attrs = given.attrs
        unit, made_from, last = traced(returns)
        disguise = disguises.disguise_of(returns.to_numpy())
        if persistent and disguise in ("levels", "positive"):
            log = ReadLog(each for each in log if each.code != "data.disguise")
        elif disguise and not (input or given.attrs.get("input")):
            sign, cure = disguises.disguise_in_words(disguise)
            raise InputError(
                f'These values {sign}. {cure}, or input="returns" to insist that they are returns.'
            )
        unit = input if input in ("percent", "fraction") else unit
        sample = sample_of(returns, kind, unit, made_from, last, after)
    rows = rows[series.notna().to_numpy()][-len(returns) :]
    kept = np.isin(np.arange(len(given)), rows) if (np.diff(rows) > 0).all() else None
    return replace(sample, kept=kept).noting(*log)


def positive_sample(data: Any) -> Sample:
    """Check durations, volumes or the like, as the column "values". A sample is checked already."""
    if not isinstance(data, Sample):
        given, log = as_series(data, "the values"), ReadLog()
        series = given.iloc[rows_in_order(given, "the values", log, events=True)]
        values = checked_series(Loaded.of(series), "positive", log)[0]
        data = sample_of(values.rename(given.name), "positive").noting(*log)
    return replace(data, frame=data.frame.rename(columns={"returns": "values"}))


def sample_of(
    series: pd.Series,
    kind: str,
    unit: str | None = None,
    made_from: str | None = None,
    last: float | None = None,
    after: History | None = None,
) -> Sample:
    """A checked series as a sample. `last` ends the prices or levels that it is `made_from`."""
    column = None if series.name is None else str(series.name)
    origin = Origin(
        column, kind, made_from=made_from, last_price=None if last is None else float(last)
    )
    frame = pd.DataFrame({"returns": series.to_numpy()}, index=series.index)
    sample = Sample(frame, unit=unit, origin=origin, kept=np.full(len(frame), True))
    if after is None or is_dated(after.returns.index) != is_dated(series.index):
        return sample  # an update of the wrong form is refused when it is added
    return replace(sample, known=rows_seen(after.returns, series), earlier=after.returns.index)


def _without_blanks(table: Loaded, kind: str, log: ReadLog) -> Loaded:
    """The next return spans a row without a price or level."""
    missing, index, noun = np.isnan(table.values), table.frame.index, NOUNS[kind]
    _require_any(table, ~missing, kind)
    if not missing.any():
        return table
    log.note("data.missing", f"Skipped {count(missing.sum(), 'row')} without a {noun}.")
    if missing[-1] and not table.in_file:
        end = label(index[~missing], -1)
        text = f"There is no {noun} for {label(index, -1)}, so the data end at {end}."
        log.warn("data.missing", text, index[-1])
    return table.keep(~missing)


def _trimmed(table: Loaded, log: ReadLog) -> Loaded:
    """Returns and positive values may begin late, as after `diff`, but cannot bridge a gap."""
    has_value = ~np.isnan(table.values) & ~quality.is_missing_code(table.values)
    _require_any(table, has_value, "values")
    present = np.flatnonzero(has_value)
    inner = table.keep(slice(present[0], present[-1] + 1 if table.in_file else None))
    if blank := len(table.rows) - len(inner.rows):
        text = f"Dropped {count(blank, 'row')} without a value at the start or end."
        log.note("data.missing", text)
    return inner


def _require_any(table: Loaded, has_value: np.ndarray, what: str) -> None:
    if not has_value.any():
        raise InputError(
            f"Column {quote(table.column)} has no {what} in the period asked for."
            if table.in_file
            else f"All the {what} are missing. Give a series of numbers."
        )


def require_readable(table: Loaded) -> None:
    if (faulty := np.isin(table.rows, list(table.unreadable))).any():
        raise InputError(
            f"{_first_of(table, faulty)}: that is not a number in the form of the others. Correct "
            "or empty that cell, or name the decimal mark with --decimal."
        )


def _refuse(table: Loaded, kind: str, faulty: np.ndarray, reason: str, advice: str = "") -> None:
    """Raise an error that points at the first faulty value, if there is one."""
    if faulty.any():
        in_file = "Empty that cell" if kind in UNITS else "Fill in or delete that row"
        in_file += ", or leave it out with --start or --end."
        cure = in_file if table.in_file else "Drop or fill those rows."
        raise InputError(f"{_first_of(table, faulty)}: {reason}. {cure}{advice}")


def _first_of(table: Loaded, faulty: np.ndarray) -> str:
    position, index = int(faulty.argmax()), table.frame.index
    row, value = int(table.rows[position]), table.values[position]
    others = f", and {count(faulty.sum() - 1, 'other row')} like it" if faulty.sum() > 1 else ""
    if not table.in_file:
        series = quote(table.column) if table.column else "the series"
        return f"Found {value:g} in {series} at {label(index, position)}{others}"
    shown = "no value" if np.isnan(value) else f"{value:g}"
    shown = quote(table.unreadable[row]) if row in table.unreadable else shown
    day = f" on {label(index, position)}" if is_dated(index) else ""
    return f"Column {quote(table.column)} has {shown}{day} (row {row}){others}"


def _against_own_returns(table: Loaded) -> list[Finding]:
    """A warning if the prices jump where the file's own returns do not, as at a split."""
    with np.errstate(invalid="ignore", divide="ignore"):
        moves = np.diff(np.log(table.values), prepend=np.nan)
    for name in (*table.roles.get("return", []), *table.roles.get("change", [])):
        stated = _as_log_returns(table.frame[name].to_numpy(), moves)
        if stated is None:
            continue
        gaps = np.abs(moves - stated)
        days = np.flatnonzero(gaps > max(_LEAST_GAP, 20 * np.nanmedian(gaps)))
        if days.size == 0:
            continue
        worst = int(days[gaps[days].argmax()])
        when = label(table.frame.index, worst)
        where = f"On {when}" if isinstance(when, str) else f"In row {table.rows[worst]}"
        more = f" They differ on {count(days.size, 'day')} in all." if days.size > 1 else ""
        text = (
            f"{where} the price in {quote(table.column)} moves by {np.expm1(moves[worst]):+.1%}, "
            f"but {quote(name)} gives {np.expm1(stated[worst]):+.1%}.{more} A split or a dividend "
            "would count as a real gain or loss: use adjusted prices, or give --column "
            f"{quote(name)}."
        )
        return [Finding.warning("data.split", text, table.frame.index[worst])]
    return []


def _as_log_returns(values: np.ndarray, moves: np.ndarray) -> np.ndarray | None:
    """The values as log returns, if in some unit they match the moves on most days."""
    with np.errstate(invalid="ignore", divide="ignore"):
        readings = [values, values / 100, np.log1p(values), np.log1p(values / 100)]
    telling = np.isfinite(moves) & np.isfinite(values) & (moves != 0)
    if telling.sum() < _LEAST_DAYS:
        return None
    misfits = [
        np.median(np.nan_to_num(np.abs(each[telling] / moves[telling] - 1), nan=np.inf))
        for each in readings
    ]
    # A change in money is such a return in percent only by chance, at prices near 100.
    steps = np.exp(np.nancumsum(moves))[telling] * -np.expm1(-moves[telling])
    per_step = values[telling] / steps
    scale = np.median(per_step)
    is_money = scale != 0 and np.median(np.abs(per_step / scale - 1)) < min(misfits) / 2
    return None if is_money or min(misfits) > 0.1 else readings[int(np.argmin(misfits))]
