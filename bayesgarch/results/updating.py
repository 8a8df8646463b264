"""A fit carried forward by new days, from memory or from a file."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import pandas as pd

from bayesgarch.data.alignment import placed_after
from bayesgarch.data.continuation import continued
from bayesgarch.data.frames import as_dates
from bayesgarch.data.gate import returns_sample
from bayesgarch.data.indexes import is_dated, wall_clock
from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.modelling.definition import Definition
from bayesgarch.results.base import Result, state_of
from bayesgarch.storage.migrations import with_real_dates
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, warn
from bayesgarch.support.wording import label


def extended(model: Definition, seen: Sample, data: Any, further: Mapping[str, Any]) -> Sample:
    """`seen`, followed by those days of `data` that it lacks."""
    seen.require_real("updated")
    if isinstance(data, Number) or getattr(data, "ndim", None) == 0:
        data = [data]
    seen = with_real_dates(seen)
    options = {name: _dated_like(seen, each) for name, each in further.items()}
    data, options = model.unpacked(_dated_like(seen, data), options, seen)
    if seen.is_of_returns:
        data = returns_sample(data, options.pop("input", None), after=seen.history())
    given = model.prepare(data, **model.continuing(seen), **options)
    labels = placed_after(seen.frame.index, given.frame.index)
    if labels is not None and labels[-1] < seen.frame.index[-1]:
        raise InputError(
            f"The new data end at {label(labels, -1)}, but the fit already runs to "
            f"{label(seen.frame.index, -1)}. Pass the later days."
        )
    return _followed_by(model, seen, given)


def advanced(
    fitted: FitState, sample: Sample, refit: bool | None, progress: bool | None
) -> FitState:
    """After the further days of `sample`. By default an MLE, or worn weights, mean a refit."""
    later = fitted.advanced(sample)
    if refit is None:
        refit = (
            later.posterior.is_degraded if later.is_sampled else later.used_settings.method == "mle"
        )
    if refit:
        return estimate_model(
            later.model, sample, later.settings, previous=later, progress=progress
        )
    if later.posterior.is_degraded:
        text = "The new days have left too few draws with weight. Update with refit=True."
        return later.with_findings(Finding.failure("fit.degraded", text))
    return later


def updated_from_file[Kind: Result[FitState]](
    fit: Kind, file: str, reading: Mapping[str, Any]
) -> Kind:
    """The fit after those rows of a file that it has not seen."""
    fitted = state_of(fit)
    model, seen = fitted.model, with_real_dates(fitted.sample)
    options = {**seen.origin.options, **reading}
    sample = _followed_by(model, seen, model.read(file, after=seen, **options))
    if len(sample) > len(seen):
        return type(fit)(advanced(fitted, sample, None, None))
    warn(sample.findings_since(seen))
    return fit


def _followed_by(model: Definition, seen: Sample, given: Sample) -> Sample:
    model.bound_to(given)  # refuses data of another form
    sample = continued(seen, given)
    if len(sample) == len(seen):
        index = seen.frame.index
        text = f"The new data hold nothing after {label(index, -1)}, so nothing was added."
        warn([Finding.warning("data.nothing_new", text, index[-1])])
    return sample


def _dated_like(seen: Sample, data: Any) -> Any:
    """A date or two as text may not show which number is the month, but the fit's last day does."""
    if not isinstance(data, pd.Series | pd.DataFrame) or not is_dated(seen.frame.index):
        return data
    return data.set_axis(as_dates(data.index, "the new data", wall_clock(seen.frame.index)[-1]))
