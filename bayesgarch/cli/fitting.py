"""`bayesgarch risk` and `bayesgarch fit`."""

from typing import Annotated, Any

from typer import Option

from bayesgarch.cli.options import (
    AsJson,
    Estimation,
    File,
    FileOptions,
    FurtherColumns,
    Levels,
    ModelChanges,
    ModelName,
    given,
)
from bayesgarch.cli.output import NOT_CONVERGED, collected_warnings, finish
from bayesgarch.errors import InputError


def risk(
    file: File,
    reading: FileOptions,
    further: FurtherColumns,
    *,
    model: ModelName = None,
    changes: ModelChanges,
    estimation: Estimation,
    level: Levels = None,
    horizon: Annotated[
        list[int] | None, Option(help="Days ahead; repeatable. Default: 1 and 10.")
    ] = None,
    position: Annotated[
        float | None, Option(help="Money held, negative if short; adds the loss in money.")
    ] = None,
    paths: Annotated[int, Option(help="Simulated paths, for horizons beyond 1.")] = 100_000,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file, check the fit, and print VaR and ES."""
    from bayesgarch.forecast.risk import HORIZONS, LEVELS, as_horizons, as_levels
    from bayesgarch.report import content

    levels, horizons = as_levels(level or LEVELS), as_horizons(horizon or HORIZONS)
    with collected_warnings() as said:
        fitted = _fit(file, changes.applied_to(model), given(reading, further), estimation)
        table = fitted.risk(levels, horizons, position=position, paths=paths)
        sections = [
            content.overview(fitted),
            *content.risk_sections(fitted, table, position),
            *fitted._sections(levels),
        ]
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED)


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
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file, and print its parameters and diagnostics."""
    from bayesgarch.report import content
    from bayesgarch.results.fit import Fit

    with collected_warnings() as said:
        fitted = _fit(file, changes.applied_to(model), given(reading, further), estimation)
        if not isinstance(fitted, Fit):
            raise InputError(f"{model} has no parameters. Use it with risk, backtest or compare.")
        sections = [
            content.overview(fitted),
            *content.parameter_sections(fitted, checks),
            *fitted._sections(None),
        ]
    finish(sections, said, as_json, 0 if fitted.converged else NOT_CONVERGED)


def _fit(file: str, model: Any, reading: dict[str, Any], estimation: Estimation) -> Any:
    from bayesgarch.results.fitting import fit_sample

    settings = model.settings(**given(estimation))
    return fit_sample(model, model.read(file, **reading), settings, None)
