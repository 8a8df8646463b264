"""`bayesgarch portfolio`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.desk import Stress, desk_option, scenario_by_asset
from bayesgarch.cli.holdings import HoldingOptions
from bayesgarch.cli.many_assets import Place
from bayesgarch.cli.options import (
    AsJson,
    Calendar,
    Estimation,
    FileOptions,
    FurtherColumns,
    Horizons,
    IntervalLevel,
    Levels,
    ModelChanges,
    ModelName,
    Paths,
    Report,
    Testing,
    command_line,
    given,
    refuse,
    testing_option,
)
from bayesgarch.cli.output import (
    BAD_INPUT,
    NOT_CONVERGED,
    attempt,
    finish,
    reporting,
    status_of,
)
from bayesgarch.support.destinations import check_destination
from bayesgarch.support.errors import collected_warnings


def portfolio(
    sources: Annotated[
        list[str],
        Argument(metavar="DIR | FILE...", help="The folder of a batch, or data as for batch."),
    ],
    reading: FileOptions,
    further: FurtherColumns,
    *,
    holding: HoldingOptions,
    dependence: Annotated[
        str,
        Option(
            help="resample (the same past days) or t (a t copula); or, with correlations that "
            "move, dcc, adcc, dcc-normal or adcc-normal."
        ),
    ] = "resample",
    dependence_days: Annotated[
        int | None, Option(help="The latest days to estimate it from. Default: all.")
    ] = None,
    refit: Annotated[
        bool, Option("--refit", help="Estimate again a dependence that the folder holds.")
    ] = False,
    scenario: Annotated[
        list[str] | None,
        desk_option(
            metavar="NAME=RETURNS", help="Made-up days, as in A=-7% or A=-3,-4; repeatable."
        ),
    ] = None,
    stress: Stress,
    calendar: Calendar = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    paths: Paths = None,
    interval_level: IntervalLevel = None,
    backtest: Annotated[
        bool, testing_option("--backtest", help="Test the forecasts out of sample.")
    ] = False,
    testing: Testing,
    forecasts: Annotated[
        Path | None, testing_option(metavar="OUT.csv", help="Write the backtest's forecasts.")
    ] = None,
    place: Place,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """VaR and ES of a portfolio, long and short, with each asset's part in the ES."""
    from bayesgarch.batch.fit_many import is_saved, run_batch
    from bayesgarch.batch.store import Store
    from bayesgarch.batch.tasks import JobSpec, check_schedule
    from bayesgarch.batch.workers import reserved_workers
    from bayesgarch.modelling.settings import checked_interval
    from bayesgarch.portfolios import joining
    from bayesgarch.portfolios.dcc.model import KINDS
    from bayesgarch.portfolios.dependence import check_dependence, check_joint_paths
    from bayesgarch.portfolios.holdings import Holdings
    from bayesgarch.report import portfolios as shown
    from bayesgarch.report.content import backtest_sections
    from bayesgarch.results.interface import seed_for, tables_of
    from bayesgarch.risk.requests import check_scenarios
    from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
    from bayesgarch.support.writing import write_table

    (held, notes), levels = holding.amounts(reading), as_levels(level or LEVELS)
    names, backtest = Holdings.checked(**held).amounts, backtest or bool(given(testing))
    backtest, assets = backtest or forecasts is not None, sum(map(bool, names.values()))
    horizons = as_horizons(horizon or (1 if backtest else HORIZONS))
    check_dependence(dependence, dependence_days, assets)
    scenarios, is_moving = PATHS if paths is None else paths, dependence in KINDS
    if not is_moving:
        refuse({"refit": refit or None}, f"to the dependence {dependence}")
    if interval_level is not None:
        checked_interval(interval_level)
    if backtest:
        of_risk = {"paths": paths, "interval_level": interval_level, "scenario": scenario}
        refuse(of_risk | given(stress), "to a backtest")
        check_schedule(levels, horizons, **testing.arguments())
    else:
        check_scenarios(scenarios, max(horizons), max(levels), len(names))
        check_joint_paths(dependence, assets, scenarios, max(horizons))
    is_folder = len(sources) == 1 and _is_folder(sources[0])
    folder, others = sources[0] if is_folder else place.out, [holding.holdings, model]
    in_folder = Store(folder).own_files() if folder and (forecasts or report) else []
    check_destination(forecasts, *sources, *others, *in_folder)
    check_destination(report, *sources, *others, *in_folder, forecasts, kind="report")
    failure, fits_are_saved, made_up = None, True, scenario_by_asset(scenario or [])
    # A seed that went to the fits reaches the dependence and the scenarios through them.
    of_dependence: dict[str, Any] = given(estimation) | {"seed": None} if is_moving else {}
    with collected_warnings() as said:
        fits: Any = sources[0]
        if is_folder:
            unused = {"model": model, **given(changes, reading, further, estimation, place)}
            used = ("seed", "decimal", "encoding") if holding.holdings else ("seed",)
            refuse(unused | dict.fromkeys([*used, *of_dependence]), "to the folder of a batch")
        else:
            chosen = changes.applied_to(model)
            options, question = given(reading, further), JobSpec.checked("fit", chosen, calendar)
            with reserved_workers(place.workers, place.scheduler) as workers:
                run = chosen, sources, options, question, given(estimation), names, workers
                fits = run_batch(*run, place.out, other_files=[*others, forecasts, report])
            if fits.interrupted:
                raise KeyboardInterrupt
            fits_are_saved = is_saved(fits)
            said += fits.warnings
        joined: dict[str, Any] = {"dependence": dependence, "dependence_days": dependence_days}
        joined |= {"refit": refit, "calendar": calendar}
        book = joining.portfolio(fits, **held, **joined, interval=interval_level, **of_dependence)
        seed = estimation.seed if is_folder else None
        shown_seed = seed_for(book, seed) if is_folder else fits.seed
        real, book = book, book.scenario(made_up) if made_up else book
        head = shown.portfolio_overview(book, shown_seed, notes)
        if backtest:
            asked = {"level": levels, "horizon": horizons, **testing.arguments()}
            test = book.backtest(seed=shown_seed, **asked)
            sections = [head, *backtest_sections(test)]
            said += head.keys["warnings"]
            sections[1].keys["notes"] += notes
            status = status_of(test)
            if forecasts:
                failure = attempt(write_table, forecasts, test.forecasts)
        else:
            request = levels, horizons, scenarios, seed, book.interval
            tables = tables_of(book, *request)
            what_if = _what_if(
                book, tables_of(real, *request)[0] if made_up else None, tables[0], stress
            )
            *totals, parts = shown.portfolio_sections(book, tables[0], tables[1], book.interval)
            sections = [head, *totals, *what_if, parts]
            sections += shown.dependence_sections(book, book.interval)
            status = 0 if book.converged else NOT_CONVERGED

    def page(pages: Any) -> Any:
        from bayesgarch.report.portfolio_page import portfolio_page

        if backtest:
            return pages.backtest_page(test, said)
        return portfolio_page(book, tables, book.interval, shown_seed, said, notes, what_if)

    groups = reading, further, holding, changes, estimation, testing, place, stress
    flags = {"model": model, "level": level, "horizon": horizon, "paths": paths, "seed": shown_seed}
    flags |= {"interval_level": interval_level, "backtest": backtest, "scenario": scenario}
    write = reporting(report, page, command_line("portfolio", sources, *groups, **joined, **flags))
    finish(sections, said, as_json, status if fits_are_saved else BAD_INPUT, write, [failure])


def _what_if(book: Any, before: Any, risk: Any, stress: Stress) -> list[Any]:
    """The sections of a scenario, if there is a table of the risk `before` it, and of stress."""
    from bayesgarch.report import desk
    from bayesgarch.results.interface import stressed_of

    sections = [] if before is None else desk.portfolio_scenario_sections(book, before, risk)
    if (window := stress.window) is not None:
        table = stressed_of(book, window, risk)
        sections.append(desk.stressed_section(table, window, book.unit == "money"))
    return sections


def _is_folder(source: str) -> bool:
    with suppress(OSError, RuntimeError):  # the reader will say what is wrong with the path
        return Path(source).expanduser().is_dir()
    return False
