"""Runs several models over the same test days, and stacks them as it goes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from bayesgarch.catalogue import as_model
from bayesgarch.data.sample import Sample
from bayesgarch.errors import DataWarning, FitWarning, InputError, warn
from bayesgarch.evaluation.backtest import Backtest
from bayesgarch.evaluation.comparison import STACK, Comparison
from bayesgarch.evaluation.forecasters import forecaster_for
from bayesgarch.evaluation.ranking import stacking_weights
from bayesgarch.evaluation.rolling import Plan, Record, roll
from bayesgarch.forecast.predictive import Pool
from bayesgarch.forecast.risk import LEVELS
from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.inference.fitted import Fitted, estimate_model
from bayesgarch.modelling.settings import METHODS, Settings, checked_seed
from bayesgarch.progress import progress_bar
from bayesgarch.wording import clean_name

# The stack starts with equal weights, and learns them from the test days already past.
_STACK_WARM_UP, _STACK_EVERY = 60, 20
_LOO_DRAWS = 1000


@dataclass(frozen=True)
class Entry:
    model: Any
    settings: Settings
    sample: Sample


def compare(
    models: Mapping[str, Any] | Sequence[Any],
    data: Any,
    *,
    test_days: int | None = None,
    level: float | Sequence[float] = LEVELS,
    horizon: int = 1,
    window: int | str | None = None,
    refit_every: int | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    **further: Any,
) -> Comparison:
    """Rank models by their forecasts of the same last `test_days`, each made without hindsight.

    `models` maps labels to models or catalogue names. A pair such as `(model, "mle")`, or a name
    such as "garch-t:mle", gives one of them its own method. Further data, such as `realized=`, go
    to the models that take them. The other arguments are those of `bg.backtest`.
    """
    seed = checked_seed(seed)
    sampler = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    chosen = with_settings(models, method, sampler, seed)
    shares = share_out(further, [model for model, _ in chosen.values()])
    entries = {
        name: Entry(model, settings, model.prepare(data, **share))
        for (name, (model, settings)), share in zip(chosen.items(), shares, strict=True)
    }
    schedule = {"test_days": test_days, "window": window, "refit_every": refit_every}
    result = run_comparison(entries, schedule | {"level": level, "horizon": horizon}, progress)
    warn(result._sample.warnings, DataWarning)
    warn(result._problems(), FitWarning)
    return result


def with_settings(
    models: Mapping[str, Any] | Sequence[Any],
    method: str | None,
    sampler: dict[str, Any],
    seed: int,
) -> dict[str, tuple[Any, Settings]]:
    """Each model under its label, with the settings that apply to it."""
    if isinstance(models, str) or not isinstance(models, Mapping | Sequence) or len(models) < 2:
        raise InputError("A comparison needs at least two models.")
    chosen, asked = {}, []
    for key, given in models.items() if isinstance(models, Mapping) else enumerate(models):
        model, own = split_method(given)
        model = as_model(model)
        name = (
            clean_name(key)
            if isinstance(models, Mapping)
            else model.title + (f":{own}" if own else "")
        )
        if name in chosen or name == STACK:
            raise InputError(f"The label {name!r} is taken. Give each model once, under its own.")
        used = own or (method if model.has_parameters else None)
        asked.append(used)
        is_sampled = model.settings(method=used).method == "nuts"
        chosen[name] = (
            model,
            model.settings(method=used, seed=seed, **sampler if is_sampled else {}),
        )
    if method is not None and method not in asked:
        raise InputError(
            "The method applies to none of the models: each has its own, or is a baseline. "
            "Remove it."
        )
    if all(settings.method != "nuts" for _, settings in chosen.values()):
        Settings.checked("mle", **sampler)  # refuses settings that no model would use
    return chosen


def split_method(given: Any) -> tuple[Any, str | None]:
    if isinstance(given, str) and given.rpartition(":")[2] in METHODS:
        given = tuple(given.rsplit(":", 1))
    return given if isinstance(given, tuple) and len(given) == 2 else (given, None)


def share_out(further: Mapping[str, Any], models: Sequence[Any]) -> list[dict[str, Any]]:
    """For each model, the further data that it takes. What none takes, all get to refuse."""
    claimed = {name for model in models for name in model.further_data}
    return [
        {
            key: each
            for key, each in further.items()
            if key in model.further_data or key not in claimed
        }
        for model in models
    ]


def run_comparison(
    entries: Mapping[str, Entry], options: Mapping[str, Any], progress: bool | None
) -> Comparison:
    """`options` are those of `Plan.checked`, from the test days to the horizon."""
    entries = _on_common_days(entries)
    first = next(iter(entries.values()))
    plan = Plan.checked(len(first.sample), **options, seed=first.settings.seed)
    if len(plan.horizons) > 1:
        raise InputError("Models are ranked at one horizon. Give one, and run again for another.")
    (horizon,) = plan.horizons
    records = {
        name: Record(entry.sample, plan, model=entry.model, settings=entry.settings)
        for name, entry in entries.items()
    }
    forecasters = {n: forecaster_for(e.model, e.settings, plan.window) for n, e in entries.items()}
    runs = [roll(forecaster, records[name]) for name, forecaster in forecasters.items()]
    members = [name for name, entry in entries.items() if entry.model.has_parameters]
    if stacked := len(members) > 1 and horizon == 1:
        records[STACK] = Record(first.sample, plan, forecasters[members[0]].sign)

    scores: list[list[float]] = []
    weights, in_sample, interrupted = np.ones(len(members)) / max(len(members), 1), {}, False
    with progress_bar("Comparing", plan.test_days, progress) as on_progress:
        try:
            for done, forecasts in enumerate(zip(*runs, strict=True), start=1):
                day, laws = (
                    forecasts[0][0],
                    dict(zip(entries, (f[1] for f in forecasts), strict=True)),
                )
                if not all(laws.values()):
                    continue
                if stacked:
                    laws[STACK] = {1: Pool([laws[name][1] for name in members], weights)}
                for name, each in laws.items():
                    records[name].add(day, each)
                if stacked:
                    outcome = records[STACK].sign * first.sample.observed.iloc[day]
                    scores.append([laws[name][1].log_density(outcome) for name in members])
                    if len(scores) >= _STACK_WARM_UP and len(scores) % _STACK_EVERY == 0:
                        weights = stacking_weights(pd.DataFrame(scores)).to_numpy()
                if on_progress:
                    on_progress(done)
            for name in members:
                entry = entries[name]
                in_sample[name] = _in_sample(
                    estimate_model(entry.model, entry.sample, entry.settings)
                )
        except KeyboardInterrupt:
            for record in records.values():
                record.score()
            if not (whole := min(len(record.rows) for record in records.values())):
                raise
            interrupted = True
            for record in records.values():
                del record.rows[whole:]

    methods = {name: each.method for name, each in forecasters.items()} | {STACK: STACK}
    backtests = {n: Backtest(n, methods[n], record, interrupted) for n, record in records.items()}
    return Comparison(backtests, in_sample, first.sample, plan)


def _on_common_days(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """Scores can be compared only if they are of the same numbers on the same days."""
    (first_name, first), *others = entries.items()
    for name, other in others:
        if other.model.observable != first.model.observable:
            raise InputError(
                f"{first_name} models {first.model.observable} and {name} models "
                f"{other.model.observable}, so their scores are not like for like. Compare models "
                "of the same series."
            )
    indexes = [entry.sample.frame.index for entry in entries.values()]
    if not all(index.equals(indexes[0]) for index in indexes):
        common = reduce(pd.Index.intersection, indexes)
        said = f"The models are compared on the {len(common):,} days that all of them have."
        entries = {name: _cut(entry, common, said) for name, entry in entries.items()}
    reference = entries[first_name].sample.observed.to_numpy()
    for name, entry in entries.items():
        observed = entry.sample.observed.to_numpy()
        if (
            not len(observed)
            or observed.shape != reference.shape
            or not np.allclose(observed, reference, rtol=1e-6, atol=1e-9 * reference.std())
        ):
            raise InputError(
                f"{first_name} and {name} do not forecast the same returns on the same days, so "
                "their scores are not like for like. Give both the same series."
            )
    return dict(entries)


def _cut(entry: Entry, days: pd.Index, said: str) -> Entry:
    frame = entry.sample.frame
    sample = replace(entry.sample, frame=frame[frame.index.isin(days)])
    return replace(entry, sample=replace(sample, warnings=(*sample.warnings, said)))


def _in_sample(fitted: Fitted) -> dict[str, float]:
    """Criteria from a fit to all days, on the density of the observable alone."""
    if fitted.estimate.failures:
        return {}
    posterior = fitted.posterior.thinned(_LOO_DRAWS)
    if not fitted.is_sampled:
        deviance = -2 * posterior.path(likelihood_terms, "log_density").sum()
        free, days = fitted.estimate.centre.size, len(posterior.inputs.sample)
        return {"aic": deviance + 2 * free, "bic": deviance + free * np.log(days)}
    total = 0.0
    for block in posterior.blocks(likelihood_terms):
        log_weights, _ = array_stats.psislw(block["log_likelihood"].T)
        total += logsumexp(log_weights + block["log_density"].T, axis=1).sum()
    return {"elpd_loo_leaky": total}
