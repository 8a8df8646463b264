"""Two components of the log variance: a slow trend, and the quick response to gains and losses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import Volatility, memory_measures
from bayesgarch.laws import Law
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError

# No shock counts for more than this many standard deviations. So one wild day cannot wreck the
# variance, and every moment of the variance is finite, which under t errors EGARCH's are not.
_LARGEST_SHOCK = 5.0
# 1 - E s² under the tails that daily returns usually have. It only centres the prior of omega.
_USUAL_DAMPING = 0.15


@dataclass(frozen=True)
class ComponentEGARCH(Volatility):
    """ln h_t = q_t + d_t, driven by the damped shock s = z / sqrt(1 + z² / 25).

    q_t = omega + rho q_{t-1} + alpha (s²_{t-1} - 1) + gamma_slow s_{t-1}
    d_t = beta d_{t-1} + gamma_quick s_{t-1}, with 0 < beta < rho < 1
    """

    p: int = 1
    q: int = 1
    stationary: bool = True
    logarithmic = True

    def __post_init__(self) -> None:
        if (self.p, self.q, self.stationary) != (1, 1, True):
            raise InputError("p, q and stationary do not apply to component-egarch. Remove them.")

    def declare(self, p: Parameters, law: Law) -> None:
        least = p.reserved(["beta"])
        rho = p.add("rho", "Beta(alpha=150, beta=2)", lower=least, upper=1, start=0.985)
        p.add("beta", "Beta(alpha=16, beta=3)", lower=0, upper=rho, start=0.85)
        # These lean to the leverage of shares, with the 0 of currencies within one deviation.
        slow = p.add("gamma_slow", "Normal(mu=0, sigma=1)", centre=-0.02, unit=0.03)
        quick = p.add("gamma_quick", "Normal(mu=0, sigma=1)", centre=-0.07, unit=0.08)
        # If huge gains lowered the variance, the next would look larger still, and on a few years
        # of data the MLE finds such filters. A user who sets alpha is left to it.
        least_alpha: Number = 0.0
        if p.limits("alpha") == (-math.inf, math.inf):
            least_alpha = pt.sqrt(slow**2 + quick**2 + 1e-8) / _LARGEST_SHOCK
        alpha = p.add("alpha", "Gamma(alpha=2.5, beta=80)", lower=least_alpha, start=0.02)
        centre = (1 - rho) * pt.log(p.scale**2) + _USUAL_DAMPING * alpha
        p.add("omega", "Normal(mu=0, sigma=1)", centre=centre, unit=0.5 * (1 - rho) + 0.003)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        return {"trend": pt.log((shocks**2).mean()), "departure": 0.0}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        return self.after(p, state, damped(shock, self.variance(p, state)))

    def after(self, p: Parameters, state: Named, size: TensorVariable) -> Named:
        """The components after a day whose damped shock was `size`."""
        slow_news = size * (p.alpha * size + p.gamma_slow)
        return {
            "trend": (p.omega - p.alpha + p.rho * state["trend"]) + slow_news,
            "departure": p.beta * state["departure"] + p.gamma_quick * size,
        }

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return pt.exp(state["trend"] + state["departure"])

    def regressor_unit(self, p: Parameters) -> Number:
        return 1 - p.beta

    def shifted(self, state: Named, amount: TensorVariable) -> Named:
        return {**state, "departure": state["departure"] + amount}

    def derived(self, p: Parameters, law: Law) -> Mapping[str, Number]:
        return self.memory(p, law, p.gamma_quick)

    def memory(self, p: Parameters, law: Law, quick_leverage: Number) -> Mapping[str, Number]:
        """Both persistences, and the volatility at the long-run mean of ln h."""
        mean = law.expect(damped, **law.shape(p))
        square = law.expect(lambda z: damped(z) ** 2, **law.shape(p))
        trend = (p.omega + p.alpha * (square - 1) + p.gamma_slow * mean) / (1 - p.rho)
        departure = quick_leverage * mean / (1 - p.beta)
        measures = memory_measures(p.rho, pt.exp((trend + departure) / 2))
        return measures | {"short_run_persistence": p.beta}


def damped(shock: TensorVariable, variance: Number = 1.0) -> TensorVariable:
    return shock / pt.sqrt(variance + shock**2 / _LARGEST_SHOCK**2)
