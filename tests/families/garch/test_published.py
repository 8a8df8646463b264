"""Estimates that others have published."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg


@pytest.fixture
def dem2gbp(shared_data):
    return pd.read_csv(shared_data / "dem2gbp.csv")["return_pct"]


def test_garch_of_fiorentini_calzolari_and_panattoni(dem2gbp):
    fit = bg.model("garch").fit(dem2gbp, method="mle")
    table = fit.summary().loc[["mu", "omega", "alpha", "beta"]]
    assert_allclose(table["estimate"], [-0.00619041, 0.0107613, 0.153134, 0.805974], rtol=1e-5)
    assert_allclose(table["se"], [0.00846212, 0.00285271, 0.0265228, 0.0335527], rtol=1e-4)
    assert_allclose(table["se_opg"], [0.00843359, 0.00132298, 0.0139737, 0.0165604], rtol=1e-4)
    assert_allclose(table["se_robust"], [0.00918935, 0.00649319, 0.0535317, 0.0724614], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-1106.608, abs=5e-4)
    assert fit.diagnostics["aic"] == pytest.approx(2 * 1106.608 + 8, abs=1e-3)


def test_egarch_benchmark(dem2gbp):
    table = bg.model("egarch").fit(dem2gbp, method="mle").summary()
    published = pd.Series(
        {
            "mu": -0.011679,
            "omega": -0.126339,
            "alpha": 0.333056,
            "gamma": -0.038458,
            "beta": 0.912654,
        }
    )
    assert ((table["estimate"] - published).abs() < 0.1 * table["se"]).all()


def test_aparch_of_laurent(shared_data):
    returns = pd.read_csv(shared_data / "nikkei_laurent.csv")["return_pct"]
    table = bg.model("aparch").fit(returns, method="mle").summary()
    table = table.loc[["mu", "omega", "alpha", "gamma", "beta", "delta"]]
    assert_allclose(table["estimate"], [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403], 2e-4)
    assert_allclose(table["se"][1:], [0.00558, 0.01188, 0.04969, 0.01096, 0.13814], rtol=1e-3)
    # The curvature in mu is singular at every return, so it depends on how it is computed.
    assert table.loc["mu", "se"] == pytest.approx(0.01408, rel=0.02)


def test_bayesian_garch_t_of_ardia_and_hoogerheide(dem2gbp):
    vague = bg.Prior("HalfNormal", sigma=1000**0.5)
    priors = {"omega": vague, "alpha": vague, "beta": vague, "nu": "Exponential(lam=0.01)"}
    # Their sampler starts the recursion from a variance and a return of zero.
    model = bg.GARCH(innovations="t", mean="zero", stationary=False, presample=0, priors=priors)
    fit = model.fit(dem2gbp[:750], seed=1, draws=2500)
    means = fit.summary().loc[["omega", "alpha", "beta", "nu"], "estimate"]
    errors = pd.Series([0.0017, 0.0076, 0.0116, 0.1983], means.index)
    assert ((means - [0.0345, 0.2360, 0.6832, 6.4019]).abs() < 3 * errors).all(), means
