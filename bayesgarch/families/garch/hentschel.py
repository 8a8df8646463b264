"""Recursions whose news impact curve is shifted as well as tilted: Hentschel's, and NAGARCH."""

from dataclasses import dataclass
from functools import partial

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.power import APARCH
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Parameters, lag_names


@dataclass(frozen=True)
class Hentschel(APARCH):
    """APARCH in the shock less theta standard deviations (Hentschel 1995).

    s_t = omega + alpha s_{t-1} (|z - theta| - gamma (z - theta))^delta + beta s_{t-1}
    """

    # A shift with a tilt against it fits much as a smaller shift does.
    has_several_modes = True
    # For the MLE. Beyond, nearly every gain lowers the variance, and a run of gains collapses it.
    most_shift = 1.5

    def declare_power(self, p: Parameters) -> None:
        if not (p.has_default_prior("delta") or p.is_maximised("delta")):
            super().declare_power(p)
            return
        # Under a power of 1 the curve has a cusp, whose place moves with the day's volatility. The
        # filter's slope has no bound there, and the likelihood turns rough.
        p.add("delta", "Beta(alpha=1.5, beta=7)", lower=1, upper=4, start=0.15)

    def declare_asymmetry(self, p: Parameters) -> None:
        self.declare_shift(p)
        # A tilt does much the same as a shift, so its prior is narrower than in APARCH.
        for name in lag_names("gamma", self.p):
            p.add(name, "Beta(alpha=5, beta=5)", lower=-1, upper=1)

    def declare_shift(self, p: Parameters) -> None:
        for name in lag_names("theta", self.p):
            if p.is_maximised(name):
                reach = self.most_shift
                p.add(name, "Beta(alpha=1, beta=1)", lower=-reach, upper=reach, start=0.55)
            else:
                p.add(name, "Normal(mu=0, sigma=1)", centre=0.3, unit=0.6)

    def mean_sizes(self, p: Parameters, distribution: Distribution) -> list[TensorVariable]:
        return [
            distribution.expect_with_kink(
                partial(self.shifted_size, p, lag, 1.0), theta, distribution.shape(p)
            )
            for lag, theta in enumerate(p.lags("theta", self.p))
        ]

    def shifted_size(
        self, p: Parameters, lag: int, volatility: TensorVariable | float, shock: TensorVariable
    ) -> TensorVariable:
        theta, gamma = p.lags("theta", self.p)[lag], p.lags("gamma", self.p)[lag]
        return self._size(p, shock - theta * volatility, gamma)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        volatility, alphas = pt.sqrt(self.variance(p, state)), p.lags("alpha", self.p)
        return [a * self.shifted_size(p, lag, volatility, shock) for lag, a in enumerate(alphas)]

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        return [each.mean() for each in self.news(p, {"level": level}, shocks)]


@dataclass(frozen=True)
class NAGARCH(Hentschel):
    """The same with delta = 2 and gamma = 0 (Engle and Ng 1993)."""

    linear_in_state = True
    has_several_modes = False
    most_shift = 3.0  # with no tilt to add to it

    def declare_power(self, p: Parameters) -> None:
        pass

    def declare_asymmetry(self, p: Parameters) -> None:
        self.declare_shift(p)
        for name in lag_names("gamma", self.p):
            p.keep(name, 0.0)

    def mean_sizes(self, p: Parameters, distribution: Distribution) -> list[TensorVariable]:
        return [1 + theta**2 for theta in p.lags("theta", self.p)]

    def raised(self, p: Parameters, size: TensorVariable) -> TensorVariable:
        return size**2

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return state["level"]
