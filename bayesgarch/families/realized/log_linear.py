"""Realized models whose log variance is a linear filter of the log measure."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import within
from bayesgarch.families.realized.base import STANDARD_NORMAL, RealizedModel
from bayesgarch.modelling.model import Columns, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import check_choice, check_count
from bayesgarch.support.limits import MAX_ORDER

# The default prior leaves an explosive model possible, so that the data can speak for one.
_MOST_FEEDBACK = 1.01
# In standard deviations, for the leverage term, whose effect grows as the exponential of a square.
_LARGEST_SHOCK = 5.0
# In recent standard deviations.
_BREAK = 15.0
# The most by which a simulated ln x exceeds what ln(h + e²) would explain.
_MOST_SURPRISE = 2.0


@dataclass(frozen=True, repr=False)
class LogLinear(RealizedModel):
    """ln x_t = xi + phi ln h_t + tau1 z_t + tau2 (z_t² - 1) + u_t (Hansen, Huang and Shek 2012)."""

    p: int = 1
    q: int = 1
    _: KW_ONLY
    leverage: bool = False

    # The prior median of the feedback's distance from its ceiling, and the sd of its logarithm.
    usual_slack: ClassVar[float]
    slack_spread: ClassVar[float]

    def __post_init__(self) -> None:
        check_count("p", self.p, 0, MAX_ORDER)
        check_count("q", self.q, 0, MAX_ORDER)
        check_choice("value of leverage", self.leverage, (True, False))
        super().__post_init__()

    @abstractmethod
    def declare_filter(self, p: Parameters) -> tuple[Number, Number]:
        """Declare the filter. Returns the sum of its weights, and what omega is divided by."""

    @abstractmethod
    def start_filter(self) -> Named: ...

    @abstractmethod
    def filtered(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The weighted sum of the source's past."""

    @abstractmethod
    def step_filter(self, p: Parameters, state: Named, day: Named) -> Named: ...

    def declare(self, p: Parameters) -> None:
        self._declare_returns(p)
        total, divisor = self.declare_filter(p)
        inherited = p.keep("total_weight", total) * p.mean_log_measure
        # Both intercepts are centred on the data's means, which frees them from all else.
        centre = divisor * (pt.log(p.scale**2) - 0.4 - inherited)
        omega = p.add("omega", STANDARD_NORMAL, centre=centre, unit=divisor)
        level = p.keep("level", omega / divisor + inherited)
        # The data know the feedback, phi * total, far better than either, and it decides whether
        # a series explodes. So the prior is on that product.
        gain = pt.sqrt(total**2 + 0.02**2)
        if p.has_default_prior("phi"):
            prior, most = f"LogNormal(mu=0, sigma={self.slack_spread})", _MOST_FEEDBACK / gain
            phi = p.add("phi", prior, upper=most, unit=self.usual_slack / gain)
        else:
            gain = p.delta + 0.02 if "delta" in p else 1.0
            phi = p.add("phi", STANDARD_NORMAL, centre=1 / gain, unit=0.3 / gain)
        # The feedback multiplies any gap in xi many times over.
        self._declare_measure(p, p.mean_log_measure - phi * level, xi_sd=0.06)
        if self.leverage:
            lambda1 = p.add("lambda1", STANDARD_NORMAL, unit=0.1)
            if p.has_default_prior("lambda2") or p.is_maximised("lambda2"):
                # If a large shock lowered the variance, the next would look larger still.
                least = pt.sqrt(lambda1**2 + 1e-8) / _LARGEST_SHOCK
                lower = least if p.is_maximised("lambda2") else 0
                p.add("lambda2", "Gamma(alpha=2, beta=50)", lower=lower, start=0.02)
            else:
                p.add("lambda2", STANDARD_NORMAL, unit=0.05, start=0.2)
            p.add("decay", "Beta(alpha=4, beta=2)", lower=0, upper=1, start=0.7)

    def start(self, p: Parameters, days: Named) -> Named:
        return {**self.start_filter(), **({"leverage": 0.0} if self.leverage else {})}

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        following = dict(self.step_filter(p, state, day))
        if self.leverage:  # Hansen and Huang (2016)
            z = within(self._shock(p, state, day), _LARGEST_SHOCK)
            news = p.lambda1 * z + p.lambda2 * (z**2 - 1)
            following["leverage"] = p.decay * state["leverage"] + news
        return following

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        feedback = p.phi * p.total_weight
        stationary = abs(feedback) < 1
        gap = p.xi + p.phi * p.level - p.mean_log_measure
        typical = pt.exp((p.level + p.total_weight * gap / (1 - feedback)) / 2)
        return {
            "feedback": feedback,
            "typical_volatility": pt.where(stationary, typical, np.inf),
            "stationary": stationary,
        }

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        """A break's measure moves the variance, but has no term: its z² alone would decide tau2."""
        series, squares = super().series(columns, learned), pd.Series(columns["returns"] ** 2)
        is_break = squares > _BREAK**2 * squares.ewm(alpha=0.05, min_periods=20).mean().shift()
        return {**series, "missing": np.maximum(series["missing"], is_break.to_numpy())}

    def _log_variance(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return p.level + self.filtered(p, state, day) + state.get("leverage", 0.0)

    def _simulated_source(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """tau2 z² is fitted to ordinary days. Far out, a measure grows as the squared return."""
        flat = self._expected_source(p, state, {**day, "returns": p.location})
        most = flat + pt.log(1 + self._shock(p, state, day) ** 2) + _MOST_SURPRISE
        return pt.minimum(self._expected_source(p, state, day), most)

    def _expected_source(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        z, intercept = self._shock(p, state, day), p.xi - p.mean_log_measure - p.tau2
        return intercept + p.phi * self._log_variance(p, state, day) + p.tau1 * z + p.tau2 * z**2
