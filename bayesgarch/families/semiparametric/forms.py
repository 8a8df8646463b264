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
    """The curves are found first, from the fitted days, and are data to the rest of the model."""

    method: TwoSteps
    constant_names: ClassVar[tuple[str, ...]] = ()

    @property
    def series_names(self) -> tuple[str, ...]:
        return ("log_scale", "trend") if self.method.trend else ("log_scale",)

    def learn(self, observed: np.ndarray, chosen: Mapping[str, Any]) -> dict[str, Any]:
        found = self.method.estimate(observed, chosen)
        return {"smoothed": found, "choices": found.choices}

    def series(self, days: int, learned: Mapping[str, Any]) -> Columns:
        found = learned["smoothed"]
        rows = _held(days, len(found.sizes))
        return {"log_scale": np.log(found.relative)[rows], "trend": found.trend[rows]}

    def declare(self, p: Parameters) -> None:
        pass

    def log_scale(self, p: Parameters, day: Named) -> TensorVariable:
        return day["log_scale"]

    def trend(self, p: Parameters, day: Named) -> Number:
        return day["trend"] if self.method.trend else 0.0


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
