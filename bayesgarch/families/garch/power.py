"""Recursions in a power of the volatility: APARCH and TGARCH."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.quadratic import add_alpha, add_beta_and_omega
from bayesgarch.families.garch.volatility import NewsFilter, memory_measures
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.distributions.ged import power
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters, lag_names


@dataclass(frozen=True)
class APARCH(NewsFilter):
    """s_t = omega + alpha (|e| - gamma e)^delta + beta s_{t-1}, where s = h^(delta / 2).

    Ding, Granger and Engle (1993).
    """

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        self.declare_power(p)
        self.declare_asymmetry(p)
        alphas, room = lag_names("alpha", self.p), 1.0
        sizes = self.mean_sizes(p, distribution)
        for lag, (name, size) in enumerate(zip(alphas, sizes, strict=True), start=1):
            later = zip(alphas[lag:], sizes[lag:], strict=True)
            reserved = sum(p.reserved([alpha]) * each for alpha, each in later)
            free = (room - reserved - p.reserved(lag_names("beta", self.q))) / size
            room -= size * add_alpha(p, name, free if self.stationary else None, not self.q)
        p.keep("shock_persistence", 1 - room)
        level = self.level_of(p, p.scale**2)
        add_beta_and_omega(p, self.q, room if self.stationary else 1.0, level)

    def declare_power(self, p: Parameters) -> None:
        # After one huge move the MLE would take a power so low that no shock counts.
        least = 0.5 if p.is_maximised("delta") else 0.05
        p.add("delta", "Beta(alpha=5, beta=9)", lower=least, upper=4, start=0.35)

    def declare_asymmetry(self, p: Parameters) -> None:
        for name in lag_names("gamma", self.p):
            p.add(name, "Beta(alpha=2, beta=2)", lower=-1, upper=1, start=0.65)

    def mean_sizes(self, p: Parameters, distribution: Distribution) -> list[TensorVariable]:
        """For each lag, what alpha multiplies on average when the level is 1."""
        sizes = (partial(self._size, p, gamma=gamma) for gamma in p.lags("gamma", self.p))
        return [distribution.expect(size, **distribution.shape(p)) for size in sizes]

    def raised(self, p: Parameters, size: TensorVariable) -> TensorVariable:
        return power(size, p.delta)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        pairs = zip(p.lags("alpha", self.p), p.lags("gamma", self.p), strict=True)
        return [alpha * self._size(p, shock, gamma) for alpha, gamma in pairs]

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        """The mean news of the sample, as in Laurent (2004), whose estimates depend on it."""
        pairs = zip(p.lags("alpha", self.p), p.lags("gamma", self.p), strict=True)
        return [alpha * self._size(p, shocks, gamma).mean() for alpha, gamma in pairs]

    def level_of(self, p: Parameters, variance: TensorVariable) -> TensorVariable:
        return self.raised(p, pt.sqrt(variance))

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return pt.exp(2 / p.delta * pt.log(state["level"]))

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        beta = sum(p.lags("beta", self.q))
        persistence = p.shock_persistence + beta
        long_run = pt.sqrt(self.variance(p, {"level": p.omega / (1 - persistence)}))
        derived = memory_measures(persistence, long_run)
        if max(self.p, self.q) == 1:
            unit = {"level": pt.constant(1.0, dtype="float64")}
            derived["lyapunov"] = distribution.expect(
                lambda z: pt.log(self.news(p, unit, z)[0] + beta), **distribution.shape(p)
            )
        return derived

    def _size(self, p: Parameters, shock: TensorVariable, gamma: TensorVariable) -> TensorVariable:
        return self.raised(p, abs(shock) - gamma * shock)


@dataclass(frozen=True)
class TGARCH(APARCH):
    """APARCH with delta = 1: the volatility itself follows the recursion (Zakoian 1994)."""

    def declare_power(self, p: Parameters) -> None:
        pass

    def raised(self, p: Parameters, size: TensorVariable) -> TensorVariable:
        return size

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        return [alpha * level for alpha in p.lags("alpha", self.p)]

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return state["level"] ** 2
