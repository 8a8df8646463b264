"""Predictive distributions of any origin in one form, and the VaR and ES of simulated losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesgarch.checks.soundness import untrusted
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.support.findings import Finding
from bayesgarch.support.numerics import invert_cdf, weighted_sum

# ES is taken to rest on a few paths when the largest 1% of the tail's losses make up this share.
_DOMINANT_SHARE = 0.25
# Paths are followed to so many times their cap, to see what it takes away.
BEYOND_CAP = 30
# The cap decides an ES that would be higher by this share without it.
DECIDING_SHARE = 0.05


class Predictive(Protocol):
    """The distribution of a coming gain, so that the risk lies in its lower tail."""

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


def side_by_side(days: Sequence[Any]) -> Predictive | None:
    """One distribution with a column for each day's, to evaluate all at once, if they match."""
    if all(isinstance(day, Mixture) and len(day.weights) == len(days[0].weights) for day in days):
        return Mixture.side_by_side(days)
    if all(isinstance(day, Mirrored) for day in days):
        joined = side_by_side([day.distribution for day in days])
        return Mirrored(joined) if isinstance(joined, Mixture) else None
    if all(isinstance(day, Pool) for day in days):
        by_member = zip(*(day.members for day in days), strict=True)
        members = [joined for each in by_member if (joined := side_by_side(each))]
        if len(members) == len(days[0].members):
            return Pool(members, np.column_stack([day.weights for day in days]))
    return None


def empirical_risk(losses: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of simulated losses along the last axis."""
    tail = _tail(losses, level)
    excess = (tail - tail[..., :1]).sum(axis=-1) / (losses.shape[-1] * (1 - level))
    return tail[..., 0], tail[..., 0] + excess


def standard_errors(losses: np.ndarray, level: float) -> tuple[float, float]:
    """The standard errors of the VaR and the ES of independent paths."""
    size, tail = len(losses) * (1 - level), _tail(losses, level)
    # The spacing of the order statistics next to the VaR gives the density there.
    near = max(len(tail) // 5, 1)
    var_error = (tail[near] - tail[0]) / near * math.sqrt(size * level)
    return var_error, np.maximum(losses - tail[0], 0).std() * math.sqrt(len(losses)) / size


def lost_to_cap(losses: np.ndarray, cap: float, level: float) -> float:
    """How much the cap may take off the ES, if that decides it. Otherwise 0.

    A path that explodes into gains could as well have lost, so both sides count. Under a power
    tail one path may pass the cap by chance, though not by far.
    """
    beyond = np.abs(losses[np.abs(losses) > cap])
    if len(beyond) < 2 and not (beyond >= BEYOND_CAP * cap).any():
        return 0.0
    lost = (beyond - cap).sum() / (len(losses) * (1 - level))
    return lost * (lost > DECIDING_SHARE * empirical_risk(np.minimum(losses, cap), level)[1])


def caveats(losses: np.ndarray, level: float, horizon: int, cap: float) -> list[Finding]:
    """Findings on a VaR that reaches the `cap`, or an ES that a few paths carry."""
    where, cure = f"At a horizon of {horizon}", "Use a shorter horizon, or another model."
    if empirical_risk(losses, level)[0] >= cap:
        problem = "the simulated volatility explodes, so it is only a lower bound"
        return [untrusted("forecast.explosion", f"{where}, the VaR", f"{problem}. {cure}")]
    if _rests_on_few(np.minimum(losses, cap), level) and not lost_to_cap(losses, cap, level):
        problem = "a few simulated paths carry the ES, whose true value may be infinite"
        return [Finding.warning("forecast.few_paths", f"{where}, {problem}. {cure}")]
    return []


def _rests_on_few(losses: np.ndarray, level: float) -> bool:
    tail = _tail(losses, level)
    extreme = max(len(tail) // 100, 1)
    return bool((tail - tail[0])[-extreme:].sum() > _DOMINANT_SHARE * np.abs(tail).sum())


def _tail(losses: np.ndarray, level: float) -> np.ndarray:
    """The VaR and the losses above it, in rising order."""
    first = min(int(losses.shape[-1] * level + 1e-9), losses.shape[-1] - 1)
    return np.sort(np.partition(losses, first, axis=-1)[..., first:], axis=-1)
