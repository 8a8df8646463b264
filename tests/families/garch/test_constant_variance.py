"""With no lags of the shock or the variance, a classical model is a plain ARMA."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import bayesgarch as bg

SERIES = 0.3 + signal.lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(1500))


def test_an_autoregression_matches_statsmodels(tmp_path):
    from statsmodels.tsa.arima.model import ARIMA

    peer = ARIMA(SERIES, order=(1, 0, 0)).fit()
    fit = bg.GARCH(p=0, q=0, ar=1).fit(SERIES, method="mle")
    assert list(fit.summary().index) == ["mu", "ar", "omega"]
    assert_allclose(fit.summary()["estimate"], peer.params, atol=3e-3)
    assert (fit.converged, fit.warnings) == (True, [])

    fit.save(tmp_path / "fit.nc")
    ahead = peer.get_forecast(1)
    var = -stats.norm.ppf(0.01, ahead.predicted_mean[0], ahead.se_mean[0])
    assert bg.load(tmp_path / "fit.nc").risk(0.99, 1)["var"][0] == pytest.approx(var, abs=0.01)


def test_the_posterior_holds_the_truth():
    table = bg.GARCH(p=0, q=0, ar=1).fit(SERIES, seed=1, chains=2).summary()
    assert (np.abs(table["estimate"] - [0.3, 0.6, 1]) < 3 * table["se"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 1}, "use p=0 and q=0"),
        ({"volatility": "egarch"}, "leaves nothing of egarch"),
        ({"presample": 1.0}, "do not apply to a constant variance"),
        ({"volatility": "constant", "p": 2}, "p and q do not apply"),
        ({"in_mean": "variance"}, "only repeats mu"),
    ],
)
def test_what_needs_a_moving_variance_is_refused(options, message):
    with pytest.raises(bg.InputError, match=message):
        bg.GARCH(**{"p": 0, "q": 0} | options)


def test_on_levels_it_is_an_arima():
    from statsmodels.tsa.arima.model import ARIMA

    changes = signal.lfilter([1, 0.4], [1, -0.6], np.random.default_rng(1).standard_normal(1500))
    peer = ARIMA(levels := changes.cumsum(), order=(1, 1, 1)).fit()
    fit = bg.model("constant", ar=1, ma=1, mean="zero").fit(levels, input="levels", method="mle")
    assert_allclose(fit.summary()["estimate"], peer.params, atol=5e-3)
    ahead = levels[-1] + fit.forecast(5)["mean"].cumsum()
    assert_allclose(ahead, peer.forecast(5), atol=0.02)


@pytest.mark.slow
def test_it_is_the_null_that_garch_beats(sp500):
    found = bg.compare(["constant", "garch"], sp500[-2000:], method="mle", test_days=500, seed=1)
    assert list(found.summary().index) == ["garch", "constant"]
