"""The component model: a slow trend in the variance, and quick departures from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.quadratic import OMEGA_PRIOR, add_alphas
from bayesgarch.families.garch.volatility import Volatility, lag_state, memory_measures, pushed
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters, add_shares, lag_names
from bayesgarch.support.errors import InputError


@dataclass(frozen=True)
class Component(Volatility):
    """Engle and Lee (1999), with alpha + beta < rho, and phi < beta to keep h positive.

    h_t = q_t + alpha (e²_{t-1} - q_{t-1}) + beta (h_{t-1} - q_{t-1})
    q_t = omega + rho q_{t-1} + phi (e²_{t-1} - h_{t-1})
    """

    p: int = 1
    q: int = 1
    stationary: bool = True
    linear_in_state = True

    def __post_init__(self) -> None:
        if not self.q:
            raise InputError("The component model needs q of at least 1.")

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        alphas, betas = lag_names("alpha", self.p), lag_names("beta", self.q)
        least, most = p.reserved([*alphas, *betas]), 1.0 if self.stationary else 1.02
        rho = p.add("rho", "Beta(alpha=60, beta=1.5)", lower=least, upper=most, start=0.97)
        add_shares(p, betas, add_alphas(p, self.p, betas, rho), "Beta(alpha=4, beta=2)", 0.85)
        beta = sum(p.lags("beta", self.q))
        phi = p.add("phi", "Beta(alpha=2, beta=20)", lower=0, upper=beta, start=0.04)
        p.add("omega", OMEGA_PRIOR, lower=0, unit=p.scale**2 * (most - rho + phi), start=0.3)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        trend = p.omega + p.rho * (shocks**2).mean()
        return {"trend": trend, **lag_state("departure", [0.0] * max(self.p, self.q))}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        trend, departure = state["trend"], state["departure"]
        news = [alpha * (shock**2 - trend) for alpha in p.lags("alpha", self.p)]
        feedback = [beta * departure for beta in p.lags("beta", self.q)]
        return {
            "trend": (p.omega + p.phi * shock**2) + (p.rho - p.phi) * trend - p.phi * departure,
            **pushed(state, "departure", news, feedback),
        }

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return state["trend"] + state["departure"]

    def regressor_unit(self, p: Parameters) -> Number:
        return p.declared["omega"].unit

    def shifted(self, state: Named, amount: TensorVariable) -> Named:
        return {**state, "trend": state["trend"] + amount}

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        quick = sum(p.lags("alpha", self.p)) + sum(p.lags("beta", self.q))
        measures = memory_measures(p.rho, pt.sqrt(p.omega / (1 - p.rho)))
        return measures | {"short_run_persistence": quick}
