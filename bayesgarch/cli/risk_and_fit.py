"""`bayesgarch risk` and `bayesgarch fit`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesgarch.cli.desk import (
    Position,
    Stress,
    check_table_out,
    desk_option,
    scenario_days,
    write_out,
)
from bayesgarch.cli.options import (
    AsJson,
    Calendar,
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
    TableOut,
    chosen_options,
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

PeriodsPerYear = Annotated[
    float | None, Option(help="For annualised volatility. Default: as the dates show it.")
]


@dataclass
class Storage:
    save: Annotated[Path | None, Option(metavar="FIT.nc", help="Save the fit.")] = None
    update: Annotated[
        str | None, Option(metavar="FILE", help="Add this file's later rows to the saved fit.")
    ] = None

    def check(self, file: str, model: str | None, report: Path | None, out: Path | None) -> None:
        """Only a saved fit may be both read and replaced, as the daily job does."""
        check_destination(report, file, model, self.save, self.update, kind="report")
        check_table_out(out, file, model, self.save, self.update, report)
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
    calendar: Calendar = None,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Horizons = None,
    position: Position = None,
    paths: Paths = None,
    interval_level: IntervalLevel = None,
    scenario: Annotated[
        list[str] | None,
        desk_option(
            metavar="RETURNS", help="Forecast after these made-up days, as in -7% or -3,-4."
        ),
    ] = None,
    stress: Stress,
    term_structure: Annotated[
        bool, Option("--term-structure", help="Add the volatility for horizons of up to a year.")
    ] = False,
    periods_per_year: PeriodsPerYear = None,
    storage: Storage,
    out: TableOut = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Print the value at risk and expected shortfall of a file of data, or of a saved fit."""
    storage.check(file, model, report, out)

    from bayesgarch.report import content, desk
    from bayesgarch.results.interface import sample_of
    from bayesgarch.risk.position import as_position
    from bayesgarch.risk.requests import check_request
    from bayesgarch.risk.scenario import require_scenarios
    from bayesgarch.risk.stressed import check_series, stressed_series
    from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels

    levels, horizons = as_levels(level or LEVELS), as_horizons(horizon or HORIZONS)
    paths, window = PATHS if paths is None else paths, stress.window
    if scenario:
        refuse({"save": storage.save}, "to a scenario, whose days are made up")

    def check(chosen: Any, _: Any, sample: Any) -> None:
        check_request(chosen, levels, horizons, paths, position)
        as_position(position, sample)
        _check_annual(chosen, sample, periods_per_year, term_structure)
        if scenario:
            require_scenarios(chosen)
        if window is not None and not storage.update:
            check_series(sample, chosen.upper_tail, window, horizons)

    with collected_warnings() as said:
        options, source = given(reading, further), (file, model, changes)
        real = _obtain(*source, options, estimation, interval_level, calendar, storage, check)
        unsaved = storage.keep(real)  # before anything else can fail
        fitted = real.scenario(scenario_days(scenario)) if scenario else real
        table, own = fitted.risk(levels, horizons, position=position, paths=paths), []
        if scenario:
            before = real.risk(levels, horizons, position=position, paths=paths)
            own.append(desk.fit_scenario_section(fitted, before, table, position))
        if window is not None:
            check_series(sample := sample_of(fitted), False, window, horizons)
            stressed = stressed_series(sample, as_position(position, sample)[0], window, table)
            own.append(desk.stressed_section(stressed, window))
        terms = fitted.term_structure(periods_per_year=periods_per_year) if term_structure else None
        own += desk.volatility_sections(fitted, periods_per_year, terms)
        own += content.family_sections(fitted, levels)
        sections = [content.overview(fitted), *content.risk_sections(fitted, table, position), *own]
    failures = [unsaved, write_out(out, table, fitted)]
    asked: dict[str, Any] = {"level": levels, "horizon": horizons, "position": position}
    asked |= {"paths": paths, "interval_level": interval_level, "calendar": calendar}
    asked |= {"scenario": scenario, "term_structure": term_structure}
    asked |= {"periods_per_year": periods_per_year, **given(stress)}
    groups = reading, further, changes, estimation
    command = command_line("risk", file, *groups, **_source(file, model, storage, fitted), **asked)
    write = reporting(
        report, lambda pages: pages.risk_page(fitted, table, position, own, said), command
    )
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED, write, failures)


def fit(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    calendar: Calendar = None,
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
    periods_per_year: PeriodsPerYear = None,
    storage: Storage,
    out: TableOut = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file, and print its parameters and diagnostics."""
    storage.check(file, model, report, out)

    from bayesgarch.report import content, desk

    def check(chosen: Any, settings: Any, sample: Any) -> None:
        chosen.require_parameters("estimates to print")
        _check_annual(chosen, sample, periods_per_year, False)
        if evidence:
            content.require_evidence(settings)

    with collected_warnings() as said:
        options, named = given(reading, further), (file, model, changes)
        fitted = _obtain(*named, options, estimation, interval_level, calendar, storage, check)
        unsaved = storage.keep(fitted)  # before anything else can fail
        parameters = content.parameter_sections(fitted, checks)
        if evidence:
            parameters = [*parameters, content.evidence_section(fitted)]
        own = desk.volatility_sections(fitted, periods_per_year)
        own += content.family_sections(fitted, None)
        sections = [content.overview(fitted), *parameters, *own]
    failures = [unsaved, write_out(out, fitted.summary().reset_index(), fitted)]
    groups, source = (reading, further, changes, estimation), _source(file, model, storage, fitted)
    asked: dict[str, Any] = {"checks": checks, "evidence": evidence, "calendar": calendar}
    asked |= {"interval_level": interval_level, "periods_per_year": periods_per_year}
    command = command_line("fit", file, *groups, **source, **asked)
    write = reporting(report, lambda pages: pages.fit_page(fitted, parameters, own, said), command)
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED, write, failures)


def _check_annual(model: Any, sample: Any, periods: float | None, term_structure: bool) -> None:
    from bayesgarch.risk.annual import periods_in_a_year

    if model.upper_tail or not model.has_parameters:
        asked = {"periods_per_year": periods, "term_structure": term_structure or None}
        refuse(asked, f"to {model.title}, which has no volatility of returns")
    if periods is not None:
        periods_in_a_year(sample.frame.index, periods)


def _source(file: str, model: str | None, storage: Storage, fitted: Any) -> dict[str, Any]:
    """The options that lead to this same fit again, whatever the defaults may become."""
    from bayesgarch.results.interface import sample_of

    if _is_saved_fit(file):
        return {"update": storage.update}
    return {**chosen_options(model, sample_of(fitted).origin), "seed": fitted.seed}


def _obtain(
    file: str,
    model: str | None,
    changes: ModelChanges,
    reading: dict[str, Any],
    estimation: Estimation,
    interval: float | None,
    calendar: str | None,
    storage: Storage,
    check: Callable[[Any, Any, Any], None],
) -> Any:
    """Make the fit, or open and update a saved one. `check` first sees model, settings, data."""
    from bayesgarch.results.factory import fit_sample, load
    from bayesgarch.results.interface import at_width, on_calendar, sample_of, settings_of
    from bayesgarch.results.updating import updated_from_file

    if _is_saved_fit(file):
        refuse({"model": model, **given(changes, estimation)}, "to a saved fit")
        refuse({} if storage.update else reading, "to a saved fit, except with --update")
        fitted = on_calendar(at_width(load(file), interval), calendar)
        check(fitted.model, settings_of(fitted), sample_of(fitted))
        if storage.update:
            fitted = updated_from_file(fitted, storage.update, reading)
    else:
        refuse({"update": storage.update}, "unless FILE is a saved fit")
        chosen = changes.applied_to(model)
        if storage.save:
            chosen.require_parameters("fit to save")
        settings = chosen.settings(**given(estimation), interval=interval)
        sample = chosen.read(file, **reading).on_calendar(calendar)
        check(chosen := chosen.chosen_for(sample), settings, sample)
        fitted = fit_sample(chosen, sample.read_with(reading), settings, None)
    return fitted


def _is_saved_fit(file: str) -> bool:
    with suppress(RuntimeError, ValueError):  # the reader will say what is wrong with the path
        if file != "-" and start_of(Path(file).expanduser(), 4) == b"\x89HDF":
            return True
    return file.lower().endswith(".nc")
