"""The prices behind returns: what a fit remembers of them, and what later values then hold."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.data.disguises import disguise_of, unit_by_size
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

# The kinds of input that are differenced, each with the unit of the result and a noun for one.
UNITS = {"prices": "percent", "levels": "levels"}
NOUNS = {"prices": "price", "levels": "level"}
# In standard deviations of the returns. Less is rounding.
ROUNDING = 0.05
# Log odds by which new values must favour the kind of input that was not expected.
_CLEAR = 3.0
# In standard deviations: the largest return that needs no second look, and the largest that can be.
_LARGE, _HUGE = 12, 60
# As percent log returns: a third, which even a pegged price may lose in a day, and 95%.
_FALL_OF_A_PEG, _DEEPEST_FALL = 40, 300


@dataclass(frozen=True)
class History:
    """What new data follow on from.

    `input` is what the fit was given, and `made_from` what stands behind its returns, which for
    those of `bg.read_returns` may be "prices" too. `last` is the price or level of the last day.
    """

    returns: pd.Series
    column: str | None
    unit: str | None
    input: str | None
    made_from: str | None
    last: float | None
    sample: Any = None  # the fit's whole `Sample`, whose module imports this one

    @property
    def last_day(self) -> str | int:
        return label(self.returns.index, -1)

    def kind_of(self, values: np.ndarray) -> str:
        """What new values hold, when the user does not say. It asks if both readings can be."""
        if self.input == "levels":
            return "levels"
        values = values[np.isfinite(values)]
        if not values.size:
            return "returns"
        if self.made_from is None:
            return self._kind_after_plain_returns(values)
        if len(values) > 1 and self.last and np.isclose(values, self.last, rtol=1e-7).any():
            return self.made_from  # they overlap the fitted ones
        odds, size = self._odds_against_returns(values), self.returns.std()
        as_returns, reach = np.abs(values).max() <= _LARGE * size, _HUGE * size
        if self.made_from == "prices":
            reach = np.clip(reach, _FALL_OF_A_PEG, _DEEPEST_FALL)
        if self.input == "prices":
            # Values too large for returns are prices, if faulty ones, which have their own checks.
            if odds > 0 or not as_returns:
                return "prices"
            # A missing price is often written as 0, and pounds take the place of pence.
            is_slip = not values.any() or self._could_follow(100 * values, _LARGE * size / 3)
            lowest = moved(self.last or 0, -_DEEPEST_FALL, "prices")
            if not (is_slip or (values.min() > 0 and values.max() > lowest)):
                return "returns"
        elif (odds > _CLEAR and (len(values) > 2 or not as_returns)) or self.dwarfed_by(values):
            return self.made_from
        elif not self._could_follow(values, reach) and (as_returns or values.min() <= 0):
            return "returns"
        raise InputError(
            f"The new values after {self.last_day}, such as {values[0]:g}, could be "
            f"{self.made_from} or returns. State which, with --input (input=) "
            f'"{self.made_from}" or "returns".'
        )

    def _could_follow(self, values: np.ndarray, fall: float) -> bool:
        """Whether they can be the next prices or levels. A price rises half as far as it falls."""
        kind = str(self.made_from)
        if kind == "prices" and values.min() <= 0:
            return False
        steps = steps_of(values if self.last is None else np.r_[self.last, values], kind)
        rise = fall / 2 if kind == "prices" else fall
        return bool(steps.size and -fall <= steps.min() and steps.max() <= rise)

    def _kind_after_plain_returns(self, values: np.ndarray) -> str:
        if not self.dwarfed_by(values) or disguise_of(values) == "gross":
            return "returns"
        if self.unit == "percent":  # as earlier releases made them of prices, and kept no trace
            return "prices"
        raise InputError(
            f"The new values, such as {values[0]:g}, look like prices, but the fit is of returns. "
            f'Give returns; or --input prices (input="prices") and the price of {self.last_day} '
            'too; or input="returns" to insist.'
        )

    def dwarfed_by(self, values: np.ndarray) -> bool:
        """Whether every value is a gain far beyond any that these returns could bring."""
        return bool((values[~np.isnan(values)] > 100 * self.returns.std()).all())

    def _odds_against_returns(self, values: np.ndarray) -> float:
        """The log likelihood ratio of the two readings, with a Student t for the returns."""
        kind, size = str(self.made_from), self.returns.std()

        def density(returns: np.ndarray) -> np.ndarray:
            return -2 * np.log1p((returns / size) ** 2)

        if kind == "prices" and np.mean(values <= 0) > 0.1:
            return -np.inf
        values = values[values > 0] if kind == "prices" else values
        if self.last is None:  # then the first value is merely a start
            steps, values = steps_of(values, kind), values[1:]
            if not values.size:
                return -2 * _CLEAR
        else:
            steps = steps_of(np.r_[self.last, values], kind)
        stretch = np.log(100 / values) if kind == "prices" else 0.0
        return float(np.sum(density(steps) + stretch - density(values)))

    def moved_by(self, returns: pd.Series) -> float | None:
        """The price or level after these further returns."""
        level = np.nan if self.last is None else moved(self.last, returns.sum(), self.made_from)
        return level if np.isfinite(level) else None


def moved(level: float, by: float, kind: str | None) -> float:
    return float(level * np.exp(by / 100) if kind == "prices" else level + by)


def steps_of(levels: np.ndarray, kind: str) -> np.ndarray:
    return 100 * np.diff(np.log(levels)) if kind == "prices" else np.diff(levels)


class Record(str):
    """What the returns of `bg.read_returns` were made from, kept in their `attrs`.

    Its text is the kind alone. The `values` stay in this process, since `attrs` go along with any
    slice into a Parquet file or a pickle. All records count as equal, since `pd.concat` drops
    `attrs` that differ; so a record is believed only where its returns match.
    """

    values: np.ndarray

    @classmethod
    def of(cls, values: pd.Series, kind: str) -> Self:
        record = cls(kind)
        record.values = values.to_numpy(dtype=float, copy=True)
        return record

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return 0


def traced(returns: pd.Series) -> tuple[str | None, str | None, float | None]:
    """The unit of returns, what they were made from, and its last value, as far as `attrs` tell."""
    unit, record = returns.attrs.get("unit"), returns.attrs.get("source")
    values, is_scaled = np.nan_to_num(returns.to_numpy()), unit in ("percent", "fraction")
    if isinstance(record, Record) and values.any():
        kind, is_made = str(record), str(record) in UNITS
        steps = np.nan_to_num(steps_of(record.values, kind) if is_made else record.values)
        if (end := _end_of(values, steps)) is not None:
            return (unit, kind, record.values[end + 1]) if is_made else (unit, None, None)
        # Scaling by 100 keeps the attrs, which then name the wrong unit.
        factor, other = (100, "fraction") if unit == "percent" else (0.01, "percent")
        if is_scaled and _end_of(factor * values, steps) is not None:
            return other, None, None
    if is_scaled and record is not None and unit_by_size(returns) not in (None, unit):
        return None, None, None
    # A record that has been through a file still tells the kind.
    return unit, record if type(record) is str and record in UNITS else None, None


def _end_of(part: np.ndarray, whole: np.ndarray) -> int | None:
    """The place in `whole` of the last move of `part`. Zeros could lie anywhere, so are skipped."""
    latest, moves = part[part != 0][-3:], np.flatnonzero(whole)
    ends = np.flatnonzero(np.isclose(whole[moves], latest[-1], rtol=1e-12, atol=0))
    for end in ends[ends >= len(latest) - 1][::-1]:
        if np.allclose(whole[moves[end + 1 - len(latest) : end + 1]], latest, rtol=1e-12, atol=0):
            return int(moves[end])
    return None
