"""`bayesgarch trades`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.options import AsJson, CsvOut, FileOptions, TradingHours, given, refuse
from bayesgarch.cli.output import check_destination, finish_csv
from bayesgarch.support.errors import collected_warnings

_sampling = partial(Option, rich_help_panel="Sampling", show_default=False)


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


def trades(
    file: Annotated[str, Argument(metavar="FILE", help="Times, prices and, if any, volumes.")],
    reading: FileOptions,
    *,
    volume: Annotated[str | None, Option(metavar="COLUMN", help="The trades' sizes.")] = None,
    hours: TradingHours,
    sampling: Sampling,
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
    out: CsvOut = None,
    as_json: AsJson = False,
) -> None:
    """Turn trades into durations, volumes, realized variance or returns at fixed times, as CSV."""
    from bayesgarch.data.trades import Trades

    how, adjusting = given(sampling), {"adjust": adjust or None, "adjust_until": adjust_until}
    if at:
        refuse(how | adjusting | {"daily": daily or None}, "with --at")
    elif daily:
        refuse(adjusting, "with --daily")
    if sampling.every is not None:
        how["every"] = _amount(sampling.every)
    check_destination(out, file)

    with collected_warnings() as said:
        found = Trades.read(file, volume=volume, **reading.of_prices(), **given(hours))
        if at:
            table = found.clock_returns(at).add_prefix("return_")
        elif daily:
            table = found.daily(**how)
        else:
            table = found.sample(**how, adjust=adjust_until or adjust)
    notes = [*found.notes, f"{found!r}: {len(table):,} rows."]
    finish_csv(
        table.reset_index(), out, as_json, notes, [*found.warnings, *said], trades=len(found)
    )


def _amount(text: str) -> Any:
    """A number where the text is one. A span such as 5min stays text."""
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
