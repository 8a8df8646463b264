"""A symmetric distribution made skew by stretching its halves (Fernández and Steel 1998)."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.engine import on_arrays
from bayesgarch.modelling.distributions.base import Distribution


class TwoPiece(Distribution):
    """The halves of `half`, stretched by 1 - skew and 1 + skew, with mean 0 and variance 1.

    Negative skew fattens the losses. Fernández and Steel's xi is sqrt((1 + skew) / (1 - skew)).
    """

    shape_names = ("nu", "skew")
    half: ClassVar[Distribution]

    @abstractmethod
    def shift(self, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
        """The mean of the two joined halves: 2 skew times the mean absolute value of `half`."""

    def spread(self, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
        """Their standard deviation."""
        return pt.sqrt(1 + 3 * skew**2 - self.shift(nu, skew) ** 2)

    def log_density(
        self, z: TensorVariable, nu: TensorVariable, skew: TensorVariable
    ) -> TensorVariable:
        spread = self.spread(nu, skew)
        joined = spread * z + self.shift(nu, skew)
        squeeze = pt.where(joined < 0, 1 / (1 - skew), 1 / (1 + skew))
        return pt.log(spread) + self.half.log_density(joined * squeeze, nu=nu)

    def peak(self, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
        return -self.shift(nu, skew) / self.spread(nu, skew)

    def moment_limit(self, nu: TensorVariable, skew: TensorVariable) -> Any:
        return self.half.moment_limit(nu=nu)

    def cdf(self, z: Any, nu: Any, skew: Any) -> np.ndarray:
        upper, stretch, plain = self._unstretched(z, nu, skew)
        return stretch * self.half.cdf(plain, nu=nu) - upper * skew

    def quantile(self, u: Any, nu: Any, skew: Any) -> np.ndarray:
        upper = u > (1 - skew) / 2
        stretch = np.where(upper, 1 + skew, 1 - skew)
        plain = self.half.quantile((u + upper * skew) / stretch, nu=nu)
        return self._standardised(stretch * plain, nu, skew)

    def tail_expectation(self, z: Any, nu: Any, skew: Any) -> np.ndarray:
        upper, stretch, plain = self._unstretched(z, nu, skew)
        above = upper - self.cdf(z, nu, skew)
        joined_part = stretch**2 * self.half.tail_expectation(plain, nu=nu)
        shift, spread = on_arrays(self.shift, nu, skew), on_arrays(self.spread, nu, skew)
        return (joined_part + shift * above) / spread

    def draw(self, rng: np.random.Generator, count: int, nu: Any, skew: Any) -> np.ndarray:
        size = np.abs(self.half.draw(rng, count, nu=nu))
        stretch = skew + np.copysign(1.0, rng.random(count) - (1 - skew) / 2)
        return self._standardised(stretch * size, nu, skew)

    def _standardised(self, joined: np.ndarray, nu: Any, skew: Any) -> np.ndarray:
        """Simulated paths come in runs of one shape, whose gamma functions are worked out once."""
        nu, skew = np.broadcast_arrays(nu, skew)
        shape, nu, skew = nu.shape, nu.ravel(), skew.ravel()
        firsts = np.flatnonzero(np.r_[True, (nu[1:] != nu[:-1]) | (skew[1:] != skew[:-1])])
        lengths = np.diff(firsts, append=len(nu))
        shift, spread = (
            on_arrays(each, nu[firsts], skew[firsts]).repeat(lengths).reshape(shape)
            for each in (self.shift, self.spread)
        )
        return (joined - shift) / spread

    def _unstretched(self, z: Any, nu: Any, skew: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether z is in the upper half, that half's stretch, and the value that z came from."""
        joined = on_arrays(self.spread, nu, skew) * z + on_arrays(self.shift, nu, skew)
        stretch = np.where(joined > 0, 1 + skew, 1 - skew)
        return joined > 0, stretch, joined / stretch
