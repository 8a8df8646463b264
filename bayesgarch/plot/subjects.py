"""What a plot is of: whether the result has it to show, and in what words and units."""

from collections.abc import Sequence
from typing import Any

from bayesgarch.results.base import Result, state_of
from bayesgarch.results.base_fit import AnyFit, restated
from bayesgarch.risk.position import is_from_prices
from bayesgarch.risk.table import as_levels
from bayesgarch.support.errors import InputError

_FIT = "a fit of a model with parameters, such as garch-t"


def require(result: object, attribute: str, needed: str = _FIT) -> None:
    if not hasattr(result, attribute):
        model = getattr(result, "model", None)
        given = type(result).__name__ + (f" of {getattr(model, 'title', model)}" if model else "")
        raise InputError(f"This plot needs {needed}, but was given a {given}.")


def with_interval[F: AnyFit](
    fit: F, interval: float | None, attribute: str, needed: str = _FIT
) -> F:
    """The fit with intervals of this probability, if it has what the plot needs."""
    require(fit, attribute, needed)
    return restated(fit, interval=interval)


def one_level(level: float | Sequence[float]) -> float:
    levels = as_levels(level)
    if len(levels) > 1:
        raise InputError("This plot shows one level. Call it once for each.")
    return levels[0]


def in_units(quantity: str, result: Result[Any]) -> str:
    """The name of an axis that is in the unit of the result's data."""
    sample = state_of(result).sample
    unit = {"percent": "%", "fraction": "fraction"}.get(sample.unit or "", "data units")
    if is_from_prices(sample):
        quantity = quantity.replace("return", "log return").replace("Return", "Log return")
    return f"{quantity} ({unit})"


def step_of(fit: AnyFit) -> str:
    """What one row is called: a day, unless the dates or the model say otherwise."""
    index = state_of(fit).sample.frame.index[-60:]
    if fit.model.upper_tail:
        return "step"
    if index.dtype.kind != "M":
        return "day" if getattr(index, "freqstr", "D")[0] in "DB" else "period"
    days = (index[1:] - index[:-1]).median().total_seconds() / 86400
    return "day" if round(days) == 1 else "period"


def shortened(name: str, longest: int = 28) -> str:
    """A long name keeps both ends, since names often differ only in their last part."""
    name, half = " ".join(name.split()), longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}"
