"""`bayesgarch trades`."""

import json
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.options import AsJson, FileOptions, given, refuse
from bayesgarch.cli.output import (
    check_destination,
    collected_warnings,
    complain,
    opened_for_writing,
)

_sampling = partial(Option, rich_help_panel="Sampling", show_default=False)
_market = partial(Option, rich_help_panel="Market", show_default=False)


@dataclass
class Sampling:
    scheme: Annotated[
        str | None, _sampling(help="transaction (default), tick, calendar, volume, variance or k.")
    ] = None
    every: Annotated[
        str | None, _sampling(help="The size of an interval: 10 trades, 5min, 50000 shares.")
    ] = None
    intervals: Annotated[
        int | None, _sampling(help="Intervals a day: for k (510), volume and variance (100).")
    ] = None


@dataclass
class Market:
    volume: Annotated[str | None, _market(metavar="COLUMN", help="The trades' sizes.")] = None
    timezone: Annotated[str | None, _market(help="Such as America/New_York.")] = None
    session: Annotated[str | None, _market(help="Such as 09:30-16:00. Default: inferred.")] = None
    roll: Annotated[str | None, _market(help="When a 24-hour day ends, such as 17:00.")] = None


def trades(
    file: Annotated[str, Argument(metavar="FILE", help="Times, prices and, if any, volumes.")],
    reading: FileOptions,
    market: Market,
    sampling: Sampling,
    *,
    adjust: Annotated[
        bool, Option("--adjust", help="Add durations and volumes adjusted for the time of day.")
    ] = False,
    adjust_until: Annotated[
        str | None, Option(metavar="DATE", help="The same, learned from the days up to this one.")
    ] = None,
    daily: Annotated[
        bool, Option("--daily", help="A row a day with realized variance; by default at 5min.")
    ] = False,
    at: Annotated[
        list[str] | None,
        Option(metavar="HH:MM", help="Daily returns at this time of day instead; repeatable."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="OUT.csv", help="Default: standard output.")] = None,
    as_json: AsJson = False,
) -> None:
    """Turn trades into durations, volumes, realized variance or returns at fixed times, as CSV."""
    from bayesgarch.data.trades import Trades
    from bayesgarch.plain import plain

    refuse({"input": reading.input}, "to trades, whose column holds prices")
    how, adjusting = given(sampling), {"adjust": adjust or None, "adjust_until": adjust_until}
    if at:
        refuse(how | adjusting | {"daily": daily or None}, "with --at")
    elif daily:
        refuse(adjusting, "with --daily")
    if sampling.every is not None:
        how["every"] = _amount(sampling.every)
    check_destination(out, file)

    with collected_warnings() as said:
        found = Trades.read(file, **given(reading, market))
        if at:
            table = found.clock_returns(at).add_prefix("return_")
        elif daily:
            table = found.daily(**how)
        else:
            table = found.sample(**how, adjust=adjust_until or adjust)
    warnings = list(dict.fromkeys([*found.warnings, *said]))
    if out:
        with opened_for_writing(out) as destination:
            table.to_csv(destination, lineterminator="\n")
    if as_json:
        keys = {"trades": len(found), "n": len(table), "notes": found.notes, "warnings": warnings}
        rows = {} if out else {"series": table.reset_index().to_dict("list")}
        print(json.dumps(plain(keys | rows), allow_nan=False))
    else:
        if not out:
            table.to_csv(sys.stdout, lineterminator="\n")
        complain("\n".join([*found.notes, f"{found!r}: {len(table):,} rows."]))
    for message in warnings:
        complain(f"Warning: {message}")


def _amount(text: str) -> Any:
    """A number where the text is one. A span such as 5min stays text."""
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number


COMMANDS = (trades,)
