"""`bayesgarch backtest`, `compare` and `assess`."""

import csv
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesgarch.cli.desk import Position
from bayesgarch.cli.options import (
    AsJson,
    Calendar,
    Estimation,
    File,
    FileOptions,
    FurtherColumns,
    Horizons,
    Levels,
    ModelChanges,
    ModelName,
    Report,
    Testing,
    chosen_options,
    command_line,
    given,
    refuse,
)
from bayesgarch.cli.output import check_destination, finish, reporting, status_of
from bayesgarch.support.errors import InputError, collected_warnings


def backtest(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    calendar: Calendar = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    position: Position = None,
    testing: Testing,
    forecasts: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write the forecasts as the run goes.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Forecast past days out of sample, and test the forecasts."""
    from bayesgarch.evaluate.backtest import backtest_sample
    from bayesgarch.evaluate.rolling import Plan
    from bayesgarch.report.content import backtest_sections
    from bayesgarch.risk.position import held_in

    check_destination(forecasts, file, model, kind="stream")
    check_destination(report, file, model, forecasts, kind="report")
    failures: list[Any] = []
    chosen = changes.applied_to(model)
    settings = chosen.settings(**given(estimation))
    with collected_warnings() as said:
        sample = chosen.read(file, **given(reading, further)).on_calendar(calendar)
        held, schedule = (
            held_in(position, sample, chosen.upper_tail),
            _schedule(testing, level, horizon),
        )
        plan = Plan.checked(len(sample), **schedule, seed=settings.seed, position=held)
        chosen.require_forecasts()  # before an earlier file of forecasts is emptied
        with _forecast_writer(forecasts, plan.columns, failures) as on_day:
            result = backtest_sample(chosen, sample, settings, plan, None, on_day)
        sections = backtest_sections(result)
    groups = reading, further, changes, estimation, testing
    asked = {
        **chosen_options(model, sample.origin),
        "seed": plan.seed,
        "level": level,
        "horizon": horizon,
    }
    command = command_line("backtest", file, *groups, **asked, position=position, calendar=calendar)
    write = reporting(report, lambda pages: pages.backtest_page(result, said), command)
    finish(sections, said, as_json, status_of(result), write, failures)


def compare(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    model: Annotated[
        list[str] | None,
        Option(
            help="Give two or more. NAME:METHOD, as in garch:mle, gives one its own method. "
            "FIT.nc is a saved fit to FILE."
        ),
    ] = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Annotated[int, Option(help="Days ahead.")] = 1,
    position: Position = None,
    testing: Testing,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Rank models by their forecasts out of sample."""
    from bayesgarch.data.sample import read_sample, returns_sample
    from bayesgarch.evaluate import compare as comparing
    from bayesgarch.report.content import comparison_sections
    from bayesgarch.results.factory import load

    if len(set(model or [])) < len(model or []):
        raise InputError("A model is given twice. Give each once, or as NAME:mle and NAME:nuts.")
    if file == "-":
        raise InputError("Each model reads the file for itself, so it cannot be standard input.")
    named = {text: comparing.split_method(text) for text in model or []}
    check_destination(report, file, *(name for name, _ in named.values()), kind="report")
    saved = {text: load(name) for text, (name, _) in named.items() if name.lower().endswith(".nc")}
    refuse(given(changes) if saved else {}, "to a saved fit")
    models = {
        text: (saved.get(text) or changes.applied_to(name), own)
        for text, (name, own) in named.items()
    }
    chosen = comparing.with_settings(models, given(estimation))
    seed = next(iter(chosen.values()))[1].seed
    with collected_warnings() as said:
        entries = comparing.entries_of(
            chosen,
            given(further),
            lambda each, share: each.read(file, **given(reading), **share),
            lambda _: read_sample(returns_sample, file, **given(reading)),
        )
        result = comparing.run_comparison(
            entries, _schedule(testing, level, horizon), position, None
        )
        sections = comparison_sections(result)
    groups = reading, further, changes, estimation, testing
    asked = {"model": model, "seed": seed, "level": level, "horizon": horizon}
    command = command_line("compare", file, *groups, **asked, position=position)
    write = reporting(report, lambda pages: pages.comparison_page(result, said), command)
    finish(sections, said, as_json, status_of(result), write)


def assess(
    file: File,
    reading: FileOptions,
    *,
    level: Annotated[float, Option(help="The level of the VaR and ES, such as 0.99.")],
    var: Annotated[str, Option(metavar="COLUMN", help="VaR, as a positive loss.")] = "var",
    es: Annotated[str | None, Option(metavar="COLUMN", help="ES, as a positive loss.")] = None,
    pit: Annotated[
        str | None, Option(metavar="COLUMN", help="The forecast cdf at the return.")
    ] = None,
    horizon: Annotated[int, Option(help="The days that each row spans.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Backtest columns of returns, VaR and ES that any other tool has made."""
    from bayesgarch.data.reading import read
    from bayesgarch.evaluate import assessment
    from bayesgarch.report.content import assessment_section
    from bayesgarch.results.sections import Section

    refuse({"input": reading.input}, "here: the column must hold returns, in the units of the VaR")
    with collected_warnings() as said:
        found = read(file, input="returns", **given(reading))
        named = {"var": var, "es": es, "pit": pit}
        columns = {key: found.columns([name]).iloc[:, 0] for key, name in named.items() if name}
        for name, stated in (("level", level), ("horizon", horizon)):
            _require_one(found.table, name, stated)
        result = assessment.assess(found.values, level=level, horizon=horizon, **columns)
    keys = {"data": found.describe(), "backtest": [result.to_dict()], "notes": list(found.notes)}
    head = Section(f"Forecasts for {found.column}", text="\n".join(found.notes), keys=keys)
    finish([head, assessment_section(result)], [*found.warnings, *said], as_json)


def _schedule(testing: Testing, level: list[float] | None, horizon: Any) -> dict[str, Any]:
    """The arguments of `Plan.checked`."""
    from bayesgarch.risk.table import LEVELS

    asked = {"level": level or LEVELS, "horizon": 1 if horizon is None else horizon}
    return asdict(testing) | testing.arguments() | asked


def _require_one(table: Any, name: str, stated: float) -> None:
    """A file such as --forecasts writes may say itself what its rows are forecasts of."""
    if name in table and (others := set(table[name].dropna()) - {stated}):
        raise InputError(
            f"The file has forecasts for the {name} {min(others):g}, but --{name} is {stated:g}. "
            f"Keep only the rows of one {name}, and state that one."
        )


@contextmanager
def _forecast_writer(
    path: Path | None, columns: tuple[str, ...], failures: list[Any]
) -> Iterator[Callable[[Any], None] | None]:
    """Rows are written as they come, so that even a killed run leaves its forecasts."""
    from bayesgarch.support.json_values import plain
    from bayesgarch.support.writing import GrowingFile

    if path is None:
        yield None
        return
    with closing(GrowingFile(path)) as file:
        writer, written = csv.writer(file, lineterminator="\n"), 0
        writer.writerow(columns)

        def write_new_rows(record: Any) -> None:
            nonlocal written
            rows, written = record.rows[written:], len(record.rows)
            writer.writerows(plain(rows))
            file.flush()

        yield write_new_rows
    failures.append(file.failure)
