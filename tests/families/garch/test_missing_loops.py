"""Missing days against plain loops, whose expectations come from SciPy's quadrature."""

from math import exp, log, sqrt

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bayesgarch as bg
from bayesgarch.data.sample import Sample

pytestmark = [pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning"), pytest.mark.slow]
NU, SKEW, MU = 5.0, -0.3, 0.05
RETURNS = np.random.default_rng(4).standard_t(7, 500) * np.repeat([0.7, 2.0, 0.5, 1.0], 125)
RETURNS[[0, 1, 40, *range(250, 350), 497, 499]] = np.nan
MEAN_SQUARE = np.nanmean((RETURNS - MU) ** 2)


def log_density(z):
    return SkewStudent().loglikelihood([NU, SKEW], np.array([z]), np.ones(1))


def expected(function):
    ends = [(-np.inf, 0), (0, np.inf)]
    return sum(quad(lambda z: function(z) * exp(log_density(z)), *each)[0] for each in ends)


def assert_agrees(model, state, variance, step, skip, rtol=1e-7, mean=lambda state: MU):
    variances, total = [], 0.0
    for value in RETURNS:
        variances.append(h := variance(state))
        if np.isnan(value):
            state = skip(state)
        else:
            total += log_density((value - mean(state)) / sqrt(h)) - log(h) / 2
            state = step(state, value - mean(state))
    fit = model.fit(Sample(pd.DataFrame({"returns": RETURNS})), method="mle")
    assert_allclose(fit.volatility()["volatility"] ** 2, variances, rtol=rtol)
    assert_allclose(fit.forecast(1, paths=1000)["variance"], variance(state), rtol=rtol)
    assert_allclose(fit.log_likelihood, total, rtol=rtol)


def skewed(volatility, **fixed):
    fixed |= {"mu": MU, "nu": NU, "skew": SKEW}
    return bg.GARCH(volatility=volatility, innovations="skewt", ar=int("ar" in fixed), fixed=fixed)


def test_gjr_takes_the_share_of_the_losses_in_the_variance():
    omega, alpha, gamma, beta = 0.03, 0.03, 0.12, 0.87
    persistence = alpha + gamma * expected(lambda z: z**2 * (z < 0)) + beta
    assert_agrees(
        skewed("gjr", omega=omega, alpha=alpha, gamma=gamma, beta=beta),
        omega + (alpha + gamma / 2 + beta) * MEAN_SQUARE,
        lambda h: h,
        lambda h, e: omega + (alpha + gamma * (e < 0)) * e**2 + beta * h,
        lambda h: omega + persistence * h,
    )


def test_garch_and_its_autoregression_fade_to_their_means():
    omega, alpha, beta, ar = 0.03, 0.08, 0.9, 0.3
    assert_agrees(
        skewed("garch", omega=omega, alpha=alpha, beta=beta, ar=ar),
        (omega + (alpha + beta) * MEAN_SQUARE, 0.0),
        lambda state: state[0],
        lambda state, e: (omega + alpha * e**2 + beta * state[0], ar * (state[1] + e)),
        lambda state: (omega + (alpha + beta) * state[0], ar * state[1]),
        mean=lambda state: MU + state[1],
    )


def test_egarch_expects_no_news():
    omega, alpha, gamma, beta, size = 0.01, 0.3, -0.08, 0.96, expected(abs)

    def step(level, shock):
        z = shock / exp(level / 2)
        return omega + alpha * (abs(z) - size) + gamma * z + beta * level

    model = skewed("egarch", omega=omega, alpha=alpha, gamma=gamma, beta=beta)
    assert_agrees(model, omega + beta * log(MEAN_SQUARE), exp, step, lambda x: omega + beta * x)


def test_a_volatility_of_the_users_own_needs_no_word_on_missing_days():
    class Absolute(bg.Volatility):
        def declare(self, p, distribution):
            p.add("alpha", "Beta(alpha=2, beta=10)", lower=0, upper=1)

        def start(self, p, shocks):
            return {"sd": ((shocks - shocks.mean()) ** 2).mean() ** 0.5}

        def variance(self, p, state):
            return state["sd"] ** 2

        def step(self, p, state, shock):
            return {"sd": 0.05 + p.alpha * abs(shock) + 0.85 * state["sd"]}

    size = expected(abs)
    assert_agrees(
        skewed(Absolute(), alpha=0.1),
        np.nanstd(RETURNS),
        lambda sd: sd**2,
        lambda sd, e: 0.05 + 0.1 * abs(e) + 0.85 * sd,
        lambda sd: 0.05 + (0.1 * size + 0.85) * sd,
    )
