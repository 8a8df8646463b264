"""Realized HYGARCH, and Realized GARCH, its case of short memory."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import lag_state, pushed
from bayesgarch.families.realized.base import STANDARD_NORMAL
from bayesgarch.families.realized.fractional import FractionalFilter
from bayesgarch.families.realized.log_linear import LogLinear
from bayesgarch.modelling.lagged import LaggedSums
from bayesgarch.modelling.model import Model, Named
from bayesgarch.modelling.parameters import Number, Parameters, add_stable_polynomial, lag_names
from bayesgarch.support.errors import check_count
from bayesgarch.support.limits import MAX_LAGS, MAX_ORDER


@dataclass(frozen=True, repr=False)
class RealizedHYGARCH(LogLinear):
    """Long memory in the variance, driven by a realized measure x that `fit` takes as `realized=`.

    `ln h_t = omega + delta [1 - (1 - gamma(L)) / (1 - beta(L)) (1 - L)^d] ln x_t`, and
    `ln x_t = xi + phi ln h_t + tau1 z_t + tau2 (z_t² - 1) + u_t` with a normal error u.

    Parameters
    ----------
    p, q
        The orders of beta and of gamma, as in the literature on realized models.
    lags
        Where (1 - L)^d is cut off.
    innovations, mean
        As for `GARCH`.
    leverage
        Adds to ln h a decaying sum of past lambda1 z + lambda2 (z² - 1).
    measure
        "variance" or "volatility". By default it is inferred, as the measure's unit always is.
    priors, fixed, name
        Priors and fixed values by parameter name, in the units of the data; a name to show.

    References
    ----------
    Sall, Deme and Diongue; Hansen, Huang and Shek (2012).

    Examples
    --------
    >>> bg.RealizedHYGARCH().fit(returns, realized=returns**2 + 0.1, method="mle")
    """

    _: KW_ONLY
    lags: int = 1000

    family = "realized"
    searches = 6
    usual_slack, slack_spread = 0.1, 1.2

    def __post_init__(self) -> None:
        check_count("lags", self.lags, 2, MAX_LAGS)
        super().__post_init__()

    @property
    def acceptance(self) -> float:
        return 0.92

    @cached_property
    def _filter(self) -> FractionalFilter:
        return FractionalFilter(self.p, self.q, self.lags)

    @property
    def lagged_sums(self) -> tuple[LaggedSums, ...]:
        return (self._filter.sums_of("source"),)

    def declare_filter(self, p: Parameters) -> tuple[Number, Number]:
        d = p.add("d", "Beta(alpha=7, beta=6)", lower=0, upper=1)
        self._filter.keep_polynomials(p)
        delta = p.add("delta", "Beta(alpha=3, beta=1.3)", lower=0, upper=1, start=0.9)
        betas = add_stable_polynomial(p, "beta", self.p, "Beta(alpha=8, beta=6)", 0.6)
        for lag, name in enumerate(lag_names("gamma", self.q)):
            # gamma and beta nearly cancel. What the data see is the first weight, gamma - beta + d.
            centre = (betas[lag] if lag < self.p else 0.0) + (0.0 if lag else 0.4 - d)
            p.add(name, STANDARD_NORMAL, centre=centre, unit=0.3)
        return delta * self._filter.total_weight(p), 1.0

    def start_filter(self) -> Named:
        return self._filter.start()

    def filtered(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return p.delta * self._filter.output(state, self._filter.history(p, day, "source"))

    def step_filter(self, p: Parameters, state: Named, day: Named) -> Named:
        return self._filter.step(p, state, day["source"], self._filter.history(p, day, "source"))

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        """Without the cut-off the weights add up to delta, for any d above 0."""
        truncated = dict(super().derived(p))
        feedback = pt.where(p.d > 0, p.phi * p.delta, truncated["feedback"])
        truncated["stationary_truncated"] = truncated.pop("stationary")
        return {"feedback_untruncated": feedback, "stationary": abs(feedback) < 1, **truncated}

    def short_memory(self) -> tuple[Model, str]:
        """The model to set the weights against, and the name of its first weight."""
        shared = {
            name: getattr(self, name) for name in ("innovations", "mean", "leverage", "measure")
        }
        return RealizedGARCH(**shared), "gamma"


@dataclass(frozen=True, repr=False)
class RealizedGARCH(LogLinear):
    """Short memory in the variance, driven by a realized measure x.

    `ln h_t = omega + Σ beta_i ln h_(t-i) + Σ gamma_j ln x_(t-j)`, with the measurement equation of
    `RealizedHYGARCH`. Before the sample, ln h is where the mean of ln x would hold it.

    Parameters
    ----------
    p, q
        How many betas and gammas there are.
    innovations, mean, leverage, measure, priors, fixed, name
        As for `RealizedHYGARCH`.

    References
    ----------
    Hansen, Huang and Shek (2012).

    Examples
    --------
    >>> bg.model("realized-garch", innovations="t")
    """

    family = "realized-garch"
    usual_slack, slack_spread = 0.14, 0.9

    def __post_init__(self) -> None:
        check_count("q", self.q, 1, MAX_ORDER)
        super().__post_init__()

    def declare_filter(self, p: Parameters) -> tuple[Number, Number]:
        decay = 1 - sum(add_stable_polynomial(p, "beta", self.p, "Beta(alpha=6, beta=2)", 0.8))
        first, *later = lag_names("gamma", self.q)
        others = sum(p.add(name, STANDARD_NORMAL, unit=0.3) for name in later)
        # The weights add up to nearly 1, and the data know their sum far better than any one.
        total = (
            p.add(first, STANDARD_NORMAL, centre=0.9 * decay - others, unit=0.3 * decay) + others
        )
        return total / decay, decay

    def start_filter(self) -> Named:
        return lag_state("filter", [0.0] * max(self.p, self.q))

    def filtered(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return state["filter"]

    def step_filter(self, p: Parameters, state: Named, day: Named) -> Named:
        inputs = [gamma * day["source"] for gamma in p.lags("gamma", self.q)]
        return pushed(
            state, "filter", inputs, [b * state["filter"] for b in p.lags("beta", self.p)]
        )

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        persistence = sum(p.lags("beta", self.p)) + p.phi * sum(p.lags("gamma", self.q))
        return {"persistence": persistence, **super().derived(p)}

    def short_memory(self) -> None:
        return None
