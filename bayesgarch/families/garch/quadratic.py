"""Recursions linear in the squared shock: GARCH, GJR, IGARCH, EWMA, components, a constant."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import (
    AnyOrder,
    NewsFilter,
    Volatility,
    lag_state,
    memory_measures,
    pushed,
)
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.hooks import Named, SamplerHints
from bayesgarch.modelling.parameters import Number, Parameters, add_shares, lag_names
from bayesgarch.support.errors import InputError

ALPHA_PRIOR = "Beta(alpha=2, beta=10)"
# On beta / (1 - alpha), its share of the range that stationarity leaves. Persistence is near 0.98.
BETA_PRIOR = "Beta(alpha=8, beta=1.5)"
# The level that the intercept alone would sustain, as a share of the sample variance.
OMEGA_PRIOR = "LogNormal(mu=-1.2, sigma=1)"


def add_alpha(p: Parameters, name: str, room: Number | None, arch: bool = False) -> TensorVariable:
    """Declare a shock's weight, under `room` if the model is to be stationary."""
    if room is None:
        return p.add(name, "Gamma(alpha=2, beta=8)", lower=0, start=0.08)
    prior = "Beta(alpha=2, beta=4)" if arch else ALPHA_PRIOR
    return p.add(name, prior, lower=0, upper=room, start=0.08)


def add_alphas(
    p: Parameters, order: int, later: list[str], room: Number | None, arch: bool = False
) -> Number:
    """Declare the alphas under `room`, less what the `later` names need. Returns what is left."""
    alphas, left = lag_names("alpha", order), 1.0 if room is None else room
    for lag, name in enumerate(alphas, start=1):
        free = left - p.reserved([*alphas[lag:], *later])
        left -= add_alpha(p, name, None if room is None else free, arch)
    return 1.0 if room is None else left


def add_beta_and_omega(p: Parameters, q: int, room: Number, level: Number) -> None:
    """Declare betas that sum to less than `room`, and the intercept of a level of this size."""
    add_shares(p, lag_names("beta", q), room, BETA_PRIOR, 0.96)
    # The data pin omega / (1 - beta) down both when shocks persist and when they do not matter.
    unit = level * (1 - sum(p.lags("beta", q)) + 1e-9)
    p.add("omega", OMEGA_PRIOR, lower=0, unit=unit, start=0.3 if q else 0.7)


def keep_loss_share(p: Parameters, distribution: Distribution) -> TensorVariable:
    """The share of the variance that losses make up."""
    if distribution.symmetric:
        return p.keep("loss_share", 0.5)
    share = distribution.expect(lambda z: z**2 * (z < 0), **distribution.shape(p))
    return p.keep("loss_share", share)


@dataclass(frozen=True)
class Quadratic(NewsFilter):
    """h_t = omega + alpha e²_{t-1} + beta h_{t-1} (Bollerslev 1986)."""

    linear_in_state = True
    hints = SamplerHints(acceptance=0.9)

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        betas, whole = lag_names("beta", self.q), 1.0 if self.stationary else None
        self.declare_memory(p, add_alphas(p, self.p, betas, whole, not self.q))

    def declare_memory(self, p: Parameters, room: Number) -> None:
        """The betas, whose sum stays under `room`, and the intercept."""
        add_beta_and_omega(p, self.q, room, p.scale**2)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        return [alpha * shock**2 for alpha in p.lags("alpha", self.p)]

    def persistence(self, p: Parameters) -> TensorVariable:
        return sum(p.lags("alpha", self.p)) + sum(p.lags("beta", self.q))

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        persistence, shape = self.persistence(p), distribution.shape(p)
        derived = memory_measures(persistence, pt.sqrt(p.omega / (1 - persistence)))
        if max(self.p, self.q) > 1:
            return derived

        def growth(z: TensorVariable) -> TensorVariable:
            return self.news(p, {}, z)[0] + sum(p.lags("beta", self.q))

        slack = 1 - distribution.expect(lambda z: growth(z) ** 2, **shape)
        kurtosis = _kurtosis(p, distribution) * (1 - persistence**2) / slack
        return derived | {
            "kurtosis": pt.where(slack > 0, kurtosis, np.inf),
            "lyapunov": distribution.expect(lambda z: pt.log(growth(z)), **shape),
        }


@dataclass(frozen=True)
class GJR(Quadratic):
    """Adds gamma e²_{t-1} after a loss (Glosten, Jagannathan and Runkle 1993)."""

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        loss_share = keep_loss_share(p, distribution)
        alphas, gammas, room = lag_names("alpha", self.p), lag_names("gamma", self.p), 1.0
        for lag, (alpha_name, gamma_name) in enumerate(zip(alphas, gammas, strict=True), start=1):
            reserved = p.reserved([*alphas[lag:], *lag_names("beta", self.q)])
            free = room - reserved - loss_share * p.reserved(gammas[lag:])
            # alpha weighs gains and alpha + gamma losses; neither may be negative.
            least, most = p.limits(gamma_name)
            lowest, highest = max(0.0, -most), free / (1 - loss_share)
            if least > -math.inf:
                highest = pt.minimum(highest, free - loss_share * least)
            if self.stationary:
                prior = "Beta(alpha=1.5, beta=20)"
                alpha = p.add(alpha_name, prior, lower=lowest, upper=highest, start=0.02)
                upper = (free - alpha) / loss_share
                gamma = p.add(
                    gamma_name, "Beta(alpha=2, beta=16)", lower=-alpha, upper=upper, start=0.06
                )
            else:
                alpha = p.add(alpha_name, "Gamma(alpha=1.5, beta=10)", lower=lowest, start=0.04)
                gamma = p.add(gamma_name, "Gamma(alpha=2, beta=8)", lower=-alpha, start=0.12)
            room -= alpha + loss_share * gamma
        self.declare_memory(p, room if self.stationary else 1.0)

    def news(self, p: Parameters, state: Named, shock: TensorVariable) -> list[TensorVariable]:
        squared_loss = pt.where(shock < 0, shock**2, 0.0)
        return [alpha * shock**2 + gamma * squared_loss for alpha, gamma in self.weights(p)]

    def early_news(self, p: Parameters, level: TensorVariable, shocks: TensorVariable) -> list:
        return [(alpha + gamma / 2) * level for alpha, gamma in self.weights(p)]

    def persistence(self, p: Parameters) -> TensorVariable:
        return super().persistence(p) + p.loss_share * sum(p.lags("gamma", self.p))


@dataclass(frozen=True)
class Integrated(Quadratic):
    """IGARCH: the alphas and betas sum to 1 (Engle and Bollerslev 1986)."""

    def __post_init__(self) -> None:
        if not self.q:
            raise InputError("An integrated model needs q of at least 1.")
        if not self.stationary:
            raise InputError("An integrated model has no stationarity to switch off. Remove it.")

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        *betas, last_beta = lag_names("beta", self.q)
        room = add_alphas(p, self.p, betas, 1.0)
        p.define(last_beta, add_shares(p, betas, room, "Beta(alpha=2, beta=2)", 0.5))
        self.declare_intercept(p)

    def declare_intercept(self, p: Parameters) -> None:
        unit = p.scale**2 * (sum(p.lags("alpha", self.p)) + 1e-3)
        p.add("omega", OMEGA_PRIOR, lower=0, unit=unit, start=0.1)


@dataclass(frozen=True)
class EWMA(Integrated):
    """IGARCH with no intercept, as in RiskMetrics (1996)."""

    def declare_intercept(self, p: Parameters) -> None:
        p.keep("omega", 0.0)

    def regressor_unit(self, p: Parameters) -> Number:
        return p.scale**2 * sum(p.lags("alpha", self.p))


@dataclass(frozen=True)
class Component(AnyOrder):
    """A slow trend in the variance, and quick departures from it (Engle and Lee 1999).

    h_t = q_t + alpha (e²_{t-1} - q_{t-1}) + beta (h_{t-1} - q_{t-1})
    q_t = omega + rho q_{t-1} + phi (e²_{t-1} - h_{t-1}), with alpha + beta < rho and phi < beta
    """

    linear_in_state = True
    shifted_entry = "trend"

    def __post_init__(self) -> None:
        if not self.q:
            raise InputError("The component model needs q of at least 1.")

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        alphas, betas = lag_names("alpha", self.p), lag_names("beta", self.q)
        least, most = p.reserved([*alphas, *betas]), 1.0 if self.stationary else 1.02
        rho = p.add("rho", "Beta(alpha=60, beta=1.5)", lower=least, upper=most, start=0.97)
        add_shares(p, betas, add_alphas(p, self.p, betas, rho), "Beta(alpha=4, beta=2)", 0.85)
        beta = sum(p.lags("beta", self.q))  # the bound that keeps h positive
        phi = p.add("phi", "Beta(alpha=2, beta=20)", lower=0, upper=beta, start=0.04)
        p.add("omega", OMEGA_PRIOR, lower=0, unit=p.scale**2 * (most - rho + phi), start=0.3)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        trend = p.omega + p.rho * (shocks**2).mean()
        return {"trend": trend, **lag_state("departure", [0.0] * max(self.p, self.q))}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        trend, departure = state["trend"], state["departure"]
        news = [alpha * (shock**2 - trend) for alpha in p.lags("alpha", self.p)]
        feedback = [beta * departure for beta in p.lags("beta", self.q)]
        return {
            "trend": (p.omega + p.phi * shock**2) + (p.rho - p.phi) * trend - p.phi * departure,
            **pushed(state, "departure", news, feedback),
        }

    def variance(self, p: Parameters, state: Named) -> TensorVariable:
        return state["trend"] + state["departure"]

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        quick = sum(p.lags("alpha", self.p)) + sum(p.lags("beta", self.q))
        measures = memory_measures(p.rho, pt.sqrt(p.omega / (1 - p.rho)))
        return measures | {"short_run_persistence": quick}


@dataclass(frozen=True)
class Constant(Volatility):
    """h_t = omega, which leaves a plain ARMA model or regression."""

    linear_in_state = True
    hints = SamplerHints()

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        p.add("omega", "LogNormal(mu=0, sigma=1)", lower=0, unit=p.scale**2, start=0.9)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        return {"variance": p.omega}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        return {"variance": p.omega}

    def regressor_unit(self, p: Parameters) -> Number:
        return p.scale**2

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        return {"long_run_volatility": pt.sqrt(p.omega), "kurtosis": _kurtosis(p, distribution)}


def _kurtosis(p: Parameters, distribution: Distribution) -> TensorVariable:
    shape = distribution.shape(p)
    is_finite = pt.gt(distribution.moment_limit(**shape), 4)
    return pt.where(is_finite, distribution.expect(lambda z: z**4, **shape), np.inf)
