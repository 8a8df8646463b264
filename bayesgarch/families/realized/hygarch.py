"""Long memory from returns alone: HYGARCH, and FIGARCH where delta is 1."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.mean import add_mu
from bayesgarch.families.garch.model import GARCH
from bayesgarch.families.realized.fractional import FractionalFilter
from bayesgarch.modelling.distributions import Distribution, as_distribution
from bayesgarch.modelling.lagged import LaggedSums
from bayesgarch.modelling.model import Columns, Conditional, Model, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import check_choice, check_count
from bayesgarch.support.limits import MAX_LAGS
from bayesgarch.support.numerics import winsorised


@dataclass(frozen=True, repr=False)
class HYGARCH(Model):
    """Long memory from returns alone. With delta fixed at 1 it is FIGARCH.

    `h_t = omega / (1 - beta) + delta [1 - (1 - gamma L) / (1 - beta L) (1 - L)^d] e²_t`.
    `gamma <= (1 - d) / 2` and `beta <= d + gamma` keep the weights from going negative.

    Parameters
    ----------
    p, q, lags
        The orders of gamma and of beta, each 0 or 1; where (1 - L)^d is cut off.
    innovations, mean, priors, fixed, name
        As for `GARCH`.

    References
    ----------
    Baillie, Bollerslev and Mikkelsen (1996); Li, Li and Li (2015).

    Examples
    --------
    >>> bg.model("hygarch-t", lags=500).fit(returns, method="mle")
    """

    p: int = 1
    q: int = 1
    _: KW_ONLY
    lags: int = 1000
    innovations: str | Distribution = "normal"
    mean: str = "constant"

    family = "hygarch"
    # Less its pre-sample value, e² is "source" - 2 mu "drift", where those are the centred squared
    # returns and the centred returns. So mu stays out of the convolution.
    series_names = ("returns", "source", "drift")
    constant_names = ("scale", "mean_return")

    def __post_init__(self) -> None:
        check_count("p", self.p, 0, 1)
        check_count("q", self.q, 0, 1)
        check_count("lags", self.lags, 2, MAX_LAGS)
        check_choice("mean", self.mean, ("constant", "zero"))
        _ = self.distribution
        super().__post_init__()

    @cached_property
    def distribution(self) -> Distribution:
        return as_distribution(self.innovations)

    @cached_property
    def _filter(self) -> FractionalFilter:
        return FractionalFilter(self.q, self.p, self.lags)

    @property
    def lagged_sums(self) -> tuple[LaggedSums, ...]:
        return self._filter.sums_of("source"), self._filter.sums_of("drift")

    def declare(self, p: Parameters) -> None:
        p.keep("location", add_mu(p) if self.mean == "constant" else 0.0)
        self.distribution.declare(p)
        least_gamma, least_beta = p.reserved(["gamma"]), p.reserved(["beta"])
        most_gamma = min(p.limits("gamma")[1], 0.5) if self.p else 0.0
        least_d = max(2 * least_beta - 1, least_beta - most_gamma, 0.0)
        d = p.add("d", "Beta(alpha=3, beta=3)", lower=least_d, upper=1 - 2 * least_gamma)
        self._filter.keep_polynomials(p)
        delta = p.add("delta", "Beta(alpha=8, beta=1.5)", lower=0, upper=1, start=0.9)
        gamma = beta = 0.0
        if self.p:
            lower = pt.maximum(least_beta - d, 0.0)
            gamma = p.add("gamma", "Beta(alpha=2, beta=2)", lower=lower, upper=(1 - d) / 2)
        if self.q:
            beta = p.add("beta", "Beta(alpha=5, beta=1.5)", lower=0, upper=d + gamma, start=0.8)
        unit = p.scale**2 * (1 - beta)
        omega = p.add("omega", "LogNormal(mu=-2.5, sigma=1)", lower=0, unit=unit, start=0.1)
        p.keep("floor", omega / (1 - beta))
        p.keep("total_weight", delta * self._filter.total_weight(p))

    def start(self, p: Parameters, days: Named) -> Named:
        return self._filter.start()

    def filtered(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return p.delta * self._filter.output(state, self._history(p, day))

    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        presample = p.scale**2 + (p.mean_return - p.location) ** 2
        variance = p.floor + p.total_weight * presample + self.filtered(p, state, day)
        return Conditional(p.location, pt.sqrt(variance), self.distribution.shape(p))

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        value = day["source"] - 2 * p.location * day["drift"]
        return self._filter.step(p, state, value, self._history(p, day))

    def _history(self, p: Parameters, day: Named) -> TensorVariable:
        source, drift = (self._filter.history(p, day, name) for name in ("source", "drift"))
        return source - 2 * p.location * drift

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        returns = super().realise(p, state, day, noise)["returns"]
        return _centred(returns, p.mean_return, p.scale)

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        # Only the cut-off keeps FIGARCH's weights from adding up to 1.
        stationary = p.delta < 1
        long_run = pt.where(stationary, pt.sqrt(p.floor / (1 - p.total_weight)), np.inf)
        return {
            "feedback": p.total_weight,
            "typical_volatility": long_run,
            "stationary": stationary,
        }

    def learn(self, columns: Columns) -> dict[str, Any]:
        mean = float(winsorised(columns["returns"]).mean())
        return super().learn(columns) | {"mean_return": mean}

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        return _centred(columns["returns"], learned["mean_return"], learned["scale"])

    def short_memory(self) -> tuple[Model, str]:
        return GARCH(innovations=self.innovations, mean=self.mean), "alpha"


def _centred(returns: Any, mean: Any, sd: Any) -> dict[str, Any]:
    return {"returns": returns, "source": returns**2 - (sd**2 + mean**2), "drift": returns - mean}
