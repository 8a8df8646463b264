"""Commands on intraday prices that fit no model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.options import AsJson, FileOptions, Levels, TradingHours, given
from bayesgarch.cli.output import attempt, check_destination, finish
from bayesgarch.support.errors import DataWarning, InputError, collected_warnings, warn

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.results.sections import Section

_curves = partial(Option, rich_help_panel="Curves", show_default=False)
_RULES = "point, max, min or average"
_KINDS = "Returns since the close, since the open, or day-over-day."
_PRICES = "Ticks or intraday bars: CSV, Excel or Parquet; - for stdin."

PriceFile = Annotated[str, Argument(metavar="FILE", help=_PRICES)]
Rules = Annotated[list[str] | None, _curves("--rule", help=f"{_RULES}; repeatable. Default: all.")]
Kind = Annotated[str, _curves(help=_KINDS, show_default=True)]
Grid = Annotated[str, _curves(help="The spacing of the times of day.", show_default=True)]


def curves(
    file: PriceFile,
    reading: FileOptions,
    *,
    rule: Annotated[str, _curves(help=f"{_RULES}.", show_default=True)] = "point",
    kind: Kind = "close",
    grid: Grid = "15min",
    hours: TradingHours,
    out: Annotated[Path | None, Option(metavar="OUT.csv", help="Also write the curves.")] = None,
    as_json: AsJson = False,
) -> None:
    """Turn intraday prices into a curve of percent log returns for each day."""
    from bayesgarch.data.curves import Curves
    from bayesgarch.results.sections import Section
    from bayesgarch.support.json_values import plain
    from bayesgarch.support.writing import write_table

    check_destination(out, file)
    made = Curves.read(file, rule=rule, kind=kind, grid=grid, **given(hours), **reading.of_prices())
    frame = made.to_pandas()
    failure = attempt(write_table, out, frame.reset_index()) if out else None
    table = frame.agg(["mean", "std", "min", "max"]).T.rename(columns={"std": "sd"}).reset_index()
    data = {"n": len(frame), "first": frame.index[0], "last": frame.index[-1], **made.recipe}
    keys = plain({"data": data, "by_time": table, "notes": made.notes})
    sections = [
        Section(repr(made), text="\n".join(made.notes), keys=keys),
        Section("Percent log returns by time of day", table),
    ]
    finish(sections, made.warnings, as_json, failures=[failure])


def aggregated_var(
    files: Annotated[list[str], Argument(metavar="FILE...", help=f"{_PRICES} One for each asset.")],
    reading: FileOptions,
    *,
    units: Annotated[
        list[float] | None,
        Option(help="Units held, negative if short; one for each file. Gives losses in money."),
    ] = None,
    level: Levels = None,
    method: Annotated[str, Option(help="historical or normal.")] = "historical",
    exact: Annotated[bool, Option("--exact", help="Use 1 - exp(X), not the linear -X.")] = False,
    window: Annotated[int | None, Option(help="The latest days to use. Default: all.")] = None,
    rules: Rules = None,
    kind: Kind = "day-over-day",
    grid: Grid = "15min",
    hours: TradingHours,
    as_json: AsJson = False,
) -> None:
    """Show how VaR depends on the time of day and on the aggregation rule."""
    from bayesgarch.families.functional import aggregated
    from bayesgarch.report.formats import percent

    if len(set(files)) < len(files):
        raise InputError("A file is given twice. Give it once, with all its units.")
    options: dict[str, Any] = {
        "method": method,
        "exact": exact,
        "window": window,
        "kind": kind,
        "grid": grid,
    }
    options |= {name: each for name, each in (("level", level), ("rule", rules)) if each}
    with collected_warnings() as said:
        prices, notes = _prices(files, reading)
        table = aggregated.aggregated_var(prices, units or None, **options, **given(hours))
    title = f"{method.capitalize()} VaR in {'money' if units else 'percent'}"
    sections = [_overview(title, table, notes, "aggregated_var")]
    for confidence, rows in table.groupby("level"):
        sections.append(_by_rule(f"VaR at {percent(confidence)}", rows, "var"))
    finish(sections, said, as_json)


def hurst(
    file: PriceFile,
    reading: FileOptions,
    *,
    rules: Rules = None,
    kind: Kind = "day-over-day",
    grid: Grid = "15min",
    hours: TradingHours,
    as_json: AsJson = False,
) -> None:
    """Estimate the Hurst exponent of absolute returns by time of day and aggregation rule."""
    from bayesgarch.families.functional.hurst import hurst as by_rule_and_time

    with collected_warnings() as said:
        prices, notes = _prices([file], reading)
        chosen: dict[str, Any] = {"rule": rules} if rules else {}
        table = by_rule_and_time(prices[file], kind=kind, **chosen, grid=grid, **given(hours))
    baseline = f" The same days in random order give {table['shuffled'].mean():.3f}."
    sections = [
        _overview("Hurst exponents of absolute returns", table, notes, "hurst"),
        _by_rule("Rescaled-range estimates", table, "hurst", baseline),
    ]
    finish(sections, said, as_json)


def _prices(files: list[str], reading: FileOptions) -> tuple[dict[str, "pd.Series"], list[str]]:
    from bayesgarch.data.reading import read_prices

    found = {file: read_prices(file, **reading.of_prices()) for file in files}
    warn((said for each in found.values() for said in each.warnings), DataWarning)
    notes = [note for each in found.values() for note in each.notes]
    return {file: each.values for file, each in found.items()}, notes


def _overview(title: str, table: "pd.DataFrame", notes: list[str], key: str) -> "Section":
    from bayesgarch.results.sections import Section
    from bayesgarch.support.json_values import plain

    days, notes = table.attrs["days"], list(dict.fromkeys([*notes, *table.attrs["notes"]]))
    keys = plain({"days": days, key: table, "notes": notes})
    return Section(f"{title}, from {days:,} days", text="\n".join(notes), keys=keys)


def _by_rule(title: str, rows: "pd.DataFrame", name: str, more: str = "") -> "Section":
    """Times down and rules across, with the range over all of them."""
    from bayesgarch.report.formats import number
    from bayesgarch.results.sections import Section

    wide = rows.pivot_table(name, "time", "rule", sort=False, dropna=False).reset_index()
    ranked = rows.dropna().sort_values(name)
    ends = [f"{number(row[name])} ({row['rule']}, {row['time']})" for _, row in ranked.iterrows()]
    return Section(title, wide, f"From {ends[0]} to {ends[-1]}.{more}" if ends else "")
