"""What one test found, and the ways in which the tests get their p-values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan, nan
from typing import Literal

import numpy as np

SIGNIFICANCE = 0.05
AMBER_TAIL = 0.05
RED_TAIL = 0.0001

type Zone = Literal["green", "amber", "red"]


@dataclass(frozen=True)
class Outcome:
    """A test's numbers, and the words for them.

    `fault` says what a rejection means; `note` is a caveat, or the reason why there is no value.
    A traffic light also has `beyond`: the chance, with right forecasts, of a still worse result.
    """

    statistic: float = nan
    p_value: float = nan
    asymptotic_p_value: float = nan
    fault: str = ""
    note: str = ""
    beyond: float = nan

    @property
    def zone(self) -> Zone | None:
        if isnan(self.beyond):
            return None
        if self.beyond <= RED_TAIL:
            return "red"
        return "amber" if self.beyond <= AMBER_TAIL else "green"

    @property
    def passed(self) -> bool | None:
        if isnan(self.p_value):
            return None
        return self.zone == "green" if self.zone else bool(self.p_value > SIGNIFICANCE)

    def verdict(self, all_well: str) -> str:
        if self.passed is None:
            return f"No value: {self.note}."
        heading = self.zone or ("passed" if self.passed else "failed")
        caveat = f" ({self.note})" if self.note else ""
        return f"{heading.capitalize()}: {all_well if self.passed else self.fault}{caveat}."

    def with_note(self, note: str) -> "Outcome":
        """The same outcome with one more caveat, if it has a value to qualify."""
        if self.passed is None:
            return self
        return replace(self, note="; ".join(filter(None, [self.note, note])))


@dataclass(frozen=True)
class Simulation:
    """The random state and the number of simulated backtests behind a Monte Carlo p-value."""

    rng: np.random.Generator
    size: int = 1999


def at_least(null: np.ndarray, observed: float) -> np.ndarray:
    """Which null values are as large as the observed one. A tie must survive rounding."""
    return null >= observed - 1e-7 * (1 + abs(observed))


def simulated_p_value(null: np.ndarray, observed: float) -> float:
    """The upper tail, with the observed value counted as one more draw so that it is never 0."""
    return (1 + int(at_least(null, observed).sum())) / (1 + len(null))


def bonferroni(outcomes: Sequence[Outcome]) -> Outcome:
    """The worst of the subseries' outcomes, its probabilities multiplied by their number.

    The bound holds however strongly the subseries depend on one another.
    """
    count = len(outcomes)
    valued = [outcome for outcome in outcomes if outcome.passed is not None]
    if count == 1 or not valued:
        return outcomes[0]
    worst = min(valued, key=lambda outcome: outcome.beyond if outcome.zone else outcome.p_value)
    probabilities = [worst.p_value, worst.asymptotic_p_value, worst.beyond]
    p_value, asymptotic, beyond = np.minimum(1, count * np.array(probabilities)).tolist()
    bounded = replace(worst, p_value=p_value, asymptotic_p_value=asymptotic, beyond=beyond)
    return bounded.with_note(f"worst of {count} non-overlapping subseries, Bonferroni bound")
