"""`bayesgarch batch` and `bayesgarch portfolio`."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesgarch.cli.holdings import HoldingOptions
from bayesgarch.cli.options import (
    AsJson,
    Estimation,
    FileOptions,
    FurtherColumns,
    Horizons,
    IntervalLevel,
    Levels,
    ModelChanges,
    ModelName,
    Paths,
    Testing,
    given,
    refuse,
    testing_option,
)
from bayesgarch.cli.output import (
    BAD_INPUT,
    INTERRUPTED,
    NOT_CONVERGED,
    attempt,
    finish,
    status_of,
)
from bayesgarch.support.destinations import check_destination
from bayesgarch.support.errors import collected_warnings

_place = partial(Option, rich_help_panel="Where it runs", show_default=False)


@dataclass
class Place:
    out: Annotated[
        Path | None,
        _place(
            metavar="DIR", help="Keep fits and summary.csv here; a rerun does only what is new."
        ),
    ] = None
    workers: Annotated[int | None, _place(help="Processes. Default: one for each core.")] = None
    scheduler: Annotated[
        str | None, _place(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None


def batch(
    files: Annotated[
        list[str],
        Argument(metavar="FILE...", help="A file for each asset, or wide or long tables of many."),
    ],
    reading: FileOptions,
    further: FurtherColumns,
    *,
    job: Annotated[str, Option(help="risk, fit or backtest.")] = "risk",
    asset: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this asset; repeatable.")
    ] = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    paths: Paths = None,
    interval_level: IntervalLevel = None,
    testing: Testing,
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Fit one model to many assets, on all cores or on a Dask cluster."""
    from bayesgarch.batch.workers import reserved_workers

    # The slow imports come after the first worker has been started.
    with reserved_workers(place.workers, place.scheduler) as workers, collected_warnings() as said:
        from bayesgarch.batch.fit_many import is_saved, run_batch
        from bayesgarch.batch.tasks import Question
        from bayesgarch.report.many_assets import batch_sections

        chosen = changes.applied_to(model)
        asked = {"level": level, "horizon": horizon, "paths": paths, **testing.arguments()}
        question = Question.checked(job, chosen, **asked)
        settings = given(estimation) | {"interval": interval_level}
        run = chosen, files, given(reading, further), question, settings, asset, workers, place.out
        done = run_batch(*run, keep=False, other_files=[model])
    status = 0 if done.converged else NOT_CONVERGED
    if done.failed or not is_saved(done):
        status = BAD_INPUT
    finish(batch_sections(done), said, as_json, INTERRUPTED if done.interrupted else status)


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
        str, Option(help="resample (the same past days) or t (a t copula).")
    ] = "resample",
    dependence_days: Annotated[
        int | None, Option(help="The latest shared days to take it from. Default: all.")
    ] = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    paths: Paths = None,
    backtest: Annotated[
        bool, testing_option("--backtest", help="Test the one-day forecasts out of sample.")
    ] = False,
    testing: Testing,
    forecasts: Annotated[
        Path | None, testing_option(metavar="OUT.csv", help="Write the backtest's forecasts.")
    ] = None,
    place: Place,
    as_json: AsJson = False,
) -> None:
    """VaR and ES of a portfolio, long and short, with each asset's part in the ES."""
    from bayesgarch.batch.fit_many import is_saved, run_batch
    from bayesgarch.batch.store import Store
    from bayesgarch.batch.tasks import Question, check_schedule
    from bayesgarch.batch.workers import reserved_workers
    from bayesgarch.forecast.requests import check_scenarios
    from bayesgarch.forecast.risk import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
    from bayesgarch.portfolios import portfolio as books
    from bayesgarch.portfolios.holdings import Holdings
    from bayesgarch.report.content import backtest_sections
    from bayesgarch.report.many_assets import portfolio_overview, portfolio_sections
    from bayesgarch.results.interface import seed_for, tables_of
    from bayesgarch.support.writing import write_table

    (held, notes), levels = holding.amounts(reading), as_levels(level or LEVELS)
    names, horizons = Holdings.checked(**held).amounts, as_horizons(horizon or HORIZONS)
    books.check_dependence(dependence, dependence_days)
    scenarios = PATHS if paths is None else paths
    if backtest := backtest or bool(given(testing)) or forecasts is not None:
        refuse({"horizon": None if horizon == [1] else horizon, "paths": paths}, "to a backtest")
        check_schedule(levels, [1], **testing.arguments())
    else:
        check_scenarios(scenarios, max(horizons), max(levels), len(names))
    is_folder = len(sources) == 1 and _is_folder(sources[0])
    folder, others = sources[0] if is_folder else place.out, [holding.holdings, model]
    in_folder = Store(folder).own_files() if folder and forecasts else []
    check_destination(forecasts, *sources, *others, *in_folder)
    failure, fits_are_saved = None, True
    with collected_warnings() as said:
        fits: Any = sources[0]
        if is_folder:
            unused = {"model": model, **given(changes, reading, further, estimation, place)}
            used = ("seed", "decimal", "encoding") if holding.holdings else ("seed",)
            refuse(unused | dict.fromkeys(used), "to the folder of a batch")
        else:
            chosen = changes.applied_to(model)
            options, question = given(reading, further), Question.checked("fit", chosen)
            with reserved_workers(place.workers, place.scheduler) as workers:
                run = chosen, sources, options, question, given(estimation), names, workers
                fits = run_batch(*run, place.out, other_files=[*others, forecasts])
            if fits.interrupted:
                raise KeyboardInterrupt
            fits_are_saved = is_saved(fits)
            said += fits.warnings
        book = books.portfolio(fits, **held, dependence=dependence, dependence_days=dependence_days)
        # A seed that went to the fits reaches the scenarios through them.
        seed = estimation.seed if isinstance(fits, str) else None
        shown_seed = seed_for(book, seed) if isinstance(fits, str) else fits.seed
        head = portfolio_overview(book, shown_seed, notes)
        if backtest:
            test = book.backtest(level=levels, seed=shown_seed, **testing.arguments())
            sections = [head, *backtest_sections(test)]
            said += head.keys["warnings"]
            sections[1].keys["notes"] += notes
            status = status_of(test)
            if forecasts:
                failure = attempt(write_table, forecasts, test.forecasts)
        else:
            tables = tables_of(book, levels, horizons, scenarios, seed)
            sections = [head, *portfolio_sections(book, *tables)]
            status = 0 if book.converged else NOT_CONVERGED
    finish(sections, said, as_json, status if fits_are_saved else BAD_INPUT, failures=[failure])


def _is_folder(source: str) -> bool:
    with suppress(OSError, RuntimeError):  # the reader will say what is wrong with the path
        return Path(source).expanduser().is_dir()
    return False
