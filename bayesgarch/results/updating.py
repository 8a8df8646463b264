"""The days that a fit has seen, extended by new ones from memory or from a file."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import Any

import pandas as pd

from bayesgarch.data.alignment import placed_after
from bayesgarch.data.continuation import continued
from bayesgarch.data.frames import as_dates
from bayesgarch.data.indexes import is_dated, wall_clock
from bayesgarch.data.sample import Sample, returns_sample
from bayesgarch.modelling.model import Model
from bayesgarch.results.interface import advanced, sample_of
from bayesgarch.support.errors import DataWarning, InputError, warn
from bayesgarch.support.wording import label


def extended(model: Model, seen: Sample, data: Any, further: Mapping[str, Any]) -> Sample:
    """`seen`, followed by those days of `data` that it lacks."""
    seen.require_real("updated")
    if isinstance(data, Number) or getattr(data, "ndim", None) == 0:
        data = [data]
    seen = _with_real_dates(seen)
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


def updated_from_file(fit: Any, file: str, reading: Mapping[str, Any]) -> Any:
    """The fit after those rows of a file that it has not seen."""
    seen = _with_real_dates(sample_of(fit))
    options = {**seen.origin.get("options", {}), **reading}
    sample = _followed_by(fit.model, seen, fit.model.read(file, after=seen, **options))
    if len(sample) > len(seen):
        return advanced(fit, sample, None, None)
    warn((each for each in sample.warnings if each not in seen.warnings), DataWarning)
    return fit


def _followed_by(model: Model, seen: Sample, given: Sample) -> Sample:
    model.bound_to(given)  # refuses data of another form
    sample = continued(seen, given)
    if len(sample) == len(seen):
        last = label(seen.frame.index, -1)
        warn([f"The new data hold nothing after {last}, so nothing was added."], DataWarning)
    return sample


def _with_real_dates(seen: Sample) -> Sample:
    """Earlier releases saved dates such as 20240131 as plain numbers."""
    index = as_dates(seen.frame.index, "the fit")
    if is_dated(seen.frame.index) or not is_dated(index):
        return seen
    if not index.is_monotonic_increasing:
        raise InputError("This fit was made of days that were out of order. Fit them afresh.")
    return replace(seen, frame=seen.frame.set_axis(index))


def _dated_like(seen: Sample, data: Any) -> Any:
    """A date or two as text may not show which number is the month, but the fit's last day does."""
    if not isinstance(data, pd.Series | pd.DataFrame) or not is_dated(seen.frame.index):
        return data
    return data.set_axis(as_dates(data.index, "the new data", wall_clock(seen.frame.index)[-1]))
