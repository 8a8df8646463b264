"""Sampling schemes: which of a day's trades end an interval."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.data.aggregation import grid_seconds
from bayesgarch.support.errors import InputError, check_count, unknown

SCHEMES = ("transaction", "tick", "calendar", "volume", "variance", "k")
_K_INTERVALS, _BUSINESS_INTERVALS, _MOST = 510, 100, 10**9


@dataclass(frozen=True)
class Scheme:
    """`step` is in trades, price changes, seconds, volume or percent squared; for "k" it is M."""

    name: str
    step: float

    @classmethod
    def checked(
        cls, name: str, every: Any, intervals: int | None, days: list[pd.DataFrame]
    ) -> Self:
        if name not in SCHEMES:
            raise unknown("scheme", name, SCHEMES)
        if intervals is not None:
            check_count("intervals", intervals, 1, _MOST)
            if every is not None or name in ("transaction", "tick", "calendar"):
                raise InputError(
                    "intervals goes with the schemes k, volume and variance, in place of every."
                )
        if name == "k":
            if every is not None:
                raise InputError("The k-method takes intervals, their number a day, not every.")
            return cls(name, intervals or _K_INTERVALS)
        if name == "calendar":
            return cls(name, grid_seconds("5min" if every is None else every))
        if name in ("transaction", "tick"):
            return cls(name, check_count("every", 1 if every is None else every, 1, _MOST))
        if name == "volume" and "volume" not in days[0]:
            raise InputError("Volume time needs volumes. Name their column with volume (--volume).")
        if every is None:
            usual = np.mean([_activity(name, day)[-1] for day in days])
            if not usual:
                raise InputError(f"The trades have no {name} to share out. Choose another scheme.")
            return cls(name, usual / (intervals or _BUSINESS_INTERVALS))
        if isinstance(every, bool) or not isinstance(every, Real) or not 0 < float(every) < np.inf:
            raise InputError(f"every is the {name} of one interval, above 0, not {every!r}.")
        return cls(name, float(every))

    def marks(self, day: pd.DataFrame, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the sampled trades, from the day's first, and each one's age in seconds.

        Only calendar time samples between trades. `length` is that of the session.
        """
        if self.name == "calendar":
            elapsed = day["elapsed"].to_numpy()
            first, last = elapsed[0] // self.step + 1, np.ceil(elapsed[-1] / self.step)
            points = np.unique(np.minimum(self.step * np.arange(first, last + 1), length))
            points = points[points > elapsed[0]]
            rows = np.searchsorted(elapsed, points, side="right") - 1
            return np.r_[0, rows], np.r_[0.0, points - elapsed[rows]]
        if self.name == "k":
            count = int(self.step) + 1 if len(day) > self.step else 1
            rows = np.linspace(0, len(day) - 1, count).round().astype(int)
        else:
            passed = np.floor(_activity(self.name, day) / self.step + 1e-9)
            rows = np.flatnonzero(np.diff(passed, prepend=-1))
        return rows, np.zeros(len(rows))


def _activity(name: str, day: pd.DataFrame) -> np.ndarray:
    """The scheme's own clock at each trade, from 0 at the day's first."""
    if name == "transaction":
        return np.arange(len(day))
    if name == "volume":
        return np.r_[0, day["volume"].to_numpy()[1:].cumsum()]
    returns = 100 * np.diff(np.log(day["price"].to_numpy()))
    return np.r_[0, np.cumsum(returns != 0 if name == "tick" else returns**2)]
