"""The one reader: a file becomes a checked series, with the findings on the way."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from os import PathLike
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesgarch.data import quality
from bayesgarch.data.alignment import last_of_each
from bayesgarch.data.files.cells import Options
from bayesgarch.data.files.containers import Source
from bayesgarch.data.files.dates import ORDERS
from bayesgarch.data.files.loading import Loaded, Part, load, only_part
from bayesgarch.data.files.vocabulary import BAR_ROLES, PRICE_ROLES, bar_columns
from bayesgarch.data.indexes import is_dated, wall_clock
from bayesgarch.data.log import CheckedData, ReadLog
from bayesgarch.data.prices import NOUNS, UNITS, History, Record, returns_from
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.findings import Finding, warn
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


@dataclass(frozen=True)
class Reading(CheckedData):
    """A series from a file, the table around it, and what the reader did and noticed.

    Attributes
    ----------
    values, levels
        The series, oldest first, with `attrs["unit"]` as in `Sample` where known; the prices or
        levels that it was made from, if it was.
    column, input
        The header that it came from, and what that held: a value of `INPUTS`.
    table
        Every numeric column, on the same kind of index. It keeps the rows in the period where
        `column` is missing, since later ones may hold tomorrow's regressors.
    roles
        The headers of the "open", "high", "low", "close" and "volume", as far as found.
    findings, notes, warnings
        What was done and assumed, and what may distort risk.
    """

    values: pd.Series
    column: str
    input: str
    table: pd.DataFrame
    roles: Mapping[str, str]
    levels: pd.Series | None = None

    def describe(self) -> dict[str, Any]:
        """The size, span, origin and standard deviation of the series, fit for strict JSON."""
        return describe(self.values, self.column, self.input)

    def require_stated(self, input: str | None) -> None:
        """Positive values are taken as they are only on request, since faulty prices look alike."""
        if input is None and self.input == "positive":
            raise InputError(
                f"Column {quote(self.column)} is never negative, yet too erratic for prices. "
                "Choose another --column, or say what it holds with --input prices, levels, "
                "returns or positive."
            )

    def bars(self) -> pd.DataFrame:
        """The columns that have a role, under the name of that role."""
        return pd.DataFrame({role: self.table[header] for role, header in self.roles.items()})

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns of `table`, named in any letter case."""
        headers = {header.casefold(): header for header in self.table}
        names = [names] if isinstance(names, str) else names
        for name in names:
            if name.strip().casefold() not in headers:
                raise unknown("column", name, self.table)
        return self.table[[headers[name.strip().casefold()] for name in names]]


def describe(values: pd.Series, column: str | None, input: str | None) -> dict[str, Any]:
    """The `data` of the JSON."""
    return {
        "n": len(values),
        "first": label(values.index, 0),
        "last": label(values.index, -1),
        "column": column,
        "input": input,
        "sd": float(values.std()) if len(values) > 1 else None,
    }


def read_returns(
    source: Source, *, input: str | None = None, **options: Unpack[Options]
) -> pd.Series:
    """Read a dated series of returns from a CSV, Excel or Parquet file, packed or not.

    What may distort risk is issued as a `DataWarning`. A file that cannot be read, or can be read
    in more than one way, raises an `InputError` that names the option it needs.

    Parameters
    ----------
    source
        A path, "-" for standard input, or a file opened in binary mode.
    input
        What the column holds: "prices", "levels" such as yields to take the changes of, "returns",
        returns in "percent" or as a "fraction", or "positive" values to take as they are. By
        default it is inferred.
    **options
        `column`, `symbol`, `start`, `end` and `weekdays` choose the data. `date_column`,
        `date_order`, `decimal`, `separator`, `encoding`, `sheet` and `table` settle what a file
        leaves open.

    Returns
    -------
    Series
        Oldest first. Prices become percent log returns, and returns keep their units.
        `attrs["notes"]` tells what was done.

    Examples
    --------
    >>> returns = bg.read_returns("sp500.csv", start="2015-01-01")
    """
    reading = read(source, input=input, **options)
    reading.require_stated(input)
    warn(reading.findings)
    reading.values.attrs["notes"] = tuple(map(str, reading.notes))  # SWEEP
    if reading.levels is not None:  # so that a fit of these returns can go on with prices
        reading.values.attrs["source"] = Record.of(reading.levels, reading.input)
    if reading.input == "returns" and quality.disguise_of(reading.values.to_numpy()):
        reading.values.attrs["input"] = "returns"  # the user has insisted once already
    return reading.values


def read(
    source: Source | Part,
    *,
    input: str | None = None,
    after: History | None = None,
    beside: Collection[str] = (),
    **options: Unpack[Options],
) -> Reading:
    """Read the series to model, with the table around it. The options are `read_returns`'s.

    Data that come `after` a fit are of its kind, and are judged later, together with its days.
    The columns named in `beside`, such as regressors, are no candidates for the series.
    """
    if input is not None and input not in INPUTS:
        raise unknown("--input", input, INPUTS)
    log = ReadLog()
    expected = input or (after and (after.made_from or after.input))
    if after is not None and not isinstance(source, Part):
        source = _part_after(source, options, beside, after)
    usual = after.column if after and input in (None, after.input) else None
    loaded = _load(source, INPUTS.get(expected or ""), options, log, beside, usual)
    kind = _kind(loaded, input, after, log)
    loaded = _without_repeats(loaded, kind, log)
    first, stop = period(loaded.frame.index, options)
    loaded, levels = without_zone(loaded, log), None
    if kind in UNITS:
        earlier = np.flatnonzero(~np.isnan(loaded.values[:first]) | _is_unreadable(loaded)[:first])
        rows = slice(earlier[-1] if earlier.size else first, stop)
        levels = _prices(loaded.keep(rows), log, kind)
        values = returns_from(levels, kind, log, after)
        log += disagreements(loaded.keep(rows)) if kind == "prices" else []
    else:
        values = _complete_values(loaded.keep(slice(first, stop)), kind, log)
    if kind == "returns":
        _set_unit(values, loaded, input, log)
    if kind != "positive":
        log += quality.series_warnings(values, kind, levels, is_new=after is not None)
    return replace(_reading(values, kind, loaded.keep(slice(first, stop)), log), levels=levels)


def read_prices(source: Source | Part, **options: Unpack[Options]) -> Reading:
    """Read the checked prices themselves, as of minute bars and trades.

    Repeated time stamps stay, in the file's order, and so does a time zone that the file states.
    """
    log = ReadLog()
    loaded = _load(source, "prices", options, log)
    loaded = loaded.keep(slice(*period(loaded.frame.index, options)))
    return _reading(_prices(loaded, log), "prices", loaded, log)


def _load(
    source: Source | Part,
    kind: str | None,
    options: Options,
    log: ReadLog,
    beside: Collection[str] = (),
    usual: str | None = None,
) -> Loaded:
    loaded = load(source, kind, options, log, beside, usual)
    return without_weekends(loaded, log) if options.get("weekdays") else loaded


def _part_after(source: Source, options: Options, beside: Collection[str], after: History) -> Part:
    """A row or two may not show which number is the month, but the fit's last day does."""
    try:
        return only_part(source, options, beside)
    except InputError:
        can_reopen = isinstance(source, str | PathLike) and source != "-"
        if options.get("date_order") or not can_reopen or not is_dated(after.returns.index):
            raise
        parts, last = [], wall_clock(after.returns.index)[-1]
        for order in ORDERS:
            with suppress(InputError):
                parts.append(only_part(source, options | {"date_order": order}, beside))
        if not (parts := [each for each in parts if each.times is not None]):
            raise
        return min(parts, key=lambda each: abs(wall_clock(each.times).max() - last))


def _without_repeats(loaded: Loaded, kind: str, log: ReadLog) -> Loaded:
    index, values = loaded.frame.index, loaded.values
    if index.is_unique:
        return loaded
    has_value, events = ~np.isnan(values) | _is_unreadable(loaded), kind == "positive"
    return loaded.keep(
        last_of_each(index, values, loaded.rows, log, has_value=has_value, events=events)
    )


def _reading(values: pd.Series, kind: str, loaded: Loaded, log: ReadLog) -> Reading:
    table = loaded.frame
    if not isinstance(table.index, pd.DatetimeIndex):
        # Number the values from 0 without a break, and keep the table's rows level with them.
        rows = table.index[(table.index < values.index[0]) | (table.index > values.index[-1])]
        before = int((rows < values.index[0]).sum())
        table = table.loc[rows.union(values.index)]
        table.index = pd.RangeIndex(-before, len(table) - before)
        values.index = pd.RangeIndex(len(values))
    return Reading(
        values=values,
        column=loaded.column,
        input=kind,
        table=table,
        roles=bar_columns(loaded.roles),
        findings=tuple(log),
    )


def _kind(loaded: Loaded, stated: str | None, after: History | None, log: ReadLog) -> str:
    if stated:
        return INPUTS[stated]
    if after is None:
        return _infer_kind(loaded, log)
    role = _role(loaded)
    if after.input != "levels" and role == "return":
        return "returns"
    if role in PRICE_ROLES and (after.made_from or after.dwarfed_by(loaded.values)):
        return after.made_from or "prices"
    kind = after.kind_of(loaded.values, log)
    if kind == "returns" and after.made_from is None and quality.disguise_of(loaded.values):
        return _infer_kind(loaded, log)
    return kind


def _role(loaded: Loaded) -> str | None:
    return next((role for role, names in loaded.roles.items() if loaded.column in names), None)


def _infer_kind(loaded: Loaded, log: ReadLog) -> str:
    """Prices, returns or positive values, where the header and the numbers do not disagree."""
    values = loaded.values[np.isfinite(loaded.values) & ~quality.is_missing_code(loaded.values)]
    if values.size == 0:
        _check_readable(loaded)
        raise InputError(f"Column {quote(loaded.column)} has no values. Choose another --column.")
    role = _role(loaded)
    rarely_negative = np.mean(values < 0) <= 0.02
    as_prices = quality.looks_like_prices(values)
    never_moves = values[0] > 0 and not np.ptp(values)  # as the price of a suspended stock
    doubt = None
    if role in ("duration", "volume") and rarely_negative:
        kind = "positive"
    elif loaded.percent or role in ("return", "change"):
        kind = "returns"
        if as_prices or (rarely_negative and values.size >= 20):
            doubt = "is marked as returns, but (almost) never negative"
    elif as_prices or never_moves or (rarely_negative and role in (*PRICE_ROLES, *BAR_ROLES)):
        kind = "prices"
        if role == "price" and not as_prices and values.size >= 20 and np.ptp(values):
            doubt = "is too erratic for prices"
    elif rarely_negative:
        kind = "positive"
    else:
        kind = "returns"
    cure = "Say what it holds with --input prices, levels, returns or positive"
    disguise = quality.disguise_of(values)
    is_named = role in (*PRICE_ROLES, *BAR_ROLES, "duration", "volume")
    if (disguise == "gross" and not is_named) or (disguise == "levels" and kind == "returns"):
        sign, cure = quality.disguise_in_words(disguise)
        doubt = f"has values that {sign}"
        cure += ", or insist with --input returns" if disguise == "levels" else ", or state --input"
    if doubt:
        raise InputError(
            f"Column {quote(loaded.column)} {doubt}. {cure}, or choose another --column."
        )
    meaning = "positive values, such as durations" if kind == "positive" else kind
    log.note("data.input", f"Took {quote(loaded.column)} to hold {meaning}; --input changes that.")
    return kind


def _prices(loaded: Loaded, log: ReadLog, kind: str = "prices") -> pd.Series:
    """Prices or levels, without the rows that have none."""
    _check_readable(loaded)
    values = loaded.values
    cure = "Empty that cell, or leave it out with --start or --end."
    if kind == "prices":
        _refuse(
            loaded,
            (values <= 0) | np.isinf(values),
            f"a price must be positive and finite. {cure} For a yield, a spread or a price that "
            "crosses zero give --input levels, and for returns --input returns.",
        )
    _refuse(loaded, np.isinf(values), f"a level must be finite. {cure}")
    _refuse(loaded, quality.is_missing_code(values), f"that is a code for a missing value. {cure}")
    missing = np.isnan(values)
    if missing.all():
        raise InputError(f"Column {quote(loaded.column)} has no {kind} in the period asked for.")
    if missing.any():
        log.note("data.missing", f"Skipped {count(missing.sum(), 'row')} without a {NOUNS[kind]}.")
    return loaded.frame[loaded.column][~missing]


def _complete_values(loaded: Loaded, kind: str, log: ReadLog) -> pd.Series:
    """Returns or positive values, in which a gap cannot be bridged as it can between prices."""
    _check_readable(loaded)
    is_code = quality.is_missing_code(loaded.values)
    present = np.flatnonzero(~np.isnan(loaded.values) & ~is_code)
    if present.size == 0:
        raise InputError(f"Column {quote(loaded.column)} has no values in the period asked for.")
    inner = slice(present[0], present[-1] + 1)
    if blank := len(loaded.values) - (inner.stop - inner.start):
        log.note(
            "data.missing", f"Dropped {count(blank, 'row')} without a value at the start or end."
        )
    loaded = loaded.keep(inner)
    cure = "Fill in or delete that row, or leave it out with --start or --end."
    _refuse(loaded, is_code[inner], f"that is a code for a missing value. {cure}")
    _refuse(loaded, ~np.isfinite(loaded.values), f"the series must be complete. {cure}")
    if kind == "positive":
        _refuse(loaded, loaded.values < 0, f"--input positive allows nothing below zero. {cure}")
    return loaded.frame[loaded.column].copy()


def _set_unit(returns: pd.Series, loaded: Loaded, stated: str | None, log: ReadLog) -> None:
    if loaded.percent and stated == "fraction":
        raise InputError(
            f"Column {quote(loaded.column)} has % signs, so --input fraction cannot be right. "
            "Give --input percent."
        )
    if stated in ("percent", "fraction"):
        returns.attrs["unit"] = stated
    # A spreadsheet stores 1% as 0.01, so a sign in the header alone does not settle it.
    elif loaded.percent or ("%" in loaded.column and quality.infer_unit(returns) == "percent"):
        returns.attrs["unit"] = "percent"
        log.note("data.unit", "The % sign marks the returns as percentages.")


def _is_unreadable(loaded: Loaded) -> np.ndarray:
    return np.isin(loaded.rows, list(loaded.unreadable))


def _check_readable(loaded: Loaded) -> None:
    _refuse(
        loaded,
        _is_unreadable(loaded),
        "that is not a number in the form of the others. Correct or empty that cell, or name the "
        "decimal mark with --decimal.",
    )


def _refuse(loaded: Loaded, faulty: np.ndarray, reason: str) -> None:
    """Raise an error that points at the first faulty value, if there is one."""
    if not faulty.any():
        return
    position = int(faulty.argmax())
    row, value, index = int(loaded.rows[position]), loaded.values[position], loaded.frame.index
    shown = "no value" if np.isnan(value) else f"{value:g}"
    shown = quote(loaded.unreadable[row]) if row in loaded.unreadable else shown
    day = f" on {label(index, position)}" if isinstance(index, pd.DatetimeIndex) else ""
    others = f", and {count(faulty.sum() - 1, 'other row')} like it" if faulty.sum() > 1 else ""
    raise InputError(
        f"Column {quote(loaded.column)} has {shown}{day} (row {row}){others}: {reason}"
    )


def without_weekends(loaded: Loaded, log: ReadLog) -> Loaded:
    weekday = loaded.frame.index.day_of_week < 5
    log.note("data.weekends", f"Dropped {count((~weekday).sum(), 'row')} on Saturdays and Sundays.")
    return loaded.keep(weekday)


def without_zone(loaded: Loaded, log: ReadLog) -> Loaded:
    """Times by the file's own clock, or in UTC if that clock is ever set back."""
    index = loaded.frame.index
    if getattr(index, "tz", None) is None:
        return loaded
    if (np.diff(index.tz_localize(None).asi8) < np.sign(np.diff(index.asi8))).any():
        index = index.tz_convert("UTC")
    log.note("data.time_zone", f"Times are in {index.tz}.")
    return replace(loaded, frame=loaded.frame.set_axis(index.tz_localize(None)))


def period(index: pd.Index, options: Options) -> tuple[int, int]:
    """The positions of the first row from `start`, and of the first row after `end`."""
    start, end = options.get("start"), options.get("end")
    first, stop = 0, len(index)
    if start is not None:
        first = int((index < _moment(start, "--start", index)).sum())
    if end is not None:
        stop = int((index <= _moment(end, "--end", index)).sum())
    if first >= stop:
        span = f" It runs from {label(index, 0)} to {label(index, -1)}." if len(index) else ""
        raise InputError(
            f"The file has no rows in the period asked for.{span} Check --start and --end."
        )
    return first, stop


def _moment(bound: object, flag: str, index: pd.DatetimeIndex) -> pd.Timestamp:
    """The instant that a bound means. A day, a month or a year counts in whole."""
    text = str(bound).strip()
    try:
        if isinstance(bound, datetime | np.datetime64):
            moment = pd.Timestamp(bound)
            is_whole_day = moment == moment.normalize() and moment.tz is None
            span = moment.to_period("D") if is_whole_day else None
        elif isinstance(bound, date) or re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{8}", text):
            span = pd.Period(text)
        else:
            moment, span = pd.Timestamp(datetime.fromisoformat(text)), None
    except (ValueError, AttributeError) as error:
        raise InputError(
            f"{flag} {quote(bound)} is not a date. Write it as 2024-01-31 or '2024-01-31 16:00'."
        ) from error
    if span is not None:
        moment = span.start_time if flag == "--start" else span.end_time
    if moment.tz is None:
        return moment.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    if index.tz is None:
        raise InputError(f"{flag} has a time zone, but the file's times have none. Leave it out.")
    return moment


def disagreements(loaded: Loaded) -> list[Finding]:
    """A warning if the prices jump where the file's own returns do not, as at a split."""
    with np.errstate(invalid="ignore", divide="ignore"):
        moves = np.diff(np.log(loaded.values), prepend=np.nan)
    for name in (*loaded.roles.get("return", []), *loaded.roles.get("change", [])):
        stated = _as_log_returns(loaded.frame[name].to_numpy(), moves)
        if stated is None:
            continue
        gaps = np.abs(moves - stated)
        days = np.flatnonzero(gaps > max(_LEAST_GAP, 20 * np.nanmedian(gaps)))
        if days.size == 0:
            continue
        worst = int(days[gaps[days].argmax()])
        when = label(loaded.frame.index, worst)
        where = f"On {when}" if isinstance(when, str) else f"In row {loaded.rows[worst]}"
        more = f" They differ on {count(days.size, 'day')} in all." if days.size > 1 else ""
        text = (
            f"{where} the price in {quote(loaded.column)} moves by {np.expm1(moves[worst]):+.1%}, "
            f"but {quote(name)} gives {np.expm1(stated[worst]):+.1%}.{more} A split or a dividend "
            "would count as a real gain or loss: use adjusted prices, or give --column "
            f"{quote(name)}."
        )
        return [Finding.warning("data.split", text, loaded.frame.index[worst])]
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
