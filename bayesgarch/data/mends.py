"""Rules that mend wrong returns: those of splits, of bad ticks and of a switch of unit."""

from collections.abc import Iterator

import numpy as np

from bayesgarch.data.days import Days, around, jumps_in
from bayesgarch.data.indexes import calendar_days, is_dated
from bayesgarch.support.wording import quote

# As log returns. An ordinary quarterly dividend stays below the first, and a 6:5 split does not.
LEAST_MOVE, LEAST_JUMP = 0.02, 0.15
# A bad tick lasts at most so many days, and is at least so many usual returns away.
LONGEST_TICK, _TICK_SIZE = 5, 10
# As a log return, more than this beside a tick is taken for another tick.
_NEVER_REAL = 0.6
# By these a price is wrong if its decimal mark has slipped, or a split is applied on a wrong day.
_SLIPS = np.log([2, 3, 4, 5, 10, 100, 1000, 10_000])
# Pence and pounds, or a currency that has lost three zeros.
_UNITS = np.log([100, 1000])
# A new unit is the right one once it has lasted for half of so many days.
_UNIT_DAYS = 250


def known_splits(days: Days) -> None:
    """Splits that the user or a column names, unless the prices are adjusted for them already."""
    if not is_dated(days.index):
        return
    for header in days.table.roles.get("split", []) if days.kind == "prices" else []:
        ratios = days.column(header)
        _record(days, np.flatnonzero((ratios > 0) & (ratios != 1) & days.is_open), ratios)
    if not days.splits:
        return
    dates, named = calendar_days(days.index), np.array(list(days.splits), "M8[D]")
    places, logs = np.searchsorted(dates, named), np.log(list(days.splits.values()))
    inside = (named >= dates[0]) & (named <= dates[-1])
    places, logs = places[inside], logs[inside]
    moves = days.moves[places]
    if days.kind == "returns":  # they may be simple ones
        simple = (1 + moves) * np.expm1(logs)
        logs = np.where(np.abs(moves + simple) < np.abs(moves + logs), simple, logs)
    if (shown := (np.abs(moves + logs) < np.abs(moves)) & days.is_open[places]).any():
        if days.kind == "prices":
            days.shift(places[shown], logs[shown])
        else:
            days.returns[places[shown]] += days.per_log * logs[shown]
        days.mended("split", "Took the split out of the return of {}.", places[shown])


def own_returns(days: Days) -> None:
    """Where the price jumps and the table's own account of the return does not, that wins."""
    for header, stated in _stated_returns(days):
        logs = stated - days.moves
        if not (is_known := np.isfinite(logs)).any():
            continue
        rounding = np.quantile(np.abs(logs[is_known]), 0.5, method="lower")
        least = max(LEAST_MOVE, 20 * rounding * (is_known.sum() > 1))
        differs = is_known & (np.abs(logs) > least) & (np.abs(stated) < np.abs(days.moves))
        if (places := np.flatnonzero(differs & days.is_open)).size:
            days.shift(places, logs[places])
            _record(days, places[np.abs(logs[places]) > LEAST_JUMP], np.exp(logs))
            text = f"Took the return from {quote(header)}, not from the price, as at a split: {{}}."
            days.mended("split", text, places)


def ticks(days: Days) -> None:
    """A price that leaps from calm days and comes straight back is restored, or else missing."""
    starts, ends, usual = _ticks_in(days, moves := days.moves, LEAST_MOVE)
    if not starts.size:
        return
    out, back = moves[starts], moves[ends]
    slip = np.sign(out) * _SLIPS[np.abs(np.abs(out - back)[:, None] / 2 - _SLIPS).argmin(axis=1)]
    tolerance = np.where(np.abs(slip) > np.log(9), 8, 3) * usual
    is_slip = np.maximum(np.abs(out - slip), np.abs(back + slip)) < tolerance
    wrong_by = np.where(is_slip, slip, out)
    days.shift(np.r_[starts, ends], np.r_[-wrong_by, wrong_by])
    days.returns[starts[~is_slip]] = np.nan
    done = "Restored" if is_slip.all() else "Left out" if not is_slip.any() else "Mended"
    days.mended("tick", done + " a wrong price, which came straight back, on {}.", starts)


def ticks_among_returns(days: Days) -> None:
    """The way out and the way back are missing, since they may be log or simple returns."""
    for as_logs in (np.asarray, np.log1p):
        starts, ends, _ = _ticks_in(days, as_logs(days.moves), LEAST_JUMP)
        if starts.size:
            days.returns[np.r_[starts, ends]] = np.nan
            days.mended("tick", "Left out the returns to and from a wrong price on {}.", starts)


def switches_of_unit(days: Days) -> None:
    """Prices that go from pence to pounds, or back, are put in the unit that most of them have."""
    moves = days.moves
    places, usual = jumps_in(moves, _UNITS[0] / 2)
    misfits = np.abs(np.abs(moves[places, None]) - _UNITS)
    if (fits := (misfits.min(axis=1) < np.minimum(8 * usual, 0.3)) & days.is_open[places]).any():
        logs = -np.sign(moves[places]) * _UNITS[misfits.argmin(axis=1)]
        days.shift(places[fits], logs[fits], _UNIT_DAYS)
        text = "Put the prices in one unit: they switch, as between pence and pounds, on {}."
        days.mended("unit", text, places[fits])


def _ticks_in(days: Days, moves: np.ndarray, smallest: float) -> tuple[np.ndarray, ...]:
    """Where each starts and ends, and the usual size of a move before it."""
    starts, usual = jumps_in(moves, smallest)
    if not starts.size:
        return starts, starts, usual
    out, later = moves[starts], around(moves, starts, range(1, LONGEST_TICK + 1))
    lengths = 1 + (np.abs(later) > np.abs(out[:, None]) / 2).argmax(axis=1)
    ends = np.minimum(starts + lengths, len(moves) - 1)
    back, (width, outside) = moves[ends], days.ranges()
    size = np.minimum(np.abs(out), np.abs(back))
    # The faster the market moves on the days around, the further a real price can go and return.
    near = np.c_[around(moves, starts, range(-1, 0)), around(moves, ends, range(1, 2))]
    near = np.where(np.abs(near) < _NEVER_REAL, np.abs(near), 0).max(axis=1)
    least = np.where(outside[starts] > size / 2, 3, _TICK_SIZE) * np.maximum(usual, near / 2)
    comes_back = np.abs(out + back) < np.minimum(size / 4, np.maximum(6 * usual, size / 8))
    was_traded = np.minimum(width[starts], width[ends]) > size / 3
    is_tick = (size > least) & comes_back & ~was_traded & days.is_open[ends]
    is_tick &= ~days.are_real(starts)
    for place in np.flatnonzero(is_tick):  # the way back from one is not the start of the next
        is_tick[(starts > starts[place]) & (starts <= ends[place])] &= ~is_tick[place]
    return starts[is_tick], ends[is_tick], usual[is_tick]


def _record(days: Days, places: np.ndarray, ratios: np.ndarray) -> None:
    """The user's word stands."""
    if is_dated(days.index):
        dates = map(str, calendar_days(days.index[places]))
        days.splits = dict(zip(dates, ratios[places].tolist(), strict=True)) | days.splits


def _stated_returns(days: Days) -> Iterator[tuple[str, np.ndarray]]:
    """The log returns that each further column implies."""
    table, roles = days.table, days.table.roles
    for header in (*roles.get("return", []), *roles.get("change", [])):
        if (stated := _as_log_returns(days.column(header), days.moves)) is not None:
            yield header, stated
    if table.role != "adjusted close":
        for header in roles.get("adjusted close", []):
            yield header, np.diff(np.log(days.column(header)), prepend=np.nan)
        for header in roles.get("factor", []):
            step, moves = np.diff(np.log(days.column(header)), prepend=np.nan), days.moves
            yield header, moves - np.sign(moves) * np.abs(step)  # some multiply, and some divide
        for header in roles.get("previous close", []):
            yield header, np.log(days.column(table.column) / days.column(header))


def _as_log_returns(values: np.ndarray, moves: np.ndarray) -> np.ndarray | None:
    """The values as log returns, if in some unit they match the moves on most days."""
    telling = np.isfinite(moves) & np.isfinite(values) & (moves != 0)
    if telling.sum() < 3:
        return None
    readings = [np.log1p(values), np.log1p(values / 100), values, values / 100]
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
