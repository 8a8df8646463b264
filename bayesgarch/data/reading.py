"""The one reader: a file becomes a checked series, with an account of what was done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesgarch.data import quality
from bayesgarch.data.files.containers import Source
from bayesgarch.data.files.loading import Loaded, Part, load
from bayesgarch.data.files.records import Account, Options
from bayesgarch.data.files.roles import BAR_ROLES, PRICE_ROLES, bar_columns
from bayesgarch.data.files.rows import period, without_repeats, without_weekends, without_zone
from bayesgarch.errors import DataWarning, InputError, unknown, warn
from bayesgarch.wording import count, label, quote

# What `input` may be, and the kind of series that each value means.
INPUTS = {
    "prices": "prices",
    "returns": "returns",
    "percent": "returns",
    "fraction": "returns",
    "positive": "positive",
}
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)


@dataclass(frozen=True)
class Reading:
    """A series from a file, the table around it, and what the reader did and noticed.

    Attributes:
        values: The series, oldest first. `attrs["unit"]` is "percent" or "fraction" where known.
        column: The header of the column that it came from.
        input: What that column held: "prices", "returns" or "positive".
        table: Every numeric column, on the same kind of index. It keeps the rows in the period
            where `column` is missing, since later ones may hold tomorrow's regressors.
        roles: The headers of the "open", "high", "low", "close" and "volume", as far as found.
        notes: What was done and assumed.
        warnings: What may distort risk.
    """

    values: pd.Series
    column: str
    input: str
    table: pd.DataFrame
    roles: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def describe(self) -> dict[str, Any]:
        """The size, span, origin and standard deviation of the series, fit for strict JSON."""
        return describe(self.values, self.column, self.input)

    def require_stated(self, input: str | None) -> None:
        """Positive values are taken as they are only on request, since faulty prices look alike."""
        if input is None and self.input == "positive":
            raise InputError(
                f"Column {quote(self.column)} is never negative, yet too erratic for prices. "
                "Choose another --column, or say what it holds with --input prices, returns or "
                "positive."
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

    Prices become percent log returns; returns keep their units. What may distort risk is issued
    as a `DataWarning`, and what was done is kept in `attrs["notes"]`.

    Args:
        source: A path, "-" for standard input, or a file opened in binary mode.
        input: What the column holds: "prices", "returns", returns in "percent" or as a
            "fraction", or "positive" values to take as they are. Inferred by default.
        **options: `column`, `symbol`, `start`, `end` and `weekdays` choose the data.
            `date_column`, `date_order`, `decimal`, `separator`, `encoding`, `sheet` and `table`
            settle what a file leaves open; the error names the one that is needed.

    Raises:
        InputError: If the file cannot be read, or can be read in more than one way.
    """
    reading = read(source, input=input, **options)
    reading.require_stated(input)
    warn(reading.warnings, DataWarning)
    reading.values.attrs["notes"] = reading.notes
    return reading.values


def read(source: Source | Part, *, input: str | None = None, **options: Unpack[Options]) -> Reading:
    """Read the series to model, with the table around it. The options are `read_returns`'s."""
    if input is not None and input not in INPUTS:
        raise unknown("--input", input, INPUTS)
    account = Account()
    loaded = _load(source, INPUTS.get(input or ""), options, account)
    kind = INPUTS[input] if input else _infer_kind(loaded, account)
    if kind != "positive":  # several durations may well end in the same second
        loaded = without_repeats(loaded, account)
    first, stop = period(loaded.frame.index, options)
    loaded = without_zone(loaded, account)
    if kind == "prices":
        earlier = np.flatnonzero(~np.isnan(loaded.values[:first]) | _is_unreadable(loaded)[:first])
        prices = _prices(loaded.keep(slice(earlier[-1] if earlier.size else first, stop)), account)
        values = _log_returns(prices)
        account.notes.append("Turned the prices into percent log returns.")
        account.warnings += quality.price_warnings(values)
    else:
        values = _complete_values(loaded.keep(slice(first, stop)), kind, account)
    if kind == "returns":
        _set_unit(values, loaded, input, account)
    if kind != "positive":
        account.warnings += quality.return_warnings(values)
    return _reading(values, kind, loaded.keep(slice(first, stop)), account)


def read_prices(source: Source | Part, **options: Unpack[Options]) -> Reading:
    """Read the checked prices themselves, as of minute bars and trades.

    Repeated time stamps stay, in the file's order, and so does a time zone that the file states.
    """
    account = Account()
    loaded = _load(source, "prices", options, account)
    loaded = loaded.keep(slice(*period(loaded.frame.index, options)))
    return _reading(_prices(loaded, account), "prices", loaded, account)


def _load(source: Source | Part, kind: str | None, options: Options, account: Account) -> Loaded:
    loaded = load(source, kind, options, account)
    return without_weekends(loaded, account) if options.get("weekdays") else loaded


def _reading(values: pd.Series, kind: str, loaded: Loaded, account: Account) -> Reading:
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
        notes=tuple(account.notes),
        warnings=tuple(account.warnings),
    )


def _infer_kind(loaded: Loaded, account: Account) -> str:
    """Prices, returns or positive values, where the header and the numbers do not disagree."""
    values = loaded.values[np.isfinite(loaded.values)]
    if values.size == 0:
        _check_readable(loaded)
        raise InputError(f"Column {quote(loaded.column)} has no values. Choose another --column.")
    role = next((role for role, names in loaded.roles.items() if loaded.column in names), None)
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
        if abs(np.median(values) - 1) < 0.02 and values.std() < 0.2:
            doubt = "scatters around 1, like gross returns (subtract 1 from those)"
    else:
        kind = "returns"
    if kind == "returns" and quality.wanders(values):
        doubt = doubt or "drifts like a level or a cumulative return, but cannot be prices"
    if doubt:
        raise InputError(
            f"Column {quote(loaded.column)} {doubt}. Choose another --column, or say what it holds "
            "with --input prices, returns or positive."
        )
    meaning = "positive values, such as durations" if kind == "positive" else kind
    account.notes.append(f"Took {quote(loaded.column)} to hold {meaning}; --input changes that.")
    return kind


def _prices(loaded: Loaded, account: Account) -> pd.Series:
    _check_readable(loaded)
    values = loaded.values
    _refuse(
        loaded,
        (values <= 0) | np.isinf(values),
        "a price must be positive and finite. Empty that cell, leave it out with --start or "
        "--end, or give --input returns if these are returns.",
    )
    missing = np.isnan(values)
    if missing.all():
        raise InputError(f"Column {quote(loaded.column)} has no prices in the period asked for.")
    if missing.any():
        account.notes.append(f"Skipped {count(missing.sum(), 'row')} without a price.")
    return loaded.frame[loaded.column][~missing]


def _log_returns(prices: pd.Series) -> pd.Series:
    if len(prices) < 2:
        raise InputError(
            f"Column {quote(prices.name)} has only one price to use, and a return takes two. "
            "Give a longer file or period."
        )
    returns = 100 * np.log(prices).diff().iloc[1:]
    returns.attrs["unit"] = "percent"
    return returns


def _complete_values(loaded: Loaded, kind: str, account: Account) -> pd.Series:
    """Returns or positive values, in which a gap cannot be bridged as it can between prices."""
    _check_readable(loaded)
    is_code = np.isin(loaded.values, MISSING_CODES)
    present = np.flatnonzero(~np.isnan(loaded.values) & ~is_code)
    if present.size == 0:
        raise InputError(f"Column {quote(loaded.column)} has no values in the period asked for.")
    inner = slice(present[0], present[-1] + 1)
    if blank := len(loaded.values) - (inner.stop - inner.start):
        account.notes.append(f"Dropped {count(blank, 'row')} without a value at the start or end.")
    loaded = loaded.keep(inner)
    cure = "Fill in or delete that row, or leave it out with --start or --end."
    _refuse(loaded, is_code[inner], f"that is a code for a missing value. {cure}")
    _refuse(loaded, ~np.isfinite(loaded.values), f"the series must be complete. {cure}")
    if kind == "positive":
        _refuse(loaded, loaded.values < 0, f"--input positive allows nothing below zero. {cure}")
    return loaded.frame[loaded.column].copy()


def _set_unit(returns: pd.Series, loaded: Loaded, stated: str | None, account: Account) -> None:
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
        account.notes.append("The % sign marks the returns as percentages.")
    if stated and quality.looks_like_prices(returns.to_numpy()):
        account.warnings.append(
            f"Column {quote(loaded.column)} looks like prices, but was read as returns (--input)."
        )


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
