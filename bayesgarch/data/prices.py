"""The prices behind returns: what a fit remembers of them, and what later values then hold."""

from base64 import b64decode, b64encode
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import is_dated
from bayesgarch.data.log import ReadLog
from bayesgarch.data.quality import disguise_of
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label

# The kinds of input that are differenced, each with the unit of the result and a noun for one.
UNITS = {"prices": "percent", "levels": "levels"}
NOUNS = {"prices": "price", "levels": "level"}
# In standard deviations of the returns. Less is rounding.
ROUNDING = 0.05
# Log odds by which new values must favour the kind of input that was not expected.
_CLEAR = 3.0
_MOST_RECORDED = 100_000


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

    @property
    def last_day(self) -> str | int:
        return label(self.returns.index, -1)

    def kind_of(self, values: np.ndarray, log: ReadLog) -> str:
        """What new values hold, when the user does not say: "prices", "levels" or "returns"."""
        if self.input == "levels":
            return "levels"
        values = values[np.isfinite(values)]
        if not values.size:
            return "returns"
        if self.made_from is None:
            return self._kind_after_plain_returns(values)
        odds, size = self._odds_against_returns(values), np.abs(values).max() / self.returns.std()
        if self.input == "prices":
            # Values too large for returns are prices, if faulty ones, which have their own checks.
            is_level = odds > -_CLEAR or size > 12
            # A missing price is often written as 0, and pence are mistaken for pounds.
            may_be_slip = not values.any() or values.min() > (self.last or 0) / 200
            is_doubtful = odds < 0 and size <= 12 and (is_level or may_be_slip)
        else:
            is_level = odds > _CLEAR
            is_doubtful = odds > -_CLEAR and (not is_level or (size < 6 and len(values) < 3))
        kind = self.made_from if is_level else "returns"
        if is_doubtful:
            log.warn(
                "data.input",
                f"The new values after {self.last_day} could be {self.made_from} or returns, and "
                f'were taken as {kind}. State which, with input="{self.made_from}" or "returns".',
            )
        return kind

    def _kind_after_plain_returns(self, values: np.ndarray) -> str:
        if not self.dwarfed_by(values) or disguise_of(values) == "gross":
            return "returns"
        if self.unit == "percent":  # as earlier releases made them of prices, and kept no trace
            return "prices"
        if len(values) == 1 and not is_dated(self.returns.index):
            return "returns"  # a bare number, which gets a warning of its size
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
    """The prices behind the returns of `bg.read_returns`, kept in their `attrs`.

    It is text, since pandas writes `attrs` to Parquet as JSON. All records count as equal, since
    `pd.concat` drops `attrs` that differ; so a record is believed only where its returns match.
    """

    @classmethod
    def of(cls, levels: pd.Series, kind: str) -> Self:
        packed = levels.to_numpy(dtype="<f8")[-_MOST_RECORDED:].tobytes()
        return cls(f"{kind}:{b64encode(packed).decode()}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return f"<the {self.partition(':')[0]}>"


def traced(returns: pd.Series) -> tuple[str | None, str | None, float | None]:
    """The unit of returns, what they were made from, and its last value, as far as `attrs` tell."""
    unit, values = returns.attrs.get("unit"), returns.to_numpy()
    kind, _, packed = str(returns.attrs.get("source", "")).partition(":")
    try:
        levels = np.frombuffer(b64decode(packed), "<f8") if kind in UNITS else np.empty(0)
    except ValueError:
        return unit, None, None
    if len(levels) < 2 or not values.any():
        return unit, None, None
    steps = steps_of(levels, kind)
    if (end := _end_of(values, steps)) is not None:
        return unit, kind, levels[end + 1]
    # Dividing by 100 keeps the attrs, which then name the wrong unit.
    is_rescaled = kind == "prices" and _end_of(100 * values, steps) is not None
    return "fraction" if is_rescaled else unit, None, None


def _end_of(part: np.ndarray, whole: np.ndarray) -> int | None:
    """The place in `whole` of the last move of `part`. Zeros could lie anywhere, so are skipped."""
    latest, moves = part[part != 0][-3:], np.flatnonzero(whole)
    ends = np.flatnonzero(np.isclose(whole[moves], latest[-1], rtol=1e-12, atol=0))
    for end in ends[ends >= len(latest) - 1][::-1]:
        if np.allclose(whole[moves[end + 1 - len(latest) : end + 1]], latest, rtol=1e-12, atol=0):
            return int(moves[end])
    return None
