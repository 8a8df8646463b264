"""The mixture of an ordinary shock and a crash."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.crash.sizes import CrashSize
from bayesgarch.modelling.distributions.base import Distribution
from bayesgarch.modelling.parameters import Number


@dataclass(frozen=True)
class CrashMixture(Distribution):
    """A draw from `size` with probability `crash`, else from `ordinary`. It is not standardised."""

    ordinary: Distribution
    size: CrashSize

    @property
    def shape_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("crash", *self.size.shape_names, *self.ordinary.shape_names)

    @property
    def power_tails(self) -> bool:
        return self.ordinary.power_tails

    def log_density(self, z: TensorVariable, **shape: Any) -> TensorVariable:
        top, ordinary, crashed = self._weighted_densities(z, shape)
        return top + pt.log(ordinary + crashed)

    def crash_given(self, z: TensorVariable, **shape: Any) -> TensorVariable:
        """The probability that the shock z was a crash."""
        _, ordinary, crashed = self._weighted_densities(z, shape)
        return crashed / (ordinary + crashed)

    def mean(self, **shape: Any) -> Number:
        return self.moment(1, **shape)

    def variance(self, **shape: Any) -> Number:
        return self.moment(2, **shape) - self.mean(**shape) ** 2

    def moment(self, order: int, **shape: Any) -> Number:
        """E z^order. Beyond `moment_limit` the result means nothing."""
        own, sized = self._shapes(shape)
        ordinary = order - 1.0 if order < 3 else self.ordinary.expect(lambda z: z**order, **own)
        return ordinary + shape["crash"] * (self.size.moment(order, **sized) - ordinary)

    def moment_limit(self, **shape: Any) -> Number:
        return self.ordinary.moment_limit(**self._shapes(shape)[0])

    def skewness_and_kurtosis(self, **shape: Any) -> tuple[TensorVariable, TensorVariable]:
        mean, second, third, fourth = (self.moment(order, **shape) for order in (1, 2, 3, 4))
        variance, limit = self.variance(**shape), self.moment_limit(**shape)
        skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
        return (
            pt.where(pt.gt(limit, 3), skewness, np.nan),
            pt.where(pt.gt(limit, 4), kurtosis, np.inf),
        )

    def expect(self, function: Callable[[TensorVariable], Number], **shape: Any) -> TensorVariable:
        return self._blend("expect", shape, function)

    def cdf(self, z: Any, **shape: Any) -> np.ndarray:
        return self._blend("cdf", shape, z)

    def tail_expectation(self, z: Any, **shape: Any) -> np.ndarray:
        return self._blend("tail_expectation", shape, z)

    def draw(self, rng: np.random.Generator, count: int, **shape: Any) -> np.ndarray:
        own, sized = self._shapes(shape)
        ordinary = self.ordinary.draw(rng, count, **own)
        crashed = self.size.draw(rng, count, **sized)
        return np.where(rng.random(count) < shape["crash"], crashed, ordinary)

    def _shapes(self, shape: Mapping[str, Any]) -> list[dict[str, Any]]:
        """The shapes of the ordinary distribution and of the crash."""
        distributions = self.ordinary, self.size
        return [
            {name: shape[name] for name in distribution.shape_names}
            for distribution in distributions
        ]

    def _blend(self, method: str, shape: Mapping[str, Any], argument: Any) -> Any:
        own, sized = self._shapes(shape)
        ordinary = getattr(self.ordinary, method)(argument, **own)
        crashed = getattr(self.size, method)(argument, **sized)
        return (1 - shape["crash"]) * ordinary + shape["crash"] * crashed

    def _weighted_densities(
        self, z: TensorVariable, shape: Mapping[str, Any]
    ) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        """The larger log density, and each part's weight times its density relative to that."""
        own, sized = self._shapes(shape)
        ordinary, crashed = self.ordinary.log_density(z, **own), self.size.log_density(z, **sized)
        leads = crashed > ordinary
        ratio = pt.exp(pt.where(leads, ordinary - crashed, crashed - ordinary))
        return (
            pt.where(leads, crashed, ordinary),
            (1 - shape["crash"]) * pt.where(leads, ratio, 1.0),
            shape["crash"] * pt.where(leads, 1.0, ratio),
        )
