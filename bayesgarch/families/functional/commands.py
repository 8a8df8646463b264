"""Commands on intraday prices that fit no model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.options import FileOptions, Levels, TradingHours, given
from bayesgarch.cli.output import Outcome, attempt_table
from bayesgarch.report import Document
from bayesgarch.support.destinations import check_destination
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, note_texts

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.results.base import Section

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
) -> Outcome:
    """Turn intraday prices into a curve of percent log returns for each day."""
    from bayesgarch.data.curves import Curves
    from bayesgarch.results.base import Section
    from bayesgarch.support.json_values import plain

    check_destination(out, file)
    made = Curves.read(file, rule=rule, kind=kind, grid=grid, **given(hours), **reading.of_prices())
    frame = made.to_pandas()
    table = frame.agg(["mean", "std", "min", "max"]).T.rename(columns={"std": "sd"}).reset_index()
    data = {"n": len(frame), "first": frame.index[0], "last": frame.index[-1], **made.recipe}
    keys = plain({"data": data, "by_time": table})
    sections = [
        Section(repr(made), text="\n".join(made.notes), keys=keys),
        Section("Percent log returns by time of day", table),
    ]
    error = attempt_table(out, frame.reset_index())
    return Outcome(Document(sections, made.findings), unwritten=[error])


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
) -> Outcome:
    """Show how VaR depends on the time of day and on the aggregation rule."""
    from bayesgarch.families.functional import aggregated
    from bayesgarch.report.text import percent

    if len(set(files)) < len(files):
        raise InputError("A file is given twice. Give it once, with all its units.")
    options: dict[str, Any] = {"method": method, "exact": exact, "window": window, **given(hours)}
    options |= {name: each for name, each in (("level", level), ("rule", rules)) if each}
    prices, findings = _prices(files, reading)
    table = aggregated.aggregated_var(prices, units or None, kind=kind, grid=grid, **options)
    title = f"{method.capitalize()} VaR in {'money' if units else 'percent'}"
    tables = [_by_rule(f"VaR at {percent(x)}", rows, "var") for x, rows in table.groupby("level")]
    return _outcome(title, "aggregated_var", table, findings, tables)


def hurst(
    file: PriceFile,
    reading: FileOptions,
    *,
    rules: Rules = None,
    kind: Kind = "day-over-day",
    grid: Grid = "15min",
    hours: TradingHours,
) -> Outcome:
    """Estimate the Hurst exponent of absolute returns by time of day and aggregation rule."""
    from bayesgarch.families.functional import aggregated

    prices, findings = _prices([file], reading)
    options: dict[str, Any] = given(hours) | ({"rule": rules} if rules else {})
    table = aggregated.hurst(prices[file], kind=kind, grid=grid, **options)
    baseline = f" The same days in random order give {table['shuffled'].mean():.3f}."
    estimates = _by_rule("Rescaled-range estimates", table, "hurst", baseline)
    return _outcome("Hurst exponents of absolute returns", "hurst", table, findings, [estimates])


def _prices(files: list[str], reading: FileOptions) -> tuple[dict[str, "pd.Series"], list[Finding]]:
    from bayesgarch.data.reading import read_prices

    found = {file: read_prices(file, **reading.of_prices()) for file in files}
    findings = [finding for each in found.values() for finding in each.findings]
    return {file: each.values for file, each in found.items()}, findings


def _outcome(
    title: str, key: str, table: "pd.DataFrame", of_files: list[Finding], sections: list["Section"]
) -> Outcome:
    from bayesgarch.results.base import Section
    from bayesgarch.support.json_values import plain

    days = table.attrs["days"]
    findings = [*of_files, *map(Finding.from_dict, table.attrs["findings"])]
    keys, text = plain({"days": days, key: table}), "\n".join(note_texts(findings))
    head = Section(f"{title}, from {days:,} days", None, text, keys)
    return Outcome(Document([head, *sections], findings))


def _by_rule(title: str, rows: "pd.DataFrame", name: str, more: str = "") -> "Section":
    """Times down and rules across, with the range over all of them."""
    from bayesgarch.report.text import number
    from bayesgarch.results.base import Section

    wide = rows.pivot_table(name, "time", "rule", sort=False, dropna=False).reset_index()
    ranked = rows.dropna().sort_values(name)
    ends = [f"{number(row[name])} ({row['rule']}, {row['time']})" for _, row in ranked.iterrows()]
    return Section(title, wide, f"From {ends[0]} to {ends[-1]}.{more}" if ends else "")
