"""The scale as a smoothed power of the data, found before the model inside it (Zhang 2019)."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesgarch.families.semiparametric.bandwidth import (
    LEAST_REACH,
    ROUNDS,
    Bandwidth,
    long_run_variance,
    plug_in,
)
from bayesgarch.families.semiparametric.power import CRITERIA, best_power, power_interval
from bayesgarch.families.semiparametric.smoothing import SMOOTHERS, Smoother, with_level_end
from bayesgarch.support.errors import InputError

LEAST_VALUES = 100
_POWER_DIGITS = 3
_NOTHING: Mapping[str, Any] = MappingProxyType({})
# A straight line through the last window can reach zero, where the scale would explode or vanish.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class TwoSteps:
    """The choices of the method. A `power` that is text names the criterion that chooses it."""

    positive: bool
    power: float | str
    power_start: float
    bandwidth: float | None
    lag_window: int | str
    trend: bool
    smoother: str
    end: str

    @property
    def power_limits(self) -> tuple[float, float]:
        return (-1.0 if self.positive else 0.005, 1.0)

    def estimate(
        self, observed: np.ndarray, chosen: Mapping[str, Any] = _NOTHING
    ) -> "SmoothedScale":
        """What is `chosen` already, under the keys of `SmoothedScale.choices`, is not sought."""
        self._require_enough(observed)
        trend, unsettled = np.zeros(len(observed)), list(chosen.get("unsettled", ()))
        trend_width = chosen.get("trend_bandwidth")
        if self.trend:
            if trend_width is None:
                trend_width, settled = plug_in(observed, self.lag_window, relative=False)
                unsettled += [] if settled else ["bandwidth of the trend"]
            trend = Smoother(len(observed), trend_width)(observed)
            trend -= trend.mean()
        sizes = self._sizes(observed - trend)
        # A stale price or a zero duration says nothing about the shape of the rest.
        regular = (observed != 0) & (sizes > sizes.min())

        is_sought = self.power in CRITERIA and "power" not in chosen
        power = self.power_start if is_sought else float(chosen.get("power", self.power))
        stated = chosen.get("bandwidth", self.bandwidth)
        width, curve = self._smooth(sizes, power, stated)
        for _ in range(ROUNDS if is_sought else 0):
            descaled = (sizes / _root(curve, power))[regular]
            best = best_power(descaled, str(self.power), self.power_limits)
            if abs(best - power) < 10.0**-_POWER_DIGITS:
                break
            power = round(best, _POWER_DIGITS)
            width, curve = self._smooth(sizes, power, stated)
        else:
            unsettled += ["power"] if is_sought else []
        unsettled += [] if width.settled else ["bandwidth"]
        found = power, width.value, trend_width, chosen.get("end", self.end), tuple(unsettled)
        return SmoothedScale(self, *found, curve, sizes, regular, trend)

    def _sizes(self, observed: np.ndarray) -> np.ndarray:
        """What is raised to the power, free of its unit. A zero counts as half the least size."""
        sizes = observed if self.positive else np.abs(observed - observed.mean())
        sizes = np.maximum(sizes, sizes[sizes > 0].min() / 2)
        return sizes / sizes.mean()

    def _smooth(
        self, sizes: np.ndarray, power: float, stated: float | None
    ) -> tuple[Bandwidth, np.ndarray]:
        values = _raised(sizes, power)
        if stated is None:
            width = plug_in(values, self.lag_window, relative=bool(power))
        else:
            width = Bandwidth(stated, True)
        return width, _positive(SMOOTHERS[self.smoother](len(values), width.value)(values), power)

    def _require_enough(self, observed: np.ndarray) -> None:
        count = len(observed)
        if count < LEAST_VALUES:
            raise InputError(
                f"There are only {count} observations, too few for a bandwidth: smoothing the "
                f"scale needs at least {LEAST_VALUES}. Use a longer series, or a plain model."
            )
        if self.bandwidth is not None and count * self.bandwidth < LEAST_REACH:
            raise InputError(
                f"A bandwidth of {self.bandwidth:g} reaches under {LEAST_REACH} of the {count:,} "
                f"observations on each side. Use at least {LEAST_REACH / count:.2g}."
            )
        if len(np.unique(self._sizes(observed).round(9))) < 4:
            raise InputError(
                "The values are nearly all of one size, so there is no scale to smooth. Check "
                "that the right column was chosen."
            )


@dataclass(frozen=True, eq=False)
class SmoothedScale:
    """`curve` is the smooth of `sizes` to the `power`. `unsettled` names what kept moving."""

    method: TwoSteps
    power: float
    bandwidth: float
    trend_bandwidth: float | None
    end: str
    unsettled: tuple[str, ...]
    curve: np.ndarray
    sizes: np.ndarray
    regular: np.ndarray
    trend: np.ndarray

    @property
    def choices(self) -> dict[str, Any]:
        """From these the same scale is found again with no search."""
        names = ("power", "bandwidth", "trend_bandwidth", "end", "unsettled")
        return {name: getattr(self, name) for name in names}

    @property
    def relative(self) -> np.ndarray:
        """The scale, so sized that dividing by it keeps the data's variance, or their mean."""
        scale, order = _root(self._ended, self.power), 1 if self.method.positive else 2
        ratio = np.mean((self.sizes / scale) ** order) / np.mean(self.sizes**order)
        return scale * ratio ** (1 / order)

    @property
    def _ended(self) -> np.ndarray:
        if self.end != "level":
            return self.curve
        values = _raised(self.sizes, self.power)
        return _positive(with_level_end(self.curve, values, self.bandwidth), self.power)

    def band(self, ends: tuple[float, float]) -> np.ndarray:
        """Factors that turn the scale into its pointwise band, by the delta method."""
        values, count = _raised(self.sizes, self.power), len(self.sizes)
        smoother = SMOOTHERS[self.method.smoother](count, self.bandwidth)
        slope = self.power * self.curve if self.power else 1.0
        # The plug-in's few lags would miss most of a volatility cluster.
        noise = long_run_variance((values - self.curve) / slope, int(count * self.bandwidth / 2))
        # Smoothing the smooth flattens it about as much as the smooth has flattened the truth.
        bias = (smoother(self.curve) - self.curve) / slope
        errors = np.sqrt(noise * smoother.squared_weights() + bias**2)
        # The scale may truly slope at its end, so the band also holds that of the smoother's own.
        own = _root(self.curve, self.power) / _root(self._ended, self.power)
        return np.exp(np.outer(ndtri(ends), errors)) * [np.minimum(own, 1), np.maximum(own, 1)]

    def power_interval(
        self, rng: np.random.Generator, ends: tuple[float, float]
    ) -> np.ndarray | None:
        if self.method.power not in CRITERIA:
            return None
        descaled = (self.sizes / self.relative)[self.regular]
        return power_interval(descaled, str(self.method.power), self.method.power_limits, rng, ends)

    def share_outside(self) -> float:
        """How often the curve is outside the 95% band in which a constant scale would keep it."""
        values = _raised(self.sizes, self.power)
        weights = SMOOTHERS[self.method.smoother](len(values), self.bandwidth).squared_weights()
        errors = np.sqrt(long_run_variance(values, self.method.lag_window) * weights)
        return float(np.mean(np.abs(self.curve - values.mean()) > ndtri(0.975) * errors))


def _raised(sizes: np.ndarray, power: float) -> np.ndarray:
    return sizes**power if power else np.log(sizes)


def _root(curve: np.ndarray, power: float) -> np.ndarray:
    return curve ** (1 / power) if power else np.exp(curve)


def _positive(curve: np.ndarray, power: float) -> np.ndarray:
    if not power:
        return curve
    curve = np.abs(curve)
    return np.maximum(curve, _LEAST_SHARE * np.quantile(curve, 0.1))
