"""What vendors write in place of a value: codes, letters, zeros and signs with a meaning."""

from dataclasses import replace

import numpy as np

from bayesgarch.data.files.cells import LETTER_CODE, matches
from bayesgarch.data.files.numbers import Numbers
from bayesgarch.data.files.records import Column, Table
from bayesgarch.data.files.roles import BAR_ROLES, PRICE_ROLES, role_of
from bayesgarch.data.log import ReadLog
from bayesgarch.data.quality import is_missing_code, looks_like_prices
from bayesgarch.support.wording import count, quote

# CRSP's reasons for a missing return. Among fractions they would be losses of many times all.
_FRACTION_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)


def without_marks(
    table: Table, numbers: dict[str, Numbers], kind: str | None
) -> tuple[dict[str, Numbers], dict[str, ReadLog]]:
    """The numbers with NaN for each mark of a missing value, and what was done to each column."""
    columns = [column for column in table.columns if column.name in numbers]
    idle = _idle_rows(columns, numbers) if kind in (None, "prices") else None
    cleared, notes = {}, {}
    for column in columns:
        log = ReadLog()
        found = _without_codes(column, numbers[column.name], log)
        if kind in (None, "prices"):
            found = replace(found, values=_true_prices(column, found.values, idle, log))
        cleared[column.name], notes[column.name] = found, log
    return cleared, notes


def _without_codes(column: Column, numbers: Numbers, log: ReadLog) -> Numbers:
    values, unreadable = numbers.values, numbers.unreadable
    # Codes inside a series stay, so that the refusal of the hole can show them.
    is_value = ~np.isnan(values) & ~is_missing_code(values)
    is_inner = np.maximum.accumulate(is_value) & np.maximum.accumulate(is_value[::-1])[::-1]
    coded = ~np.isnan(values) & ~is_inner
    if (reasons := np.isin(values, _FRACTION_CODES)).any():
        others = values[is_value & ~reasons]
        if others.size and others.min() >= -1 and np.median(np.abs(others)) < 0.2:
            coded |= reasons
    if unreadable.any():
        coded |= unreadable & matches(column.cells, LETTER_CODE)
    if not coded.any():
        return numbers
    log.note(
        "data.missing",
        f"Took {count(coded.sum(), 'code')} in {quote(column.name)}, such as "
        f"{quote(column.cells[int(coded.argmax())])}, for missing values.",
    )
    return replace(numbers, values=np.where(coded, np.nan, values), unreadable=unreadable & ~coded)


def _idle_rows(columns: list[Column], numbers: dict[str, Numbers]) -> np.ndarray | None:
    """The rows without a trade: the volume is zero, or else the whole bar is."""

    def in_role(roles: tuple[str, ...]) -> list[np.ndarray]:
        return [numbers[each.name].values for each in columns if role_of(each.header) in roles]

    volumes, bar = in_role(("volume",)), in_role(BAR_ROLES)
    traded = (np.array(volumes) > 0).any(axis=0)
    signs = [~traded] if traded.any() else []  # an index has no volume on any day
    signs += [(np.array(bar) == 0).all(axis=0)] if len(bar) >= 3 else []
    return np.any(signs, axis=0) if signs else None


def _true_prices(
    column: Column, values: np.ndarray, idle: np.ndarray | None, log: ReadLog
) -> np.ndarray:
    if not (values <= 0).any() or role_of(column.header) not in (*PRICE_ROLES, *BAR_ROLES):
        return values
    is_crsp = column.header.casefold() == "prc"
    if is_crsp and (values < 0).any() and looks_like_prices(np.abs(values)):
        log.note(
            "data.vendor_mark",
            f"Dropped the minus sign of {count((values < 0).sum(), 'price')} in "
            f"{quote(column.name)}: CRSP marks the midpoint of bid and ask with it.",
        )
        values = np.abs(values)
    unquoted = (values == 0) & (is_crsp or (idle is not None and idle))
    quoted = values[~np.isnan(values) & (values != 0)]
    # A yield or a spread comes down to zero step by step.
    if unquoted.any() and len(quoted) > 1 and quoted.min() > 3 * np.abs(np.diff(quoted)).mean():
        log.note(
            "data.vendor_mark",
            f"Took the price of zero in {count(unquoted.sum(), 'row')} without a trade for "
            "missing.",
        )
        values = np.where(unquoted, np.nan, values)
    return values
