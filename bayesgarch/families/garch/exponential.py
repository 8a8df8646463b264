"""The recursion in the logarithm of the variance: EGARCH."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import (
    LARGEST_IN_HINDSIGHT,
    NewsFilter,
    add_leverage,
    add_log_memory,
    memory_measures,
)
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters, lag_names

# The most standard deviations that a shock counts for, since its effect is exponential.
_LARGEST_SHOCK = 12.0


@dataclass(frozen=True)
class EGARCH(NewsFilter):
    """ln h_t = omega + alpha (|z| - E|z|) + gamma z + beta ln h_{t-1} (Nelson 1991)."""

    logarithmic = True

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        p.keep("mean_size", distribution.expect(abs, **distribution.shape(p)))
        alphas, gammas = lag_names("alpha", self.p), lag_names("gamma", self.p)
        for lag, name in enumerate(alphas):
            earlier = sum(p[each] for each in alphas[:lag])
            if name == alphas[-1] and (p.has_default_prior(name) or p.is_maximised(name)):
                # If large shocks lower the variance overall, the filter never forgets its start
                # and the likelihood turns chaotic.
                p.add(name, "Gamma(alpha=3, beta=15)", lower=-earlier, start=0.15)
            else:
                p.add(name, "Normal(mu=0, sigma=1)", unit=0.3, start=0.5 / self.p)
        earlier = sum(p.add(name, "Normal(mu=0, sigma=1)", unit=0.15) for name in gammas[:-1])
        add_leverage(p, gammas[-1], alphas, 0.15, earlier=earlier)
        if self.stationary:
            add_log_memory(p, "beta", self.q, "Beta(alpha=16, beta=1.5)", 0.98)
        else:
            for name in lag_names("beta", self.q):
                p.add(name, "Normal(mu=0, sigma=1)", centre=0.95 / self.q, unit=0.1 * self.q**2)
        # At omega = (1 - beta) ln s², the long-run level is the sample's.
        decay = 1 - sum(p.lags("beta", self.q))
        unit = decay + 0.01 if self.stationary else 0.1
        p.add("omega", "Normal(mu=0, sigma=1)", centre=decay * pt.log(p.scale**2), unit=unit)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        pairs = zip(p.lags("alpha", self.p), p.lags("gamma", self.p), strict=True)
        size = pt.minimum(abs(shock) / pt.sqrt(self.variance(p, state)), _LARGEST_SHOCK)
        # Grouped so that as little as possible waits for the day's variance.
        return [
            pt.where(shock < 0, alpha - gamma, alpha + gamma) * size - alpha * p.mean_size
            for alpha, gamma in pairs
        ]

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        following = super().step(p, state, shock)
        # With this floor no gain can collapse the variance, and a break raises it at once.
        least = pt.log((shock / LARGEST_IN_HINDSIGHT) ** 2 + 1e-100)
        # A first lag often overshoots, and the later ones undo that.
        undone = pt.maximum(sum(self.news(p, state, shock)[1:], 0.0), 0.0)
        return {**following, "level": pt.maximum(following["level"], least - undone)}

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        return [0.0] * self.p

    def level_of(self, p: Parameters, variance: TensorVariable) -> TensorVariable:
        return pt.log(variance)

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return pt.exp(state["level"])

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        persistence = sum(p.lags("beta", self.q), pt.constant(0.0, dtype="float64"))
        return memory_measures(persistence, pt.exp(p.omega / (1 - persistence) / 2))
