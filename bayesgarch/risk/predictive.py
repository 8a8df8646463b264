"""Predictive distributions of any origin, in the one form that backtests use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.tails import empirical_risk, lost_to_cap
from bayesgarch.support.numerics import invert_cdf, weighted_sum


class Predictive(Protocol):
    def cdf(self, x: Any) -> Any: ...

    def log_density(self, x: Any) -> Any: ...

    def tail_expectation(self, x: Any) -> Any: ...

    def risk(self, level: float) -> tuple[Any, Any]: ...

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Empirical:
    """Equal weights on some past or simulated returns. It has no density.

    An ES counts each simulated loss up to the `cap`, and is NaN if that decides it.
    """

    returns: np.ndarray
    cap: float = np.inf

    @property
    def losses(self) -> np.ndarray:
        return np.minimum(-self.returns, self.cap)

    def cdf(self, x: Any) -> float:
        # The rank of x among the values, which keeps clear of 0 and 1.
        return (np.count_nonzero(self.returns <= x) + 0.5) / (len(self.returns) + 1)

    def log_density(self, x: Any) -> float:
        return np.nan

    def tail_expectation(self, x: Any) -> float:
        return self.returns[self.returns <= x].sum() / len(self.returns)

    def risk(self, level: float) -> tuple[Any, Any]:
        var, es = empirical_risk(self.losses, level)
        return var, np.nan if lost_to_cap(-self.returns, self.cap, level) else es

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.maximum(rng.choice(self.returns, count), -self.cap)


# Stands in for a forecast that could not be made.
UNDEFINED = Empirical(np.full(1, np.nan))


@dataclass(frozen=True, eq=False)
class Mirrored:
    """The distribution of minus an observable whose risk lies in its upper tail."""

    distribution: Mixture

    def cdf(self, x: Any) -> Any:
        return 1 - self.distribution.cdf(-x)

    def log_density(self, x: Any) -> Any:
        return self.distribution.log_density(-x)

    def tail_expectation(self, x: Any) -> Any:
        return self.distribution.tail_expectation(-x) - weighted_sum(
            self.distribution.weights, self.distribution.each_mean()
        )

    def risk(self, level: float) -> tuple[Any, Any]:
        cut = self.distribution.quantile(level)
        return cut, -self.tail_expectation(-cut) / (1 - level)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return -self.distribution.draw(rng, count)


@dataclass(frozen=True, eq=False)
class Pool:
    """A weighted mixture of predictive distributions: the forecast of a stack of models."""

    members: Sequence[Predictive]
    weights: np.ndarray

    def cdf(self, x: Any) -> Any:
        return weighted_sum(self.weights, [member.cdf(x) for member in self.members])

    def log_density(self, x: Any) -> Any:
        densities = np.exp([member.log_density(x) for member in self.members])
        return np.log(weighted_sum(self.weights, densities))

    def tail_expectation(self, x: Any) -> Any:
        return weighted_sum(self.weights, [member.tail_expectation(x) for member in self.members])

    def risk(self, level: float) -> tuple[Any, Any]:
        heaviest = self.weights.reshape(len(self.members), -1)[:, 0].argmax()
        guess = self.members[int(heaviest)].risk(level)
        cut = invert_cdf(self.cdf, 1 - level, -guess[0], guess[1] - guess[0])
        # The second term is zero unless a simulated member puts a step in the cdf at the cut.
        overshoot = cut * (self.cdf(cut) - (1 - level))
        return -cut, -(self.tail_expectation(cut) - overshoot) / (1 - level)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        counts = rng.multinomial(count, self.weights)
        parts = [member.draw(rng, n) for member, n in zip(self.members, counts, strict=True) if n]
        return rng.permutation(np.concatenate(parts))


def side_by_side(distributions: Sequence[Any]) -> Predictive | None:
    """One distribution with a column for each of these, to evaluate all at once, if they match."""
    if all(
        isinstance(distribution, Mixture)
        and len(distribution.weights) == len(distributions[0].weights)
        for distribution in distributions
    ):
        return Mixture.side_by_side(distributions)
    if all(isinstance(distribution, Mirrored) for distribution in distributions):
        joined = side_by_side([distribution.distribution for distribution in distributions])
        return Mirrored(joined) if isinstance(joined, Mixture) else None
    if all(isinstance(distribution, Pool) for distribution in distributions):
        by_member = zip(*(distribution.members for distribution in distributions), strict=True)
        members = [joined for each in by_member if (joined := side_by_side(each))]
        if len(members) == len(distributions[0].members):
            return Pool(
                members, np.column_stack([distribution.weights for distribution in distributions])
            )
    return None
