"""The mixture over the regimes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.distributions.base import Distribution
from bayesgarch.modelling.parameters import Number


@dataclass(frozen=True)
class RegimeMixture(Distribution):
    """With probability `weight_k`, a draw from `within` times `size_k`."""

    within: Distribution
    regimes: int

    @property
    def shape_names(self) -> tuple[str, ...]:  # type: ignore[override]
        own = (f"{name}_{k + 1}" for k in range(self.regimes) for name in ("weight", "size"))
        return (*own, *self.within.shape_names)

    @property
    def power_tails(self) -> bool:
        return self.within.power_tails

    def log_density(self, z: TensorVariable, **shape: Any) -> TensorVariable:
        top, relative = self.relative_densities(z, shape)
        weights = (weight for weight, _, _ in self._parts(shape))
        return top + pt.log(sum(w * each for w, each in zip(weights, relative, strict=True)))

    def relative_densities(
        self, z: TensorVariable, shape: Mapping[str, Any]
    ) -> tuple[TensorVariable, list[TensorVariable]]:
        """A common log factor, and each regime's density without it, so that not all underflow."""
        parts = list(self._parts(shape))
        logs = [self.within.log_density(z / size, **own) for _, size, own in parts]
        top = reduce(pt.maximum, logs)
        return top, [pt.exp(x - top) / size for x, (_, size, _) in zip(logs, parts, strict=True)]

    def variance(self, **shape: Any) -> Number:
        return sum(weight * size**2 for weight, size, _ in self._parts(shape))

    def moment_limit(self, **shape: Any) -> Number:
        return self.within.moment_limit(**next(self._parts(shape))[2])

    def expect(self, function: Callable[[TensorVariable], Number], **shape: Any) -> TensorVariable:
        return sum(
            weight * self.within.expect(lambda z, size=size: function(size * z), **own)  # type: ignore[misc]
            for weight, size, own in self._parts(shape)
        )

    def cdf(self, z: Any, **shape: Any) -> Any:
        return sum(w * self.within.cdf(z / size, **own) for w, size, own in self._parts(shape))

    def tail_expectation(self, z: Any, **shape: Any) -> Any:
        return sum(
            weight * size * self.within.tail_expectation(z / size, **own)
            for weight, size, own in self._parts(shape)
        )

    def draw(self, rng: np.random.Generator, count: int, **shape: Any) -> np.ndarray:
        (passed, chosen, own), *later = self._parts(shape)
        luck = rng.random(count)
        for weight, size, _ in later:
            chosen, passed = np.where(luck < passed, chosen, size), passed + weight
        return chosen * self.within.draw(rng, count, **own)

    def _parts(self, shape: Mapping[str, Any]) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
        """Each regime's weight and size, with the shape of `within`."""
        own = {name: shape[name] for name in self.within.shape_names}
        for k in range(1, self.regimes + 1):
            yield shape[f"weight_{k}"], shape[f"size_{k}"], own
