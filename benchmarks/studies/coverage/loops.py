"""The models as plain loops, which share no code with the package.

Each gives a `Path`: a series, the true VaR and ES of the day after it, and the days that follow.
A loop steps through numbers for the series, and through arrays of paths for those days.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import stats
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import expit

LEVELS = (0.975, 0.99)
BURN_IN = 500
_DRAWS = 2_000_000
FAR, PATHS = 10, 50_000

type Truth = Mapping[str, float]
type Shocks = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Path:
    """`risk` holds a VaR and an ES for each of LEVELS. `known` holds other true figures.

    `later` yields the returns of PATHS paths on each further day.
    """

    data: Any
    risk: np.ndarray
    later: Iterator[np.ndarray]
    further: Mapping[str, Any] = field(default_factory=dict)
    known: Mapping[str, Any] = field(default_factory=dict)

    def far_risk(self) -> np.ndarray:
        """As `risk`, over FAR days."""
        losses = np.sort(-sum(next(self.later) for _ in range(FAR)))
        tails = [losses[round(level * PATHS) :] for level in LEVELS]
        return np.array([[tail[0], tail.mean()] for tail in tails])


def skewed_t(rng: np.random.Generator, count: int, nu: float, skew: float = 0.0) -> np.ndarray:
    """Hansen's (1994) distribution: two halves of a t, with mean 0 and variance 1."""
    half = stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    mean = 4 * skew * half.pdf(0) * (nu - 2) / (nu - 1)
    side = np.where(rng.random(count) < (1 - skew) / 2, skew - 1, skew + 1)
    return (side * np.abs(half.rvs(count, rng)) - mean) / np.sqrt(1 + 3 * skew**2 - mean**2)


def ordinary_shocks(rng: np.random.Generator, count: int, p: Truth) -> np.ndarray:
    if "nu" not in p:
        return rng.standard_normal(count)
    return skewed_t(rng, count, p["nu"], p.get("skew", 0.0))


@cache
def _ordered(*shape: tuple[str, float]) -> np.ndarray:
    return np.sort(ordinary_shocks(np.random.default_rng(0), _DRAWS, dict(shape)))


def unit_risk(p: Truth, crash: float = 0.0) -> np.ndarray:
    """Of a shock that is minus a lognormal with the probability `crash`, and else ordinary."""
    ordered = _ordered(*((name, p[name]) for name in ("nu", "skew") if name in p))
    m, s, rows = p.get("crash_m", 0.0), p.get("crash_s", 1.0), []

    def beyond(loss: float) -> float:
        ordinary = np.searchsorted(ordered, -loss) / _DRAWS
        return (1 - crash) * ordinary + crash * stats.norm.sf((np.log(loss) - m) / s)

    for level in LEVELS:
        var = brentq(lambda loss, level=level: beyond(loss) - (1 - level), 0.1, 1000)
        ordinary = -ordered[: np.searchsorted(ordered, -var)].sum() / _DRAWS
        crashed = np.exp(m + s**2 / 2) * stats.norm.sf((np.log(var) - m) / s - s)
        rows.append([var, ((1 - crash) * ordinary + crash * crashed) / (1 - level)])
    return np.array(rows)


def _leverage(gamma: float, s: Any) -> Any:
    return gamma * s + (gamma + np.hypot(gamma, 0.01)) / 2 * (np.abs(s) - 0.75)


def _aftershock(p: Truth, before: Any, square: Any, level: Any) -> Any:
    return 0.8 * before + _share(p["nu"], p["skew"]) * square**3 / (square + 4 * level) ** 2


@cache
def _share(nu: float, skew: float) -> float:
    """0.18 times the squared density at 0."""
    return 0.18 * np.exp(2 * SkewStudent().loglikelihood([nu, skew], np.zeros(1), np.ones(1)))


def _damped(x: Any, largest: float = 5.0) -> Any:
    return x / np.sqrt(1 + (x / largest) ** 2)


def component_egarch(p: Truth, days: int, rng: np.random.Generator) -> Path:
    slow = quick = after = 0.0

    def day(z: Any) -> Any:
        nonlocal slow, quick, after
        level = np.exp(slow + quick)
        shock = np.sqrt(level + after) * z
        s, after = _damped(shock / np.sqrt(level)), _aftershock(p, after, shock**2, level)
        slow = p["omega"] + p["rho"] * slow + p["alpha"] * (s**2 - 1)
        slow += _leverage(p["gamma_slow"], s)
        quick = p["beta"] * quick + _leverage(p["gamma_quick"], s)
        return p["mu"] + shock

    returns = np.array([day(z) for z in ordinary_shocks(rng, BURN_IN + days, p)])
    risk = np.sqrt(np.exp(slow + quick) + after) * unit_risk(p) - p["mu"]
    return Path(returns[BURN_IN:], risk, (day(ordinary_shocks(rng, PATHS, p)) for _ in range(FAR)))


def bar_garch(size: float, share: float, p: Truth, days: int, rng: np.random.Generator) -> Path:
    """Returns of about this `size`, of which the night has this `share`. It has no echo.

    No bar has just the range that the equation of the measure gives, so that comes beside them.
    """
    slow = quick = after = unseen = nights = bias = recent = 0.0

    def moments() -> tuple[Any, Any]:
        further = _damped(unseen + 0.3 * quick + p["kappa_night"] * nights, 2)
        sd = np.sqrt(size**2 * np.exp(slow + quick + further) + after)
        return p["mu"] - sd * _damped(p["reversal"] * recent, 1), sd

    def noise(count: int) -> list[np.ndarray]:
        return [ordinary_shocks(rng, count, p), skewed_t(rng, count, 14), rng.normal(size=count)]

    def day(z: Any, u: Any, v: Any) -> tuple[Any, Any, Any]:
        nonlocal slow, quick, after, unseen, nights, bias, recent
        (mean, sd), usual = moments(), size * np.exp((slow + quick) / 2)
        r = mean + sd * z
        s = _damped(r / usual)
        a = np.sqrt(s**2 + 0.1) - 0.85
        measure = usual**2 * np.exp(bias + p["tau1"] * s + p["tau2"] * a + p["sigma_u"] * u)
        night = share * r + np.sqrt(share * (1 - share) * measure) * v
        n, surprise = _damped(night / usual, 1.5), p["sigma_u"] * _damped(u)
        news = p["alpha"] * a + surprise
        slow = p["rho"] * slow + p["kappa_slow"] * news + _leverage(p["gamma_slow"], s)
        quick = p["beta"] * quick + p["kappa_quick"] * news + _leverage(p["gamma_quick"], s)
        after = _aftershock(p, after, r**2 / 2 + np.minimum(r**2, (r - night) ** 2), usual**2)
        unseen = 0.88 * unseen + _leverage(p["gamma_unseen"], s + n)
        nights = 0.9 * nights + 0.1 * (n**2 - 0.75 * share)
        bias, recent = bias + 0.005 * surprise, 0.85 * recent + _damped((r - p["mu"]) / usual)
        return r, night, measure

    rows = [day(*each) for each in zip(*noise(BURN_IN + days), strict=True)]
    dates = pd.bdate_range("2010-01-04", periods=days)
    r, night, measure = (pd.Series(each, dates) for each in np.transpose(rows[BURN_IN:]))
    ends = pd.DataFrame({"open": r.cumsum() - r + night, "close": r.cumsum()})
    logs = ends.assign(high=ends.max(axis=1) + size / 4, low=ends.min(axis=1) - size / 4)
    further = {"bars": np.exp(logs / 100), "realized": measure, "input": "percent"}
    mean, sd = moments()
    return Path(r, sd * unit_risk(p) - mean, (day(*noise(PATHS))[0] for _ in range(FAR)), further)


def crash_mixture(
    p: Truth,
    days: int,
    rng: np.random.Generator,
    ceiling: float = 1.0,
    of_variance: bool = False,
    market: np.ndarray | None = None,
) -> Path:
    """Koether's S, or V if `of_variance`. `market` adds to the log odds on each day."""
    total, (m, s) = BURN_IN + days, (p.get("crash_m", 0.0), p.get("crash_s", 1.0))
    odds = p["a"] + (np.zeros(total + 1) if market is None else market)
    level, last = p["omega"] / (1 - p["alpha"] - p.get("gamma", 0) / 2 - p["beta"]), 0.0

    def chance_and_scale(odds: float) -> tuple[Any, Any]:
        chance = ceiling * expit(odds + p.get("b", 0) * last + p.get("c", 0) * np.sqrt(level))
        spread = 1 + chance * (np.exp(2 * m + 2 * s**2) - 1) - chance**2 * np.exp(2 * m + s**2)
        return chance, np.sqrt(level / spread if of_variance else level)

    def noise(count: int) -> list[np.ndarray]:
        return [ordinary_shocks(rng, count, p), -rng.lognormal(m, s, count), rng.random(count)]

    def day(odds: float, ordinary: Any, crash: Any, luck: Any) -> tuple[Any, Any]:
        nonlocal level, last
        chance, scale = chance_and_scale(odds)
        shock = scale * np.where(luck < chance, crash, ordinary)
        news = (p["alpha"] + p.get("gamma", 0) * (shock < 0)) * shock**2
        level, last = p["omega"] + news + p["beta"] * level, p["mu"] + shock
        return last, luck < chance

    rows = [day(*each) for each in zip(odds[:-1], *noise(total), strict=True)]
    returns, crashed = np.transpose(rows[BURN_IN:])
    chance, scale = chance_and_scale(odds[-1])
    later = (day(odds[-1], *noise(PATHS))[0] for _ in range(FAR))
    risk = scale * unit_risk(p, chance) - p["mu"]
    return Path(returns, risk, later, known={"crashed": crashed > 0})


def realized_hygarch(p: Truth, days: int, rng: np.random.Generator, lags: int = 1000) -> Path:
    k = np.arange(1, lags + 1)
    fractional = np.r_[1.0, np.cumprod((k - 1 - p["d"]) / k)]
    weights = -p["delta"] * lfilter([1, -p["gamma"]], [1, -p["beta"]], fractional)[:0:-1]
    usual = (p["xi"] + p["phi"] * p["omega"]) / (1 - p["phi"] * weights.sum())
    shocks = ordinary_shocks(rng, lags + days, p)
    log_x, returns = np.full(2 * lags + days, usual), np.empty(lags + days)

    def day(log_h: Any, z: Any, u: Any) -> tuple[Any, Any]:
        leverage = p["tau1"] * z + p["tau2"] * (z**2 - 1)
        measure = p["xi"] + p["phi"] * log_h + leverage + p["sigma_u"] * u
        return p.get("mu", 0) + np.exp(log_h / 2) * z, measure

    def later() -> Iterator[np.ndarray]:
        own = np.empty((FAR, PATHS))
        for t in range(FAR):
            past = weights[: lags - t] @ log_x[t - lags :] + weights[lags - t :] @ own[:t]
            noise = ordinary_shocks(rng, PATHS, p), rng.normal(size=PATHS)
            made, own[t] = day(p["omega"] + past, *noise)
            yield made

    for t, (z, u) in enumerate(zip(shocks, rng.standard_normal(len(shocks)), strict=True)):
        returns[t], log_x[t + lags] = day(p["omega"] + weights @ log_x[t : t + lags], z, u)
    risk = np.exp((p["omega"] + weights @ log_x[-lags:]) / 2) * unit_risk(p) - p.get("mu", 0)
    return Path(returns[lags:], risk, later(), {"realized": np.exp(log_x[-days:])})


def scaled_garch(p: Truth, days: int, rng: np.random.Generator) -> Path:
    """GARCH of variance 1, times a scale whose logarithm has a standard deviation of 0.28."""
    tau = np.arange(days) / days
    scale, variance = np.exp(0.4 * np.sin(3 * np.pi * tau) + 0.3 * tau), 1.0

    def day(z: Any) -> Any:
        nonlocal variance
        shock = np.sqrt(variance) * z
        variance = 1 + p["alpha"] * (shock**2 - 1) + p["beta"] * (variance - 1)
        return shock

    shocks = [day(z) for z in ordinary_shocks(rng, BURN_IN + days, p)]
    risk = scale[-1] * np.sqrt(variance) * unit_risk(p) - p["mu"]
    later = (p["mu"] + scale[-1] * day(ordinary_shocks(rng, PATHS, p)) for _ in range(FAR))
    return Path(p["mu"] + scale * shocks[BURN_IN:], risk, later, known={"scale": scale})


# Curves. Each kind of shock has the variance 1 at the close.

POINTS = 20
S = np.arange(1, POINTS + 1) / POINTS
NOON = POINTS // 2 - 1
MEAN_CURVE = 0.05 * np.sqrt(S)
# A night that holds a quarter of the variance, and a day that is busiest at its two ends.
_BUSY = np.r_[12, 1 + 12 * (S[1:] - 0.55) ** 2]
_UNEVEN = np.sqrt(_BUSY / _BUSY.sum())


def brownian(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal((count, POINTS)).cumsum(axis=1) / np.sqrt(POINTS)


def wild_days(rng: np.random.Generator, count: int) -> np.ndarray:
    """Uneven volatility, and one scale for the whole day that makes it a t with 6 degrees."""
    steps = _UNEVEN * rng.standard_normal((count, POINTS))
    return steps.cumsum(axis=1) * np.sqrt(4 / rng.chisquare(6, (count, 1)))


def jumps(rng: np.random.Generator, count: int) -> np.ndarray:
    """Uneven volatility, and steps that are each a t with 4 degrees: no model's assumption."""
    return (_UNEVEN * rng.standard_t(4, (count, POINTS))).cumsum(axis=1) / np.sqrt(2)


@cache
def _of_shocks(shocks: Shocks) -> tuple[np.ndarray, np.ndarray]:
    """The covariance, and VaR and ES as (time, level, figure)."""
    many = shocks(np.random.default_rng(0), _DRAWS // 2)
    losses = np.sort(np.r_[many, -many], axis=0)
    tails = [losses[round(level * len(losses)) :] for level in LEVELS]
    risk = [[tail[0], tail.mean(axis=0)] for tail in tails]
    return many.T @ many / len(many), np.transpose(risk, (2, 0, 1))


def curves(form: str, shocks: Shocks, p: Truth, days: int, rng: np.random.Generator) -> Path:
    """`form` is "rho", "functional" or "curve". In all, alpha is the weight of the news."""
    covariance, risk = _of_shocks(shocks)
    weight = np.exp(-S) / np.sqrt(np.exp(-S) @ covariance @ np.exp(-S))
    knots = np.arange(1, 7) * POINTS // 6 - 1
    late = np.interp(np.arange(POINTS), knots, np.linspace(0, 1, 6))
    basis, profile = np.array([1 - late, late]), np.diag(covariance)
    variance = np.ones(POINTS)

    def day(shock: np.ndarray) -> np.ndarray:
        nonlocal variance
        curve = np.sqrt(variance) * shock
        if form == "curve":
            news, past = (
                x[..., knots] @ basis.T[knots] / 3 for x in (curve**2 / profile, variance)
            )
            alpha, beta = (
                [[p[f"{name}_{j}_{i}"] for j in (1, 2)] for i in (1, 2)]
                for name in ("alpha", "beta")
            )
            variance = ([p["omega_1"], p["omega_2"]] + news @ alpha + past @ beta) @ basis
        else:
            steps = np.diff(curve, prepend=0)
            size = np.sum(steps**2, axis=-1) if form == "rho" else (curve @ weight) ** 2
            variance = p["omega"] + p["alpha"] * size[..., None] + p["beta"] * variance
        return MEAN_CURVE + curve

    table = [day(each) for each in shocks(rng, BURN_IN + days)]
    by_time = np.sqrt(variance)[:, None, None] * risk - MEAN_CURVE[:, None, None]
    later = (day(shocks(rng, PATHS))[:, -1] for _ in range(FAR))
    return Path(pd.DataFrame(table[BURN_IN:]), by_time[-1], later, known={"noon": by_time[NOON]})
