"""GARCH whose shock is a crash with a probability that moves from day to day."""

from dataclasses import dataclass

import pytensor.tensor as pt

from bayesgarch.families.garch.mean import add_mu
from bayesgarch.families.garch.quadratic import Quadratic
from bayesgarch.laws import Law
from bayesgarch.laws.crash import CrashMixture
from bayesgarch.modelling.model import Conditional, Model, Named
from bayesgarch.modelling.parameters import Parameters

_VOLATILITY = Quadratic()


@dataclass(frozen=True, repr=False)
class CrashGARCH(Model):
    """X_t = mu + sigma_t eta_t, with a crash in eta_t at logit p_t = a + b X_{t-1} + c sigma_t."""

    family = "crash"

    @property
    def law(self) -> Law:
        return CrashMixture()

    def declare(self, p: Parameters) -> None:
        add_mu(p)
        _VOLATILITY.declare(p, self.law)
        p.add("b", "Normal(mu=0, sigma=1)", unit=0.5 / p.scale)
        c = p.add("c", "Normal(mu=0, sigma=1)", unit=1 / p.scale)
        p.add("a", "Normal(mu=0, sigma=1)", centre=-3 - c * p.scale, unit=1.5)

    def start(self, p: Parameters, days: Named) -> Named:
        return {**_VOLATILITY.start(p, days["returns"] - p.mu), "last_return": 0.0}

    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        sigma = pt.sqrt(_VOLATILITY.variance(p, state))
        crash = pt.sigmoid(p.a + p.b * state["last_return"] + p.c * sigma)
        return Conditional(p.mu, sigma, {"crash": crash})

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        return {**_VOLATILITY.step(p, state, day["returns"] - p.mu), "last_return": day["returns"]}
