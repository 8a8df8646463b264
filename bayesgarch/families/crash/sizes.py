"""The distribution of a crash itself, in units of the day's scale."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr

from bayesgarch.modelling.distributions.base import Distribution
from bayesgarch.modelling.distributions.normal import Normal
from bayesgarch.modelling.parameters import Number, Parameters

_NORMAL = Normal()


@dataclass(frozen=True)
class CrashSize(Distribution):
    """Has the parameters `crash_m` and `crash_s`. If `centred`, its mean is taken off.

    Their bounds keep a learned crash large and spread out. Without them it turns into a second
    kind of ordinary day, or into a spike on the zero returns, where the likelihood is unbounded.
    """

    centred: bool = False
    shape_names = ("crash_m", "crash_s")

    @abstractmethod
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter that matters, when it is learned."""

    @abstractmethod
    def moment(self, order: int, crash_m: TensorVariable, crash_s: TensorVariable) -> Number:
        """E D^order."""

    def declare_one(self, p: Parameters, name: str) -> None:
        least, most = p.limits(name)
        if least == most:  # a value that the user fixes need not be large
            p.add(name, "Normal(mu=0, sigma=1)")
        else:
            lower, upper = self.bounds()[name]
            p.add(name, "Beta(alpha=3, beta=5)", lower=lower, upper=upper, start=0.35)

    def mean(self, crash_m: TensorVariable, crash_s: TensorVariable) -> Number:
        return self.moment(1, crash_m, crash_s)

    def variance(self, crash_m: TensorVariable, crash_s: TensorVariable) -> Number:
        return self.moment(2, crash_m, crash_s) - self.mean(crash_m, crash_s) ** 2


@dataclass(frozen=True)
class LognormalCrash(CrashSize):
    """Minus exp(crash_m + crash_s N), with N standard normal."""

    def bounds(self) -> dict[str, tuple[float, float]]:
        return {"crash_m": (math.log(3), math.log(10)), "crash_s": (0.2, 1.0)}

    def log_density(
        self, z: TensorVariable, crash_m: TensorVariable, crash_s: TensorVariable
    ) -> TensorVariable:
        loss = self._top(crash_m, crash_s, pt.exp) - z
        # The logarithm must never see a gain: its NaN would reach the gradient through `where`.
        log_loss = pt.log(pt.where(loss > 0, loss, 1.0))
        inside = _NORMAL.log_density((log_loss - crash_m) / crash_s) - log_loss - pt.log(crash_s)
        return pt.where(loss > 0, inside, -np.inf)

    def moment(self, order: int, crash_m: TensorVariable, crash_s: TensorVariable) -> Number:
        def uncentred(k: int) -> TensorVariable:
            return (-1) ** k * pt.exp(k * crash_m + k**2 / 2 * crash_s**2)

        if not self.centred:
            return uncentred(order)
        top = -uncentred(1)
        terms = (math.comb(order, k) * uncentred(k) * top ** (order - k) for k in range(order + 1))
        return 0.0 if order == 1 else sum(terms)

    def peak(self, crash_m: TensorVariable, crash_s: TensorVariable) -> TensorVariable:
        return self._top(crash_m, crash_s, pt.exp) - pt.exp(crash_m - crash_s**2)

    def cdf(self, z: Any, crash_m: Any, crash_s: Any) -> np.ndarray:
        return ndtr(-self._score(z, crash_m, crash_s))

    def tail_expectation(self, z: Any, crash_m: Any, crash_s: Any) -> np.ndarray:
        score = self._score(z, crash_m, crash_s)
        loss = np.exp(crash_m + crash_s**2 / 2) * ndtr(crash_s - score)
        return self._top(crash_m, crash_s) * ndtr(-score) - loss

    def draw(self, rng: np.random.Generator, count: int, crash_m: Any, crash_s: Any) -> np.ndarray:
        return self._top(crash_m, crash_s) - np.exp(crash_m + crash_s * rng.standard_normal(count))

    def _top(self, crash_m: Any, crash_s: Any, exp: Any = np.exp) -> Any:
        """The upper end of the support."""
        return exp(crash_m + crash_s**2 / 2) if self.centred else 0.0

    def _score(self, z: Any, crash_m: Any, crash_s: Any) -> np.ndarray:
        loss = np.maximum(self._top(crash_m, crash_s) - z, 1e-300)
        return (np.log(loss) - crash_m) / crash_s


@dataclass(frozen=True)
class NormalCrash(CrashSize):
    """crash_m + crash_s N, with N standard normal."""

    def bounds(self) -> dict[str, tuple[float, float]]:
        if self.centred:  # only its spread can set such a crash apart
            return {"crash_s": (2.0, 8.0)}
        return {"crash_m": (-10.0, -3.0), "crash_s": (1.0, 6.0)}

    def log_density(
        self, z: TensorVariable, crash_m: TensorVariable, crash_s: TensorVariable
    ) -> TensorVariable:
        return _NORMAL.log_density((z - self._centre(crash_m)) / crash_s) - pt.log(crash_s)

    def moment(self, order: int, crash_m: TensorVariable, crash_s: TensorVariable) -> Number:
        centre = self._centre(crash_m)
        if order < 2:
            return centre if order else 1.0
        last, before = (self.moment(order - back, crash_m, crash_s) for back in (1, 2))
        return centre * last + (order - 1) * crash_s**2 * before

    def peak(self, crash_m: TensorVariable, crash_s: TensorVariable) -> Number | None:
        return None if self.centred else crash_m

    def cdf(self, z: Any, crash_m: Any, crash_s: Any) -> np.ndarray:
        return ndtr((z - self._centre(crash_m)) / crash_s)

    def tail_expectation(self, z: Any, crash_m: Any, crash_s: Any) -> np.ndarray:
        centre = self._centre(crash_m)
        score = (z - centre) / crash_s
        return centre * ndtr(score) + crash_s * _NORMAL.tail_expectation(score)

    def draw(self, rng: np.random.Generator, count: int, crash_m: Any, crash_s: Any) -> np.ndarray:
        return self._centre(crash_m) + crash_s * rng.standard_normal(count)

    def _centre(self, crash_m: Any) -> Any:
        return 0.0 if self.centred else crash_m


CRASH_SIZES: dict[str, type[CrashSize]] = {"lognormal": LognormalCrash, "normal": NormalCrash}
