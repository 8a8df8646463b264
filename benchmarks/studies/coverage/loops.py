"""The models as plain loops, which share no code with the package.

Each gives a `Path`: a series, and the true VaR and ES of the day after it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import expit

LEVELS = (0.975, 0.99)
BURN_IN = 500
_DRAWS = 2_000_000

type Truth = Mapping[str, float]
type Shocks = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Path:
    """`risk` holds a VaR and an ES for each of LEVELS. `known` holds other true figures."""

    data: Any
    risk: np.ndarray
    further: Mapping[str, Any] = field(default_factory=dict)
    known: Mapping[str, Any] = field(default_factory=dict)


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


def component_egarch(p: Truth, days: int, rng: np.random.Generator) -> Path:
    returns, slow, quick = [], 0.0, 0.0
    for z in ordinary_shocks(rng, BURN_IN + days, p):
        returns.append(p["mu"] + np.exp((slow + quick) / 2) * z)
        s = z / np.sqrt(1 + z**2 / 25)
        slow = p["omega"] + p["rho"] * slow + p["alpha"] * (s**2 - 1) + p["gamma_slow"] * s
        quick = p["beta"] * quick + p["gamma_quick"] * s
    return Path(np.array(returns[BURN_IN:]), np.exp((slow + quick) / 2) * unit_risk(p) - p["mu"])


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
    ordinary, crashes = ordinary_shocks(rng, total, p), -rng.lognormal(m, s, total)
    luck, odds = rng.random(total), p["a"] + (np.zeros(total + 1) if market is None else market)
    level, last = p["omega"] / (1 - p["alpha"] - p.get("gamma", 0) / 2 - p["beta"]), 0.0
    returns, crashed = np.empty(total), np.empty(total, dtype=bool)
    for day in range(total + 1):
        chance = ceiling * expit(odds[day] + p.get("b", 0) * last + p.get("c", 0) * np.sqrt(level))
        spread = 1 + chance * (np.exp(2 * m + 2 * s**2) - 1) - chance**2 * np.exp(2 * m + s**2)
        scale = np.sqrt(level / spread if of_variance else level)
        if day == total:
            break
        crashed[day] = luck[day] < chance
        shock = scale * (crashes if crashed[day] else ordinary)[day]
        returns[day] = last = p["mu"] + shock
        news = (p["alpha"] + p.get("gamma", 0) * (shock < 0)) * shock**2
        level = p["omega"] + news + p["beta"] * level
    risk = scale * unit_risk(p, chance) - p["mu"]
    return Path(returns[BURN_IN:], risk, known={"crashed": crashed[BURN_IN:]})


def realized_hygarch(p: Truth, days: int, rng: np.random.Generator, lags: int = 1000) -> Path:
    k = np.arange(1, lags + 1)
    fractional = np.r_[1.0, np.cumprod((k - 1 - p["d"]) / k)]
    weights = -p["delta"] * lfilter([1, -p["gamma"]], [1, -p["beta"]], fractional)[:0:-1]
    usual = (p["xi"] + p["phi"] * p["omega"]) / (1 - p["phi"] * weights.sum())
    shocks = ordinary_shocks(rng, lags + days, p)
    log_x, returns = np.full(2 * lags + days, usual), np.empty(lags + days)
    for day, (z, u) in enumerate(zip(shocks, rng.standard_normal(len(shocks)), strict=True)):
        log_h = p["omega"] + weights @ log_x[day : day + lags]
        returns[day] = p.get("mu", 0) + np.exp(log_h / 2) * z
        leverage = p["tau1"] * z + p["tau2"] * (z**2 - 1)
        log_x[day + lags] = p["xi"] + p["phi"] * log_h + leverage + p["sigma_u"] * u
    risk = np.exp((p["omega"] + weights @ log_x[-lags:]) / 2) * unit_risk(p) - p.get("mu", 0)
    return Path(returns[lags:], risk, {"realized": np.exp(log_x[-days:])})


def scaled_garch(p: Truth, days: int, rng: np.random.Generator) -> Path:
    """GARCH of variance 1, times a scale whose logarithm has a standard deviation of 0.28."""
    tau = np.arange(days) / days
    scale, variance, shocks = np.exp(0.4 * np.sin(3 * np.pi * tau) + 0.3 * tau), 1.0, []
    for z in ordinary_shocks(rng, BURN_IN + days, p):
        shocks.append(np.sqrt(variance) * z)
        variance = 1 + p["alpha"] * (shocks[-1] ** 2 - 1) + p["beta"] * (variance - 1)
    risk = scale[-1] * np.sqrt(variance) * unit_risk(p) - p["mu"]
    return Path(p["mu"] + scale * shocks[BURN_IN:], risk, known={"scale": scale})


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
    table, variance = shocks(rng, BURN_IN + days), np.ones(POINTS)
    for curve in table:
        curve *= np.sqrt(variance)
        if form == "curve":
            news, past = (basis[:, knots] @ x[knots] / 3 for x in (curve**2 / profile, variance))
            levels = [
                p[f"omega_{j}"]
                + sum(p[f"alpha_{j}_{i}"] * news[i - 1] for i in (1, 2))
                + sum(p[f"beta_{j}_{i}"] * past[i - 1] for i in (1, 2))
                for j in (1, 2)
            ]
            variance = levels @ basis
        else:
            size = (
                np.sum(np.diff(curve, prepend=0) ** 2) if form == "rho" else (curve @ weight) ** 2
            )
            variance = p["omega"] + p["alpha"] * size + p["beta"] * variance
    by_time = np.sqrt(variance)[:, None, None] * risk - MEAN_CURVE[:, None, None]
    frame = pd.DataFrame(MEAN_CURVE + table[BURN_IN:])
    return Path(frame, by_time[-1], known={"noon": by_time[NOON]})
