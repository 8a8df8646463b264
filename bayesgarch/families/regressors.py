"""Regressors, for any family that takes them. Row t must be known before observation t."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.frames import as_dates, as_frame
from bayesgarch.data.indexes import is_dated
from bayesgarch.data.joining import joined
from bayesgarch.data.sample import Sample
from bayesgarch.modelling.hooks import Columns
from bayesgarch.support.errors import InputError
from bayesgarch.support.limits import MAX_REGRESSORS
from bayesgarch.support.numerics import winsorised

_PREFIX = "exog:"


def key(name: str) -> str:
    """A regressor's name among the series."""
    return _PREFIX + name


def with_regressors(sample: Sample, exog: Any) -> Sample:
    frame = as_frame(exog, "exog")
    for name, values in frame.items():
        if values.between(18e6, 21e6).all() and is_dated(as_dates(pd.Index(values), "exog")):
            raise InputError(
                f"The column {name!r} of exog holds dates. Make it the index, so that the rows "
                "are matched by date."
            )
    names = [name if isinstance(name, str) else f"x{i}" for i, name in enumerate(frame, start=1)]
    names = list(map(_plain_name, names))
    if len(set(names)) < len(names):
        raise InputError(f"Two regressors have the same name: {names}. Rename one.")
    if len(names) > MAX_REGRESSORS:
        raise InputError(f"{len(names)} regressors are past the limit of {MAX_REGRESSORS}.")
    frame.columns = [key(name) for name in names]
    return joined(sample, frame, "exog", known_ahead=True)


def names_in(sample: Sample) -> tuple[str, ...]:
    return tuple(name.removeprefix(_PREFIX) for name in sample.frame if name.startswith(_PREFIX))


def as_names(option: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} takes the names of columns of exog, not {value!r}.")
    return tuple(dict.fromkeys(map(_plain_name, names)))


def _plain_name(name: str) -> str:
    """Parameters are named after regressors, and ArviZ and netCDF allow no slash in a name."""
    return name.replace("/", "_")


def constant_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{moment}:{name}" for name in names for moment in ("mean", "sd"))


def learn_moments(columns: Columns, names: Iterable[str]) -> dict[str, float]:
    """Each regressor's mean and spread, to which its default prior is scaled."""
    learned: dict[str, float] = {}
    values = {name: columns[key(name)] for name in names}
    for name, column in values.items():
        if np.ptp(column) == 0:
            raise InputError(f"The regressor {name!r} is constant over the fitted days. Drop it.")
        usual = winsorised(column)
        learned |= {f"mean:{name}": float(usual.mean()), f"sd:{name}": float(usual.std())}
    if len(values) > 1 and np.linalg.eigvalsh(np.corrcoef(list(values.values())))[0] < 1e-10:
        raise InputError(f"The regressors {list(values)} are collinear. Drop one of them.")
    return learned
