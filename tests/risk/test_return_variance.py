"""The variance of a coming return is that of its shock and of its conditional mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg

AR = {"mu": 0, "ar": 0.6}
CLUSTERED = {"omega": 0.04, "alpha": 0.1, "beta": 0.85}


@pytest.mark.parametrize(
    "model",
    [
        bg.GARCH(ar=1, fixed=AR | {"omega": 1, "alpha": 0, "beta": 0}),
        bg.GARCH(p=0, q=0, ar=1, fixed=AR | {"omega": 1}),
    ],
)
def test_an_autoregression_with_unit_shocks(model, r):
    table = model.fit(r).forecast(3)
    assert_allclose(table["variance"], 1)
    assert_allclose(table["return_variance"], [1, 1.36, 1.4896])


def test_arma_garch_matches_arch(r):
    from arch import arch_model

    table = bg.GARCH(ar=1, fixed=AR | CLUSTERED).fit(r).forecast(20)
    peer = arch_model(r, mean="AR", lags=1).fix([0, 0.6, *CLUSTERED.values()]).forecast(horizon=20)
    assert_allclose(table["variance"], peer.residual_variance.iloc[-1])
    assert_allclose(table["return_variance"], peer.variance.iloc[-1])


@pytest.mark.parametrize(("in_mean", "power"), [("variance", 1), ("volatility", 0.5)])
def test_a_price_of_risk_matches_a_plain_simulation(in_mean, power, r):
    fixed = CLUSTERED | {"mu": 0, "ma": 0.4, "in_mean": 0.5}
    table = bg.GARCH(ma=1, in_mean=in_mean, fixed=fixed).fit(r[:-100], seed=1).forecast(8)
    variance, shock = table["variance"][0], 0
    for z in np.random.default_rng(0).standard_normal((8, 400_000)):
        mean, shock = 0.5 * variance**power + 0.4 * shock, np.sqrt(variance) * z
        variance = 0.04 + 0.1 * shock**2 + 0.85 * variance
    added = (table["return_variance"] - table["variance"]).iloc[-1]
    assert added == pytest.approx(mean.var(), rel=0.04)


@pytest.mark.filterwarnings("ignore:Only 100 observations")
def test_a_posterior_adds_its_doubt_about_the_mean(r):
    fit = bg.GARCH(p=0, q=0).fit(r[-100:], seed=1, chains=2)
    row = fit.forecast(2).iloc[-1]
    assert row["return_variance"] / row["variance"] - 1 == pytest.approx(1 / 100, rel=0.25)
