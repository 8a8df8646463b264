"""The days that a fit has seen, extended by new ones."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

from bayesgarch.data.sample import Sample
from bayesgarch.errors import DataWarning, warn
from bayesgarch.modelling.model import Model


def extended(model: Model, seen: Sample, data: Any, further: Mapping[str, Any]) -> Sample:
    if isinstance(data, Number) or getattr(data, "ndim", None) == 0:
        data = [data]
    later = model.prepare(data, **model.continuing(seen), **further)
    model.bound_to(later)  # refuses data of another form
    return seen.followed_by(later)


def updated_from_file(fit: Any, file: str, reading: Mapping[str, Any]) -> Any:
    """The fit after those rows of a file that it has not seen."""
    seen = fit._sample
    options = {"input": seen.origin.get("input"), **seen.origin.get("options", {}), **reading}
    later = seen.news_in(fit.model.read(file, **options, **fit.model.continuing(seen)))
    if not len(later):
        warn([f"{file} holds nothing after the fit's last day, so nothing was added."], DataWarning)
        return fit
    return fit._with(seen.followed_by(later), None, None)
