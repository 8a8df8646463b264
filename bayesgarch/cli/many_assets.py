"""`bayesgarch batch`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
)
from bayesgarch.cli.output import (
    BAD_INPUT,
    INTERRUPTED,
    NOT_CONVERGED,
    finish,
    reporting,
)
from bayesgarch.support.destinations import check_destination, located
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
    calendar: Calendar = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    paths: Paths = None,
    interval_level: IntervalLevel = None,
    testing: Testing,
    place: Place,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Fit one model to many assets, on all cores or on a Dask cluster."""
    from bayesgarch.batch.workers import reserved_workers

    _check_report(report, place.out, *files, model)
    # The slow imports come after the first worker has been started.
    with reserved_workers(place.workers, place.scheduler) as workers, collected_warnings() as said:
        from bayesgarch.batch.fit_many import is_saved, run_batch
        from bayesgarch.batch.tasks import JobSpec
        from bayesgarch.report.many_assets import batch_sections

        chosen = changes.applied_to(model)
        asked = {"level": level, "horizon": horizon, "paths": paths, **testing.arguments()}
        question = JobSpec.checked(job, chosen, calendar, **asked)
        settings = given(estimation) | {"interval": interval_level}
        run = chosen, files, given(reading, further), question, settings, asset, workers, place.out
        done = run_batch(*run, keep=False, other_files=[model, report])
    status = 0 if done.converged else NOT_CONVERGED
    if done.failed or not is_saved(done):
        status = BAD_INPUT

    def page(_: Any) -> Any:
        from bayesgarch.report.morning import morning_page

        return morning_page(done, said)

    flags: dict[str, Any] = {
        "job": job,
        "asset": asset,
        "model": model,
        "level": level,
        "horizon": horizon,
    }
    flags |= {"calendar": calendar, "seed": done.seed}
    groups = reading, further, changes, estimation, testing, place
    command = command_line(
        "batch", files, *groups, **flags, paths=paths, interval_level=interval_level
    )
    status = INTERRUPTED if done.interrupted else status
    finish(batch_sections(done), said, as_json, status, reporting(report, page, command))


def _check_report(report: Path | None, folder: Path | None, *inputs: Any) -> None:
    """It may go into the batch's folder, even before there is one."""
    if report and not (
        folder and located(report).parent == located(folder) and not located(folder).exists()
    ):
        check_destination(report, *inputs, kind="report")
