"""`bayesgarch risk` and `bayesgarch fit`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesgarch.cli.options import (
    DEFAULT_MODEL,
    AsJson,
    Estimation,
    File,
    FileOptions,
    FurtherColumns,
    Horizons,
    IntervalLevel,
    Levels,
    ModelChanges,
    ModelName,
    Paths,
    Report,
    command_line,
    given,
    refuse,
)
from bayesgarch.cli.output import (
    NOT_CONVERGED,
    attempt,
    finish,
    reporting,
)
from bayesgarch.support.destinations import check_destination, start_of
from bayesgarch.support.errors import InputError, collected_warnings


@dataclass
class Storage:
    save: Annotated[Path | None, Option(metavar="FIT.nc", help="Save the fit.")] = None
    update: Annotated[
        str | None, Option(metavar="FILE", help="Add this file's later rows to the saved fit.")
    ] = None

    def check(self, file: str, model: str | None, report: Path | None) -> None:
        """Only a saved fit may be both read and replaced, as the daily job does."""
        check_destination(report, file, model, self.save, self.update, kind="report")
        data = None if _is_saved_fit(file) else file
        check_destination(self.save, data, model, self.update, kind="fit")

    def keep(self, fitted: Any) -> InputError | None:
        """Save the fit, if that was asked for. A failure is told after the result."""
        return attempt(fitted.save, self.save) if self.save else None


def risk(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    position: Annotated[
        float | None, Option(help="Money held, negative if short; adds the loss in money.")
    ] = None,
    paths: Paths = None,
    interval_level: IntervalLevel = None,
    storage: Storage,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Print the value at risk and expected shortfall of a file of data, or of a saved fit."""
    storage.check(file, model, report)

    from bayesgarch.forecast.position import as_position
    from bayesgarch.forecast.requests import check_request
    from bayesgarch.forecast.risk import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
    from bayesgarch.report import content

    levels, horizons = as_levels(level or LEVELS), as_horizons(horizon or HORIZONS)
    paths = PATHS if paths is None else paths

    def check(chosen: Any, _: Any, sample: Any) -> None:
        check_request(chosen, levels, horizons, paths, position)
        as_position(position, sample)

    with collected_warnings() as said:
        options = given(reading, further)
        fitted = _obtain(file, model, changes, options, estimation, interval_level, storage, check)
        unsaved = storage.keep(fitted)  # before anything else can fail
        table = fitted.risk(levels, horizons, position=position, paths=paths)
        own = content.family_sections(fitted, levels)
        sections = [content.overview(fitted), *content.risk_sections(fitted, table, position), *own]
    asked: dict[str, Any] = {
        "level": levels,
        "horizon": horizons,
        "position": position,
        "paths": paths,
    }
    asked["interval_level"] = interval_level
    groups = reading, further, changes, estimation
    command = command_line("risk", file, *groups, **_source(file, model, storage, fitted), **asked)
    write = reporting(
        report, lambda pages: pages.risk_page(fitted, table, position, own, said), command
    )
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED, write, [unsaved])


def fit(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    checks: Annotated[
        bool,
        Option("--checks", help="Add residual tests, predictive checks and prior sensitivity."),
    ] = False,
    evidence: Annotated[
        bool, Option("--evidence", help="Add the log marginal likelihood, with its error.")
    ] = False,
    interval_level: IntervalLevel = None,
    storage: Storage,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file, and print its parameters and diagnostics."""
    storage.check(file, model, report)

    from bayesgarch.report import content

    def check(chosen: Any, settings: Any, _: Any) -> None:
        chosen.require_parameters("estimates to print")
        if evidence:
            content.require_evidence(settings)

    with collected_warnings() as said:
        options = given(reading, further)
        fitted = _obtain(file, model, changes, options, estimation, interval_level, storage, check)
        unsaved = storage.keep(fitted)  # before anything else can fail
        parameters = content.parameter_sections(fitted, checks)
        if evidence:
            parameters = [*parameters, content.evidence_section(fitted)]
        own = content.family_sections(fitted, None)
        sections = [content.overview(fitted), *parameters, *own]
    groups, source = (reading, further, changes, estimation), _source(file, model, storage, fitted)
    asked = {"checks": checks, "evidence": evidence, "interval_level": interval_level}
    command = command_line("fit", file, *groups, **source, **asked)
    write = reporting(report, lambda pages: pages.fit_page(fitted, parameters, own, said), command)
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED, write, [unsaved])


def _source(file: str, model: str | None, storage: Storage, fitted: Any) -> dict[str, Any]:
    """The options that lead to this same fit again, whatever the defaults may become."""
    if _is_saved_fit(file):
        return {"update": storage.update}
    return {"model": model or DEFAULT_MODEL, "seed": fitted.seed}


def _obtain(
    file: str,
    model: str | None,
    changes: ModelChanges,
    reading: dict[str, Any],
    estimation: Estimation,
    interval: float | None,
    storage: Storage,
    check: Callable[[Any, Any, Any], None],
) -> Any:
    """Make the fit, or open and update a saved one. `check` first sees model, settings, data."""
    from bayesgarch.results.factory import fit_sample, load
    from bayesgarch.results.interface import at_width, sample_of, settings_of
    from bayesgarch.results.updating import updated_from_file

    if _is_saved_fit(file):
        refuse({"model": model, **given(changes, estimation)}, "to a saved fit")
        refuse({} if storage.update else reading, "to a saved fit, except with --update")
        fitted = at_width(load(file), interval)
        check(fitted.model, settings_of(fitted), sample_of(fitted))
        if storage.update:
            fitted = updated_from_file(fitted, storage.update, reading)
    else:
        refuse({"update": storage.update}, "unless FILE is a saved fit")
        chosen = changes.applied_to(model)
        if storage.save:
            chosen.require_parameters("fit to save")
        settings = chosen.settings(**given(estimation), interval=interval)
        sample = chosen.read(file, **reading)
        check(chosen, settings, sample)
        fitted = fit_sample(chosen, sample.read_with(reading), settings, None)
    return fitted


def _is_saved_fit(file: str) -> bool:
    with suppress(RuntimeError, ValueError):  # the reader will say what is wrong with the path
        if file != "-" and start_of(Path(file).expanduser(), 4) == b"\x89HDF":
            return True
    return file.lower().endswith(".nc")
