"""A log scale that follows the score of its own t distribution: Beta-t-EGARCH."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import (
    Volatility,
    add_leverage,
    add_log_memory,
    memory_measures,
)
from bayesgarch.modelling.distributions import Distribution, SkewT
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError

# The score's own bound is near nu, which is no bound where the errors are nearly normal.
_LARGEST_SCORE = 25.0


@dataclass(frozen=True)
class BetaTEGARCH(Volatility):
    """l_{t+1} = phi l_t + kappa u_t + kappa_leverage sign(-e_t) (u_t + 1), from l_1 = 0.

    The scale exp(omega + l_t) is that of a t whose variance is not 1, as in Harvey and Sucarrat
    (2014). The score u is the slope of the log density in l, and is bounded.
    """

    p: int = 1
    q: int = 1
    stationary: bool = True
    logarithmic = True
    weight_names = ("kappa",)
    memory_name = "phi"

    def __post_init__(self) -> None:
        if (self.p, self.q, self.stationary) != (1, 1, True):
            raise InputError("p, q and stationary do not apply to beta-t-egarch. Remove them.")

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        skew, shift, spread = 0.0, 0.0, 1.0
        if isinstance(distribution, SkewT):
            skew, shift, spread = (
                p.skew,
                distribution.shift(p.nu, p.skew),
                distribution.spread(p.nu, p.skew),
            )
        for name, value in {"lean": skew, "shift": shift, "spread": spread}.items():
            p.keep(name, value)
        log_sd = p.keep("log_sd", pt.log(spread**2 * p.nu / ((p.nu - 2) * (1 - skew**2))) / 2)
        add_log_memory(p, "phi", 1, "Beta(alpha=24, beta=1.5)", 0.985)
        kappa = p.add("kappa", "Gamma(alpha=3, beta=60)", lower=0, start=0.05)
        add_leverage(p, "kappa_leverage", ["kappa"], 0.01 + 0.5 * kappa, centre=0.01)
        centre = pt.log(p.scale) - log_sd - 0.1
        p.add("omega", "Normal(mu=0, sigma=1)", centre=centre, unit=0.5)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        return {"departure": 0.0}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        centred = p.spread * shock / pt.sqrt(self.variance(p, state))
        joined = centred + p.shift
        width = pt.where(joined < 0, (1 - p.lean) ** 2, (1 + p.lean) ** 2)
        size = (p.nu + 1) * joined * centred / ((p.nu - 2) * width + joined**2)  # u + 1
        size = pt.minimum(size, _LARGEST_SCORE)
        weight = pt.where(shock < 0, p.kappa + p.kappa_leverage, p.kappa - p.kappa_leverage)
        return {"departure": (p.phi * state["departure"] - p.kappa) + weight * size}

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return pt.exp(2 * (p.omega + p.log_sd + state["departure"]))

    def regressor_unit(self, p: Parameters) -> Number:
        return 1 - p.phi

    def shifted(self, state: Named, amount: TensorVariable) -> Named:
        return {"departure": state["departure"] + amount / 2}

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        """The long-run volatility is that at the mean of l, which skew and leverage move from 0."""
        rest = {"departure": pt.constant(0.0, dtype="float64")}
        volatility = pt.sqrt(self.variance(p, rest))
        news = distribution.expect(
            lambda z: self.step(p, rest, volatility * z)["departure"], **distribution.shape(p)
        )
        return memory_measures(p.phi, volatility * pt.exp(news / (1 - p.phi)))
