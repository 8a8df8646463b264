"""Estimated dynamics, together with the residuals of every day so far."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesgarch.portfolios.dcc.estimation import Estimated
from bayesgarch.portfolios.dcc.model import Dynamics
from bayesgarch.portfolios.dcc.target import Targets, correlations, filled, require_definite
from bayesgarch.support.numerics import resample

# So many draws stand for the posterior in a mean correlation matrix.
_DRAWS_FOR_MEAN = 20
# A day that weighs less than this in Q is left out of its sum.
_FORGOTTEN = 1e-14


@dataclass(frozen=True, eq=False)
class DynamicCorrelation:
    """`table` may go on past the days of the estimate, which then move Q and teach it nothing."""

    estimated: Estimated
    table: pd.DataFrame

    @classmethod
    def since_start(cls, estimated: Estimated, table: pd.DataFrame) -> "DynamicCorrelation":
        return cls(estimated, table.loc[estimated.table.index[0] :])

    @property
    def targets(self) -> Targets:
        return self.estimated.likelihood.targets

    @property
    def days_since_fit(self) -> int:
        return int((self.table.index > self.estimated.table.index[-1]).sum())

    @cached_property
    def z(self) -> np.ndarray:
        """The residuals as (day, asset), with the gaps filled."""
        return filled(self.table.to_numpy(), self.targets.for_gaps)

    @cached_property
    def correlation(self) -> np.ndarray:
        """Tomorrow's: the posterior mean, or the value at the MLE."""
        draws = self.few(_DRAWS_FOR_MEAN)
        total = sum(correlations(self.tomorrow(self.dynamics(each))) for each in draws)
        require_definite(mean := np.divide(total, len(draws)), self.table.columns, least=1e-10)
        return mean

    @property
    def target_share(self) -> float:
        """That of the target in tomorrow's Q.

        The lower it is, the longer correlations stay away from the target, whose error is that of
        a mean of independent days over this share.
        """
        a, b, _ = self.dynamics(self.estimated.draws.mean(axis=0))
        return float(
            np.clip(max(1 - a - b, 1 / len(self.estimated.table)) / max(1 - b, 1e-12), 0, 1)
        )

    def few(self, count: int) -> np.ndarray:
        """At most so many draws, evenly spread from the shortest memory to the longest."""
        draws = self.estimated.draws
        chosen = resample(np.full(len(draws), 1 / len(draws)), min(count, len(draws)))
        return draws[np.argsort(self.dynamics(draws).b, kind="stable")[chosen]]

    def named(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.estimated.model.names, np.moveaxis(draws, -1, 0), strict=True))

    def dynamics(self, draws: np.ndarray) -> Dynamics:
        return Dynamics.of(self.named(draws))

    def discounts(self, b: np.ndarray | float) -> np.ndarray:
        """What each of the last days still weighs in tomorrow's Q, along a last axis."""
        b = np.clip(b, _FORGOTTEN, 1 - _FORGOTTEN)
        days = min(len(self.z), int(np.log(_FORGOTTEN) / np.log(np.max(b))) + 1)
        return np.power.outer(b, np.arange(days)[::-1])

    def tomorrow(self, dynamics: Dynamics) -> np.ndarray:
        """One draw's Q. The recursion is linear, so all days are one step of discounted sums."""
        discounts, (target, falls, _) = self.discounts(dynamics.b), self.targets
        z = self.z[-len(discounts) :] * np.sqrt(discounts)[:, None]
        n = np.minimum(z, 0)
        return dynamics.following(
            discounts[0] * target,
            discounts.sum() * dynamics.intercept(target, falls),
            z.T @ z,
            None if dynamics.g is None else n.T @ n,
        )

    def elements(
        self,
        draws: np.ndarray,
        rows: Sequence[int] | np.ndarray,
        columns: Sequence[int] | np.ndarray,
        target_errors: np.ndarray | float = 0.0,
    ) -> Iterator[np.ndarray]:
        """These elements of Q as (draw, element), as they stood before each day."""
        dynamics = self.dynamics(draws[:, None])
        target = self.targets.target[rows, columns] + target_errors
        intercept = dynamics.intercept(target, self.targets.falls[rows, columns])
        q = np.broadcast_to(target, intercept.shape)
        for z, n in zip(self.z, np.minimum(self.z, 0), strict=True):
            yield q
            q = dynamics.following(q, intercept, z[rows] * z[columns], n[rows] * n[columns])
