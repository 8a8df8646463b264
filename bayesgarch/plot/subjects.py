"""What a plot is of: whether the result has it to show, and in what words and units."""

from typing import Any

from bayesgarch.data.sample import Sample
from bayesgarch.results.interface import sample_of
from bayesgarch.risk.position import is_from_prices
from bayesgarch.risk.table import as_levels
from bayesgarch.support.errors import InputError

FIT = "a fit of a model with parameters, such as garch-t"


def require(result: Any, attribute: str, needed: str = FIT) -> None:
    if not hasattr(result, attribute):
        model = getattr(result, "model", None)
        given = type(result).__name__ + (f" of {getattr(model, 'title', model)}" if model else "")
        raise InputError(f"This plot needs {needed}, but was given a {given}.")


def one_level(level: Any) -> float:
    levels = as_levels(level)
    if len(levels) > 1:
        raise InputError("This plot shows one level. Call it once for each.")
    return levels[0]


def in_units(quantity: str, sample: Sample) -> str:
    unit = {"percent": "%", "fraction": "fraction"}.get(sample.unit or "", "data units")
    if is_from_prices(sample):
        quantity = quantity.replace("return", "log return").replace("Return", "Log return")
    return f"{quantity} ({unit})"


def step_of(fit: Any) -> str:
    """What one row is called: a day, unless the dates or the model say otherwise."""
    index = sample_of(fit).frame.index[-60:]
    if fit.model.upper_tail:
        return "step"
    if index.dtype.kind != "M":
        return "day" if getattr(index, "freqstr", "D")[0] in "DB" else "period"
    return (
        "day" if round((index[1:] - index[:-1]).median().total_seconds() / 86400) == 1 else "period"
    )
