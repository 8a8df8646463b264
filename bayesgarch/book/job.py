"""What is done with one asset. This is all that runs on a worker, and it needs no shared disk."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from bayesgarch import catalogue
from bayesgarch.data.sample import Sample
from bayesgarch.errors import DataWarning, FitWarning, InputError, check_count, unknown
from bayesgarch.evaluation.backtest import run_backtest
from bayesgarch.evaluation.forecasters import forecaster_for
from bayesgarch.evaluation.rolling import Plan, Record
from bayesgarch.forecast.paths import check_paths
from bayesgarch.forecast.risk import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings
from bayesgarch.plain import plain
from bayesgarch.results.fit import Fit
from bayesgarch.results.fitting import fit_sample, load
from bayesgarch.writing import csv_text

OK, NOT_CONVERGED, FAILED = "ok", "not converged", "failed"
# The options that each kind of job takes.
JOBS = {
    "fit": (),
    "risk": ("level", "horizon", "paths"),
    "backtest": ("level", "horizon", "test_days", "window", "refit_every"),
}
_DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "divergences", "pareto_k", "days_since_fit")
_LONGEST_SERIES = 10**9


@dataclass(frozen=True)
class Question:
    """What is asked of each asset, beyond the model and how it is estimated."""

    job: str
    levels: list[float]
    horizons: list[int]
    paths: int
    schedule: tuple[Any, Any, Any]

    @classmethod
    def checked(cls, job: str, model: Any, **options: Any) -> "Question":
        """Whatever would be wrong for every asset is refused before any is read."""
        if job not in JOBS:
            raise unknown("job", job, JOBS)
        given = {name: each for name, each in options.items() if each is not None}
        for name in given.keys() - JOBS[job]:
            raise InputError(f"{name} does not apply to the job {job!r}. Remove it.")
        if not isinstance(model, Model) and job == "fit":
            raise InputError(f"{model.title} has no parameters. Use the job risk or backtest.")
        if isinstance(model, Model) and job != "fit":
            model.require_forecasts()
        levels = as_levels(given.get("level", LEVELS))
        horizons = as_horizons(given.get("horizon", HORIZONS if job == "risk" else 1))
        paths = check_paths(given.get("paths", PATHS), max(horizons))
        days, window, every = map(given.get, ("test_days", "window", "refit_every"))
        if job == "backtest":
            longest = days and check_count("test_days", days, 1, _LONGEST_SERIES // 2)
            Plan.checked(_LONGEST_SERIES, longest, window, every, levels, horizons, seed=0)
        return cls(job, levels, horizons, paths, (days, window, every))


@dataclass(frozen=True)
class Task:
    """`earlier` is a saved fit of the same model on the first rows of `sample`, or on all."""

    name: str
    model: Any
    settings: Settings
    question: Question
    sample: Sample
    keep: bool  # whether the fit, or the forecasts of a backtest, are wanted as a file
    earlier: bytes | None = None


@dataclass(frozen=True)
class Result:
    """All but `file` are plain JSON values. `rows` are the asset's rows of the summary."""

    asset: str
    status: str
    action: str = ""
    reason: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)
    parameters: list[dict[str, Any]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    file: bytes | None = None

    @classmethod
    def failure(cls, asset: str, error: Exception) -> "Result":
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls(asset, FAILED, reason=reason)


def asset_seed(seed: int, name: str) -> int:
    """It depends on nothing else, so that no asset's numbers change with its neighbours."""
    digest = sha256(f"{seed}:{name}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:4]) >> 1


def perform(task: Task, cores: int) -> Result:
    """Run the task with at most `cores` chains at once. What goes wrong fails this asset alone."""
    began, task = time.perf_counter(), replace(task, settings=replace(task.settings, cores=cores))
    try:
        # Threads would change the order of BLAS's sums, and with it the last digits.
        with ThreadpoolController().limit(limits=1), _collected_warnings() as said:
            result = _backtest(task) if task.question.job == "backtest" else _fit(task)
    except Exception as error:
        return Result.failure(task.name, error)
    span = task.sample.describe()
    facts = {name: span[name] for name in ("n", "first", "last")} | {"seed": task.settings.seed}
    return replace(
        result,
        facts=plain(facts | result.facts | {"seconds": time.perf_counter() - began}),
        warnings=list(dict.fromkeys([*result.warnings, *said])),
    )


def opened(content: bytes, model: Any) -> Fit:
    """The fit in the bytes of a saved one."""
    with _scratch_file() as path:
        path.write_bytes(content)
        return load(path, None if catalogue.to_recipe(model) else model)


def _fit(task: Task) -> Result:
    question = task.question
    fit, action, is_estimated = _current_fit(task)
    rows, parameters, facts, file = [], [], {}, None
    if question.job == "risk":
        table = fit.risk(question.levels, question.horizons, paths=question.paths)
        rows = plain(table.to_dict("records"))
    if isinstance(fit, Fit):
        parameters = plain(fit.summary().reset_index().to_dict("records"))
        facts = {name: fit.diagnostics[name] for name in _DIAGNOSTICS if name in fit.diagnostics}
        facts["sample_seconds"] = fit.timing["sample"] if is_estimated else 0.0
        if task.keep:
            file = task.earlier if action == "reused" else _saved(fit)
    failures = fit._fitted.estimate.failures if isinstance(fit, Fit) else fit._failures
    status, others = NOT_CONVERGED if failures else OK, fit.warnings[len(failures) :]
    reason = " ".join(failures)
    return Result(task.name, status, action, reason, rows, parameters, facts, others, file)


def _current_fit(task: Task) -> tuple[Any, str, bool]:
    """The fit, how it came about, and whether anything was estimated for it."""
    if task.earlier is None:
        return fit_sample(task.model, task.sample, task.settings, False), "fitted", True
    fit = opened(task.earlier, task.model)
    if len(fit._sample) == len(task.sample):
        return fit, "reused", False
    fit = type(fit)(replace(fit._fitted, settings=task.settings))
    # Reweighting would carry a failed fit forward for ever.
    fit = fit._with(task.sample, None if fit.converged else True, False)
    return fit, "updated", "days_since_fit" not in fit.diagnostics


def _backtest(task: Task) -> Result:
    question, settings = task.question, task.settings
    plan = Plan.checked(
        len(task.sample), *question.schedule, question.levels, question.horizons, seed=settings.seed
    )
    forecaster = forecaster_for(task.model, settings, plan.window)
    test = run_backtest(task.model.title, forecaster, Record(task.sample, plan), False)
    if test.interrupted:
        raise KeyboardInterrupt
    if not test.assessments:
        raise InputError("No forecast of the backtest is finite. Try another model.")
    means = test.forecasts.groupby(["level", "horizon"])[["var", "es"]].mean()
    rows = plain(test.summary().join(means, on=["level", "horizon"]).to_dict("records"))
    failed = int((~test.refits["converged"].astype(bool)).sum())
    facts = {"refits": len(test.refits), "failed_refits": failed}
    reason, *others = test.warnings if failed else ["", *test.warnings]
    file = csv_text(test.forecasts).encode() if task.keep else None
    status = NOT_CONVERGED if failed else OK
    return Result(task.name, status, "backtested", reason, rows, [], facts, others, file)


def _saved(fit: Fit) -> bytes:
    with _scratch_file() as path:
        fit.save(path)
        return path.read_bytes()


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bayesgarch-") as folder:
        yield Path(folder, "fit.nc")


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    said: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield said
    said += [
        str(each.message) for each in caught or [] if each.category in (DataWarning, FitWarning)
    ]
