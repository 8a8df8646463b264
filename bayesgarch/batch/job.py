"""What is done with one asset. This is all that runs on a worker, and it needs no shared disk."""

import time
from dataclasses import replace
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from bayesgarch.batch.tasks import NOT_CONVERGED, OK, AssetResult, Task
from bayesgarch.modelling import catalogue
from bayesgarch.results.factory import as_fit, fit_sample
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import advanced, at_width, failures_of, fitted_of, sample_of
from bayesgarch.storage.fits import fitted_bytes, fitted_from
from bayesgarch.support.errors import collected_warnings, faults
from bayesgarch.support.json_values import plain
from bayesgarch.support.threads import limited_to
from bayesgarch.support.writing import csv_text

_DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "divergences", "pareto_k", "days_since_fit")


def perform(task: Task, cores: int) -> AssetResult:
    """Run the task with at most `cores` threads. What goes wrong fails this asset alone."""
    began, task = time.perf_counter(), replace(task, settings=replace(task.settings, cores=cores))
    try:
        task = replace(task, model=_first_copy(task.model))
        # Threads would change the order of BLAS's sums, and with it the last digits.
        with threadpool_limits(1), limited_to(cores), collected_warnings() as said:
            result = _backtest(task) if task.question.job == "backtest" else _fit(task)
    except Exception as error:
        return AssetResult.failure(task.name, error)
    if result.status == OK and (untrusted := faults([*result.warnings, *said])):
        result = replace(result, status=NOT_CONVERGED, reason=" ".join(untrusted))
    span = task.sample.describe()
    facts = {name: span[name] for name in ("n", "first", "last")} | {"seed": task.settings.seed}
    return replace(
        result,
        facts=plain(facts | result.facts | {"seconds": time.perf_counter() - began}),
        warnings=[x for x in dict.fromkeys([*result.warnings, *said]) if x not in result.reason],
    )


def opened(content: bytes, model: Any) -> Fit:
    """The fit in the bytes of a saved one."""
    return as_fit(fitted_from(content, None if catalogue.to_recipe(model) else model))


@lru_cache(maxsize=16)
def _first_copy(model: Any) -> Any:
    """Each task brings a copy, but a distribution's compiled functions belong to one object."""
    return model


def _fit(task: Task) -> AssetResult:
    question = task.question
    fit, action, is_estimated = _current_fit(task)
    rows, parameters, facts, file = [], [], {}, None
    if question.job == "risk":
        table = fit.risk(question.levels, question.horizons, paths=question.paths)
        rows = plain(table.to_dict("records"))
    if task.model.has_parameters:
        parameters = plain(fit.summary().reset_index().to_dict("records"))
        facts = {name: fit.diagnostics[name] for name in _DIAGNOSTICS if name in fit.diagnostics}
        facts["sample_seconds"] = fit.timing["sample"] if is_estimated else 0.0
        if task.keep:
            file = fitted_bytes(fitted_of(fit))
    failures = failures_of(fit)
    status, others = NOT_CONVERGED if failures else OK, fit.warnings[len(failures) :]
    reason = " ".join(failures)
    return AssetResult(task.name, status, action, reason, rows, parameters, facts, others, file)


def _current_fit(task: Task) -> tuple[Any, str, bool]:
    """The fit, how it came about, and whether anything was estimated for it."""
    if task.earlier is None:
        return fit_sample(task.model, task.sample, task.settings, False), "fitted", True
    fit = opened(task.earlier, task.model)
    fit = at_width(fit, task.settings.interval)
    if len(sample_of(fit)) == len(task.sample):
        is_same = fit.calendar == task.sample.calendar
        return fit if is_same else advanced(fit, task.sample, False, False), "reused", False
    fit = type(fit)(replace(fitted_of(fit), settings=task.settings))
    # Reweighting would carry a failed fit forward for ever.
    fit = advanced(fit, task.sample, None if fit.converged else True, False)
    return fit, "updated", "days_since_fit" not in fit.diagnostics


def _backtest(task: Task) -> AssetResult:
    # Only here, since they would slow the start of every worker.
    from bayesgarch.evaluate.backtest import backtest_sample
    from bayesgarch.evaluate.rolling import Plan

    question, settings = task.question, task.settings
    plan = Plan.checked(
        len(task.sample), *question.schedule, question.levels, question.horizons, seed=settings.seed
    )
    test = backtest_sample(task.model, task.sample, settings, plan, False)
    if test.interrupted:
        raise KeyboardInterrupt
    means = test.forecasts.groupby(["level", "horizon"])[["var", "es"]].mean()
    rows = plain(test.summary().join(means, on=["level", "horizon"]).to_dict("records"))
    failed = int((~test.refits["converged"].astype(bool)).sum())
    facts = {"refits": len(test.refits), "failed_refits": failed}
    reason, *others = test.warnings if failed else ["", *test.warnings]
    file = csv_text(test.forecasts).encode() if task.keep else None
    status = NOT_CONVERGED if failed else OK
    return AssetResult(task.name, status, "backtested", reason, rows, [], facts, others, file)
