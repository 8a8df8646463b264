"""The component EGARCH, alone and with a realized measure, against loops of their equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from tests.contract.examples.realized import example

RETURNS, FURTHER = example(bg.RealizedHYGARCH(), 600)
LAW = stats.t(6, scale=np.sqrt(4 / 6))
ALONE = {"mu": 0.03, "nu": 6, "omega": 0.012, "rho": 0.98, "beta": 0.85, "alpha": 0.05}
ALONE |= {"gamma_slow": -0.04, "gamma_quick": -0.12}
MEASURED = ALONE | {"gamma_unseen": -0.03, "kappa_slow": 0.08, "kappa_quick": 0.1, "drift": 0.02}
MEASURED |= {"xi": -0.2, "tau1": -0.1, "tau2": 0.1, "sigma_u": 0.45}


def after_day(v, q, d, z):
    s = z / np.sqrt(1 + z**2 / 25)
    q = v["omega"] + v["rho"] * q + v["alpha"] * (s**2 - 1) + v["gamma_slow"] * s
    return q, v["beta"] * d + v["gamma_quick"] * s, s


@pytest.fixture(scope="module")
def fit():
    return bg.model("component-egarch-skewt", innovations="t", fixed=ALONE).fit(RETURNS, seed=1)


def filtered():
    shocks = RETURNS.to_numpy() - ALONE["mu"]
    q, d, total = np.log(np.mean(shocks**2)), 0, 0
    for shock in shocks:
        z = shock / np.exp((q + d) / 2)
        total += LAW.logpdf(z) - (q + d) / 2
        q, d, _ = after_day(ALONE, q, d, z)
    return q, d, total


def test_the_likelihood_matches_a_plain_loop(fit):
    assert fit.log_likelihood == pytest.approx(filtered()[2], rel=1e-10)


def test_ten_day_risk_matches_a_plain_simulation(fit):
    (q, d, _), loss = filtered(), 0
    for z in LAW.rvs((10, 400_000), random_state=1):
        loss = loss - ALONE["mu"] - np.exp((q + d) / 2) * z
        q, d, _ = after_day(ALONE, q, d, z)
    var = np.quantile(loss, 0.99)
    found = fit.risk(level=0.99, horizon=10, paths=200_000)[["var", "es"]].to_numpy()[0]
    assert_allclose(found, [var, loss[loss > var].mean()], rtol=0.02)


def test_the_long_run_volatility_is_that_of_the_mean_log_variance(fit):
    q, d = 0, 0
    for z in LAW.rvs((400, 5000), random_state=2):
        q, d, _ = after_day(ALONE, q, d, z)
    found = fit.derived().loc["long_run_volatility", "estimate"]
    assert found == pytest.approx(np.exp(np.mean(q + d) / 2), rel=0.02)


def test_with_a_measure_both_likelihoods_match_a_plain_loop():
    v, shocks = MEASURED, RETURNS.to_numpy() - MEASURED["mu"]
    q, d, unseen, xi = np.log(np.mean(shocks**2)), 0, 0, v["xi"]
    of_returns = of_measure = 0
    for shock, log_measure in zip(shocks, np.log(FURTHER["realized"]), strict=True):
        seen = q + d
        z = shock / np.exp((seen + unseen) / 2)
        of_returns += LAW.logpdf(z) - (seen + unseen) / 2
        q, d, s = after_day(v, q, d, z)
        u = log_measure - xi - seen - v["tau1"] * s - v["tau2"] * (s**2 - 1)
        of_measure += stats.norm.logpdf(u, scale=v["sigma_u"])
        q, d = q + v["kappa_slow"] * u, d + v["kappa_quick"] * u
        unseen, xi = v["beta"] * unseen + v["gamma_unseen"] * s, xi + v["drift"] * u

    fit = bg.model("realized-component", innovations="t", fixed=v).fit(RETURNS, **FURTHER)
    assert fit.log_likelihood_returns == pytest.approx(of_returns, rel=1e-10)
    assert fit.log_likelihood == pytest.approx(of_returns + of_measure, rel=1e-10)
