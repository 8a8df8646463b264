"""Runs several models over the same test days, and stacks them as it goes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample, returns_sample
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import STACK, Comparison
from bayesgarch.evaluate.forecasters import forecaster_for
from bayesgarch.evaluate.ranking import stacking_weights
from bayesgarch.evaluate.rolling import BREAKDOWNS, Plan, Record, roll
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.modelling.catalogue import as_model
from bayesgarch.modelling.settings import METHODS, Settings, checked_seed, options_for
from bayesgarch.results.interface import fitted_of, is_fit, problems_of, sample_of, settings_of
from bayesgarch.risk.position import held_in
from bayesgarch.risk.predictive import UNDEFINED, Pool, Predictive
from bayesgarch.risk.table import LEVELS
from bayesgarch.support.errors import DataWarning, FitWarning, InputError, warn
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.sampler_options import (
    OPTIONS,
    SamplerOptions,
    take_sampler_options,
    with_sampler_options,
)
from bayesgarch.support.wording import clean_name, label

# The stack starts with equal weights, and learns them from the test days already past.
_STACK_WARM_UP, _STACK_EVERY = 60, 20


@dataclass(frozen=True)
class Entry:
    """`fitted` is the user's own fit to the sample, if one was given in place of a model."""

    model: Any
    settings: Settings
    sample: Sample
    fitted: FitState | None = None


@with_sampler_options
def compare(
    models: Mapping[str, Any] | Sequence[Any],
    data: Any,
    *,
    test_days: int | None = None,
    level: float | Sequence[float] = LEVELS,
    horizon: int = 1,
    window: int | str | None = None,
    refit_every: int | None = None,
    position: float | None = None,
    progress: bool | None = None,
    **further: Unpack[SamplerOptions],
) -> Comparison:
    """Rank models by their out-of-sample forecasts of the same days.

    Parameters
    ----------
    models
        A list, or a dict by label, of models, catalogue names or fits to `data`. A fit brings its
        own method and further data, and is made again from the days before each test day. A pair
        such as ``(model, "mle")``, or a name such as "garch-t:mle", gives a model its own method.
    data, test_days, level, horizon, window, refit_every, position
        As in `bg.backtest`, but with one horizon.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook.
    **further
        Further data, such as `realized`. They go to the models that take them.

    Returns
    -------
    Comparison
        The ranking, each model's backtest, and the stack of the models.

    Examples
    --------
    >>> comparison = bg.compare(["garch", "gjr-t"], returns, test_days=250, method="mle")
    """
    sampler, given = take_sampler_options(further)
    chosen = with_settings(models, sampler)
    entries = entries_of(
        chosen,
        given,
        lambda model, share: model.prepare(data, **share),
        lambda share: returns_sample(data, share.get("input")),
    )
    schedule = {"test_days": test_days, "window": window, "refit_every": refit_every}
    result = run_comparison(
        entries, schedule | {"level": level, "horizon": horizon}, position, progress
    )
    warn(sample_of(result).warnings, DataWarning)
    warn(problems_of(result), FitWarning)
    return result


def with_settings(
    models: Mapping[str, Any] | Sequence[Any],
    options: Mapping[str, Any],
) -> dict[str, tuple[Any, Settings, Any]]:
    """Each model under its label, with the settings that apply to it, and its fit if given one."""
    if isinstance(models, str) or not isinstance(models, Mapping | Sequence) or len(models) < 2:
        raise InputError("A comparison needs at least two models.")
    sampler = dict(options)
    method, seed = sampler.pop("method", None), checked_seed(sampler.pop("seed", None))
    chosen = {}
    asked: list[str | None] = []
    for key, given in models.items() if isinstance(models, Mapping) else enumerate(models):
        model, own = split_method(given)
        fit = model if is_fit(model) else None
        if fit and own not in (None, fit.method, settings_of(fit).method):
            raise InputError(f"A fit keeps its own method. To compare it by {own}, give fit.model.")
        model = fit.model if fit else as_model(model)
        name = (
            clean_name(key)
            if isinstance(models, Mapping)
            else model.title + (f":{own}" if own else "")
        )
        if name in chosen or name == STACK:
            raise InputError(f"The label {name!r} is taken. Give each model once, under its own.")
        if fit:
            chosen[name] = model, _settings_of(name, fit, sampler, seed), fit
            asked.append(settings_of(fit).method)
            continue
        used = own or (method if model.has_parameters else None)
        asked.append(used)
        options = options_for(model.settings(method=used).method, sampler)
        settings = model.settings(method=used, seed=seed, **options)
        chosen[name] = model, settings, None
    if method is not None and method not in asked:
        raise InputError(
            "The method applies to none of the models: each has its own, or is a baseline. "
            "Remove it."
        )
    methods = {settings.method for _, settings, _ in chosen.values()}
    # The first of them takes the most options, and refuses those that no model would use.
    Settings.checked(next(each for each in METHODS if each in methods), **sampler)
    return chosen


def _settings_of(name: str, fit: Any, sampler: Mapping[str, Any], seed: int) -> Settings:
    """The fit's own, but for those that the comparison states."""
    if shared := fit.diagnostics.get("shared"):
        raise InputError(
            f"{name} took {', '.join(shared)} from your larger PyMC model, which a backtest cannot "
            "sample again. Compare its model on its own: give fit.model."
        )
    own = settings_of(fit)
    if not own.is_bayesian:
        return replace(own, seed=seed)
    kept = {key: getattr(own, key) for key in (*OPTIONS, "engine")}
    stated = {key: each for key, each in sampler.items() if each is not None}
    return fit.model.settings(**options_for(own.method, kept | stated | {"seed": seed}))


def entries_of(
    chosen: Mapping[str, tuple[Any, Settings, Any]],
    further: Mapping[str, Any],
    sample_for: Callable[[Any, dict[str, Any]], Sample],
    returns_alone: Callable[[dict[str, Any]], Sample],
) -> dict[str, Entry]:
    """Both functions read the data, given a share of `further`: for a model, or for none."""
    shares, entries = share_out(further, [model for model, _, _ in chosen.values()]), {}
    for (name, (model, settings, fit)), share in zip(chosen.items(), shares, strict=True):
        if fit is None:
            sample = sample_for(model, share)
            entries[name] = Entry(model.chosen_for(sample), settings, sample)
            continue
        (own := sample_of(fit)).require_real("compared")
        brings_more = model.further_data and len(own.frame.columns) > 1
        # The fit's further data need not be given again.
        is_partial = brings_more and share.keys() <= {"input"}
        _require_same(name, own, returns_alone(share) if is_partial else sample_for(model, share))
        entries[name] = Entry(
            model, settings, own, fitted_of(fit) if model.has_parameters else None
        )
    return entries


def _require_same(name: str, own: Sample, given: Sample) -> None:
    """A fit with further data lacks the days that those do not have."""
    days, cure = own.frame.index, "Give the data that it was fitted to, or give fit.model."
    theirs = given.frame
    if len(own.frame.columns) > len(theirs.columns):
        theirs = theirs[theirs.index.isin(days)]
    if not theirs.index.equals(days):
        raise InputError(
            f"{name} is a fit to {own.span()}, and the data have {given.span()}. {cure}"
        )
    for column in theirs:
        if column not in own.frame:
            raise InputError(f"{name} was fitted without {column}. {cure}")
        values = own.frame[column].to_numpy()
        is_same = np.isclose(theirs[column], values, 1e-6, 1e-9 * np.nanstd(values), equal_nan=True)
        if not is_same.all():
            day = label(days, int(is_same.argmin()))
            raise InputError(f"{name} is a fit to other data: its {column} differ at {day}. {cure}")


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
    entries: Mapping[str, Entry],
    options: Mapping[str, Any],
    position: float | None,
    progress: bool | None,
) -> Comparison:
    """`options` are those of `Plan.checked`, from the test days to the horizon."""
    entries = _on_common_days(entries)
    first = next(iter(entries.values()))
    held = held_in(position, first.sample, first.model.upper_tail)
    plan = Plan.checked(len(first.sample), **options, seed=first.settings.seed, position=held)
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
        records[STACK] = Record(
            first.sample, plan, -1 if plan.is_short else forecasters[members[0]].sign
        )

    scores: list[list[float]] = []
    weights, fits, interrupted = np.ones(len(members)) / max(len(members), 1), {}, False
    with progress_bar("Comparing", plan.test_days, progress) as on_progress:
        try:
            for done, forecasts in enumerate(zip(*runs, strict=True), start=1):
                day = forecasts[0][0]
                distributions = dict(zip(entries, (each[1] for each in forecasts), strict=True))
                if not all(distributions.values()):
                    continue
                for name, each in distributions.items():
                    records[name].add(day, each)
                if stacked:
                    own = [distributions[name][1] for name in members]
                    scores.append(_add_stack(records[STACK], day, own, weights))
                    if len(scores) >= _STACK_WARM_UP and len(scores) % _STACK_EVERY == 0:
                        weights = stacking_weights(pd.DataFrame(scores)).to_numpy()
                if on_progress:
                    on_progress(done)
            for name in members:
                entry, last = entries[name], label(first.sample.frame.index, -1)
                try:
                    given = entry.model, entry.sample, entry.settings
                    fits[name] = entry.fitted or estimate_model(*given)
                except BREAKDOWNS as error:  # the backtests still stand
                    failure = {"origin": last, "converged": False, "problem": str(error)}
                    records[name].refits.append(failure)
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
    return Comparison(backtests, fits, first.sample, plan)


def _add_stack(
    record: Record, day: int, members: Sequence[Predictive], weights: np.ndarray
) -> list[float]:
    """Record the mixture of the members that have a forecast, and return the log score of each."""
    with np.errstate(all="ignore"):
        scores = np.array([each.log_density(record.outcome(day, 1)) for each in members])
    if (is_sound := np.isfinite(scores)).all():
        record.add(day, {1: Pool(members, weights)})
    else:
        left, kept = list(compress(members, is_sound)), weights[is_sound] + 1e-12
        record.score()  # only mixtures of the same members can be scored together
        record.add(day, {1: Pool(left, kept / kept.sum()) if left else UNDEFINED})
        record.score()
    return np.where(is_sound, scores, np.log(np.finfo(float).tiny)).tolist()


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
    fitted = entry.fitted if len(sample) == len(frame) else None
    return replace(entry, sample=replace(sample, warnings=(*sample.warnings, said)), fitted=fitted)
