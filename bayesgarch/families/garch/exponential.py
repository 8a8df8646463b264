"""The recursion in the logarithm of the variance: EGARCH."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import NewsFilter, memory_measures
from bayesgarch.laws import Law
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters, add_stable_polynomial, lag_names


@dataclass(frozen=True)
class EGARCH(NewsFilter):
    """ln h_t = omega + alpha (|z| - E|z|) + gamma z + beta ln h_{t-1} (Nelson 1991)."""

    logarithmic = True

    def declare(self, p: Parameters, law: Law) -> None:
        p.keep("mean_size", law.expect(abs, **law.shape(p)))
        alphas = lag_names("alpha", self.p)
        for lag, name in enumerate(alphas):
            earlier = sum(p[each] for each in alphas[:lag])
            if name == alphas[-1] and p.has_default_prior(name):
                # If large shocks lower the variance overall, the filter never forgets its start
                # and the likelihood turns chaotic. The default prior rules that out.
                p.add(name, "Gamma(alpha=3, beta=15)", lower=-earlier, start=0.15)
            else:
                p.add(name, "Normal(mu=0, sigma=1)", unit=0.3, start=0.5 / self.p)
        for name in lag_names("gamma", self.p):
            p.add(name, "Normal(mu=0, sigma=1)", unit=0.15)
        if self.stationary:
            add_stable_polynomial(p, "beta", self.q, "Beta(alpha=16, beta=1.5)", 0.98)
        else:
            for name in lag_names("beta", self.q):
                p.add(name, "Normal(mu=0, sigma=1)", centre=0.95 / self.q, unit=0.1 * self.q**2)
        # At omega = (1 - beta) ln s², the long-run level is the sample's.
        decay = 1 - sum(p.lags("beta", self.q))
        unit = decay + 0.01 if self.stationary else 0.1
        p.add("omega", "Normal(mu=0, sigma=1)", centre=decay * pt.log(p.scale**2), unit=unit)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        pairs = zip(p.lags("alpha", self.p), p.lags("gamma", self.p), strict=True)
        # Grouped so that as little as possible waits for the day's variance.
        precision = 1 / pt.sqrt(self.variance(p, state))
        return [
            (alpha * abs(shock) + gamma * shock) * precision - alpha * p.mean_size
            for alpha, gamma in pairs
        ]

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        return [0.0] * self.p

    def level_of(self, p: Parameters, variance: TensorVariable) -> TensorVariable:
        return pt.log(variance)

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return pt.exp(state["level"])

    def derived(self, p: Parameters, law: Law) -> Mapping[str, Number]:
        persistence = sum(p.lags("beta", self.q), pt.constant(0.0, dtype="float64"))
        return memory_measures(persistence, pt.exp(p.omega / (1 - persistence) / 2))
