"""The component EGARCH, with both components also moved by the surprise in a realized measure."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.log_component import ComponentEGARCH
from bayesgarch.families.garch.shocks import damped, leverage
from bayesgarch.families.garch.volatility import for_start
from bayesgarch.families.realized.base import STANDARD_NORMAL, RealizedModel
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters

_COMPONENTS = ComponentEGARCH()


@dataclass(frozen=True, repr=False)
class RealizedComponent(RealizedModel):
    """The component EGARCH, moved also by the surprise u in a realized measure x.

    `h_t = exp(q_t + d_t + n_t) + a_t`, and
    `ln x_t = xi_t + q_t + d_t + tau1 s_t + tau2 (s_t² - 1) + u_t`. q, d, the aftershock a and the
    damped shock s are those of `ComponentEGARCH`. Damped too, kappa_slow u adds to q, and
    kappa_quick u to d. A measure misses the night, whose share of the variance changes. So
    `n_t = beta n_(t-1) + gamma_unseen s_(t-1)` is leverage that the measure does not show, and
    `xi_t = xi_(t-1) + drift u_(t-1)` starts at xi and follows the measure's bias.

    Parameters
    ----------
    innovations, mean, measure, priors, fixed, name
        As for `RealizedHYGARCH`.

    References
    ----------
    After Hansen and Huang (2016) and Engle and Lee (1999).

    Examples
    --------
    >>> bg.model("realized-component", innovations="t")
    """

    family = "realized-component"

    def declare(self, p: Parameters) -> None:
        self._declare_returns(p)
        _COMPONENTS.declare(p, self.distribution)
        p.add("gamma_unseen", STANDARD_NORMAL, unit=0.08)
        for name, usual in (("kappa_slow", 0.05), ("kappa_quick", 0.15)):
            if p.has_default_prior(name) or p.is_maximised(name):
                # If a high measure lowered the variance, the next would surprise even more.
                p.add(name, "Gamma(alpha=2, beta=1.5)", lower=0, unit=usual)
            else:
                p.add(name, STANDARD_NORMAL, centre=usual, unit=usual)
        p.add("drift", "Beta(alpha=2, beta=60)", lower=0, upper=1, start=0.02)
        # The mean of ln h lies some 0.4 below the log of the mean of h.
        self._declare_measure(p, p.mean_log_measure - pt.log(p.scale**2) + 0.4, xi_sd=0.5)

    def start(self, p: Parameters, days: Named) -> Named:
        first = _COMPONENTS.start(p, for_start(p, days["returns"] - p.location))
        return {**first, "unseen": 0.0, "bias": p.xi - p.mean_log_measure}

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        error = (1 - day["missing"]) * (day["source"] - self._expected_source(p, state, day))
        surprise, size = p.sigma_u * damped(error, p.sigma_u**2), self._shock(p, state, day)
        moved = _COMPONENTS.after(p, state, day["returns"] - p.location, self._level(state))
        return {
            **moved,
            "trend": moved["trend"] + p.kappa_slow * surprise,
            "departure": moved["departure"] + p.kappa_quick * surprise,
            "unseen": p.beta * state["unseen"] + leverage(p.gamma_unseen, size),
            "bias": state["bias"] + p.drift * surprise,
        }

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        return _COMPONENTS.memory(p, self.distribution, [p.gamma_quick, p.gamma_unseen])

    def _level(self, state: Named) -> TensorVariable:
        return pt.exp(state["trend"] + state["departure"] + state["unseen"])

    def _log_variance(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return pt.log(self._level(state) + state["aftershock"])

    def _shock(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return damped(day["returns"] - p.location, self._level(state))

    def _expected_source(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        size, seen = self._shock(p, state, day), state["trend"] + state["departure"]
        return (state["bias"] + seen - p.tau2) + size * (p.tau1 + p.tau2 * size)
