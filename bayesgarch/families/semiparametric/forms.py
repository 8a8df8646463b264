"""The two forms in which the slow curves enter a model: as given series, or as sums of cosines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.semiparametric.two_step import TwoSteps
from bayesgarch.modelling.model import Columns, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.wording import interval_name

# Volatility clusters last for months. The prior leaves whatever is quicker than a year to them.
_SHORTEST_LENGTH = 250


@dataclass(frozen=True)
class Smoothed:
    """The curves are found first, from the fitted days, and are data to the rest of the model.

    Each draw moves them by its own multiple of their standard errors, which in the graph is 0.
    Where the model inside has series that were `descaled_before`, its filter cannot see that error,
    so the error multiplies its forecasts instead.
    """

    method: TwoSteps
    descaled_before: bool

    @property
    def _names(self) -> tuple[str, ...]:
        return ("log_scale", "trend") if self.method.trend else ("log_scale",)

    @property
    def constant_names(self) -> tuple[str, ...]:
        return tuple(f"{name}_error" for name in self._names)

    @property
    def series_names(self) -> tuple[str, ...]:
        return (*self._names, *(f"{name}_se" for name in self._names))

    def learn(self, observed: np.ndarray, chosen: Mapping[str, Any]) -> dict[str, Any]:
        found = self.method.estimate(observed, chosen)
        return {"smoothed": found, "choices": found.choices} | dict.fromkeys(
            self.constant_names, 0.0
        )

    def series(self, days: int, learned: Mapping[str, Any]) -> Columns:
        found = learned["smoothed"]
        curves = {
            "log_scale": np.log(found.relative) + learned.get("nudge", 0.0),
            "log_scale_se": found.errors,
            "trend": found.trend,
            "trend_se": found.trend_errors,
        }
        return {name: each[_held(days, len(each))] for name, each in curves.items()}

    def declare(self, p: Parameters) -> None:
        pass

    def log_scale(self, p: Parameters, day: Named) -> TensorVariable:
        return day["log_scale"] + (0.0 if self.descaled_before else self._error(p, day))

    def trend(self, p: Parameters, day: Named) -> Number:
        return day["trend"] if self.method.trend else 0.0

    def errors(self, p: Parameters, day: Named) -> tuple[Number, Number]:
        """What multiplies the day's shock, and what is added to its mean."""
        shift = p.trend_error * p.scale * day["trend_se"] if self.method.trend else 0.0
        return pt.exp(self._error(p, day)) if self.descaled_before else 1.0, shift

    def _error(self, p: Parameters, day: Named) -> TensorVariable:
        return p.log_scale_error * day["log_scale_se"]


@dataclass(frozen=True)
class Cosines:
    """A Hilbert-space Gaussian process (Solin and Särkkä 2020) with a Matérn 5/2 spectrum.

    Its cosines are flat at both ends, which suits a scale that is held beyond the last day. They
    sum to zero over the fitted days, which leaves the level to the intercept of the inner model.
    """

    terms: int
    with_trend: bool
    constant_names: ClassVar[tuple[str, ...]] = ("smoothness",)

    @property
    def series_names(self) -> tuple[str, ...]:
        return tuple(f"cosine_{k}" for k in self._orders)

    def learn(self, observed: np.ndarray, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """`smoothness` is the length scale as a share of the fitted days."""
        days = len(observed)
        return {"fitted_days": days, "smoothness": max(1 / self.terms, _SHORTEST_LENGTH / days)}

    def series(self, days: int, learned: Mapping[str, Any]) -> Columns:
        angle = np.pi * (_held(days, learned["fitted_days"]) + 0.5) / learned["fitted_days"]
        return {f"cosine_{k}": np.cos(k * angle) for k in self._orders}

    def declare(self, p: Parameters) -> None:
        self._declare_curve(p, "scale", 0.25)
        if self.with_trend:
            self._declare_curve(p, "trend", 0.03 * p.scale)

    def log_scale(self, p: Parameters, day: Named) -> TensorVariable:
        return self._curve(p, "scale", day)

    def trend(self, p: Parameters, day: Named) -> Number:
        return self._curve(p, "trend", day) if self.with_trend else 0.0

    def errors(self, p: Parameters, day: Named) -> tuple[Number, Number]:
        """None, since the curves are sampled."""
        return 1.0, 0.0

    @property
    def _orders(self) -> range:
        return range(1, self.terms + 1)

    def _declare_curve(self, p: Parameters, name: str, usual_sd: Number) -> None:
        sd = p.add(f"{name}_sd", "Gamma(alpha=4, beta=4)", lower=0, unit=usual_sd)
        for k in self._orders:
            frequency = math.pi * k * p.smoothness
            density = 16 / (3 * math.sqrt(5)) * p.smoothness / (1 + frequency**2 / 5) ** 3
            p.add(f"{name}_{k}", "Normal(mu=0, sigma=1)", unit=sd * pt.sqrt(2 * density))

    def _curve(self, p: Parameters, name: str, day: Named) -> TensorVariable:
        return sum(p[f"{name}_{k}"] * day[f"cosine_{k}"] for k in self._orders)


def scale_interval_name(fit: Any) -> str:
    """A scale that was smoothed first has a confidence interval, even under NUTS."""
    return interval_name(fit.interval, "mle" if fit.model.form == "two-step" else fit.method)


def _held(days: int, fitted: int) -> np.ndarray:
    """The fitted day whose curves each day takes: its own, or the last."""
    return np.minimum(np.arange(days), fitted - 1)
