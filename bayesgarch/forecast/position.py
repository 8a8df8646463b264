"""A position in money, and the unit of the returns that it needs."""

import math

from bayesgarch.data.quality import infer_unit
from bayesgarch.data.sample import Sample
from bayesgarch.forecast.risk import Position
from bayesgarch.support.errors import InputError, is_number


def as_position(value: float | None, sample: Sample) -> tuple[Position | None, list[str]]:
    """The position, and a warning if the unit of the returns had to be inferred."""
    if value is None:
        return None, []
    if not is_number(value) or not math.isfinite(value) or value == 0:
        raise InputError(f"A position is an amount of money, negative if short, not {value!r}.")
    if sample.unit == "levels":  # money for each unit by which the level rises
        return Position(float(value), None), []
    unit, said = sample.unit or infer_unit(sample.observed), []
    if sample.unit is None:
        said.append(
            f"For the loss in money, the returns were taken to be in {unit} units, from their "
            'size. State the unit with --input (input=) "percent" or "fraction".'
        )
    return Position(float(value), 0.01 if unit == "percent" else 1.0), said
