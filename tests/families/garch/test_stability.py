"""No estimate gives a filter that explodes or collapses, and the priors suit every asset."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning"),
    pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning"),
]


def daily(shared_data, file, symbol):
    panel = pd.read_csv(shared_data / file, index_col=0, parse_dates=True)
    bars = panel[panel["symbol"] == symbol]
    returns = 100 * np.log(bars["close"]).diff().dropna()
    return returns, (100 * np.log(bars["high"] / bars["low"]))[1:] ** 2 / (4 * np.log(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["egarch-t", "family-garch", "beta-t-egarch", "realized-hygarch-lev"]
)
def test_the_mle_of_500_days_follows_the_next_500(name, shared_data):
    """The yardstick is the RiskMetrics volatility."""
    model, (returns, ranges) = bg.model(name), daily(shared_data, "ohlc_panel.csv.gz", "SPY")
    yardstick = np.sqrt((returns**2).ewm(alpha=0.06).mean().shift())

    def further(days):
        return {"realized": ranges[days]} if "realized" in model.further_data else {}

    for first in (0, 133, 399, 2261, 2660, 3325, 3990):
        seen, later = slice(first, first + 500), slice(first + 500, first + 1000)
        fit = model.fit(returns[seen], method="mle", **further(seen))
        path = fit.update(returns[later], refit=False, **further(later)).volatility()["volatility"]
        assert (path / yardstick)[later].between(0.125, 8).all(), first


def test_a_backtest_of_egarch_through_2008_has_a_var_on_every_day(shared_data):
    returns = daily(shared_data, "ohlc_panel.csv.gz", "SPY")[0][:"2008"]
    found = bg.backtest("egarch-t", returns, test_days=506, window=500, method="mle", level=0.99)
    assert found.forecasts["var"].between(0.3, 30).sum() == 506


def test_egarch_after_huge_shocks_is_that_of_a_plain_loop(r):
    fixed = {"mu": 0.0, "omega": 0.0, "alpha": 0.1, "gamma": -0.2, "beta": 0.95}
    returns = r.copy()
    returns.iloc[[300, 600]] = 150.0, -15.0
    level, expected = 0.0, []
    for value in returns:
        expected.append(np.exp(level / 2))
        z = np.clip(value / expected[-1], -12, 12)
        level = 0.1 * (abs(z) - np.sqrt(2 / np.pi)) - 0.2 * z + 0.95 * level
        level = np.log(max(np.exp(level), value**2 / 36))
    fit = bg.model("egarch", fixed=fixed, presample=1.0).fit(returns, method="mle")
    assert_allclose(fit.volatility()["volatility"], expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["beta-t-egarch", "component-egarch-skewt", "egarch-t"])
def test_an_autoregressive_mean_does_not_turn_the_var_into_a_gain(name, r):
    fit = bg.model(name, ar=1, fixed={"ar": -0.15}).fit(r, method="mle")
    assert fit.scenario(-50.0).risk(0.99, 1)["var"].item() > fit.risk(0.99, 1)["var"].item()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gjr-t", "egarch-t", "realized-garch"])
@pytest.mark.parametrize("symbol", ["USDJPY", "VXX", "HYG", "SHY"])
def test_the_default_priors_do_not_keep_the_posterior_from_the_data(name, symbol, shared_data):
    """Under flat priors, the mean log-likelihood of the draws is k / 2 below its maximum."""
    model = bg.model(name)
    returns, ranges = (x[-1000:] for x in daily(shared_data, "other_assets_panel.csv.gz", symbol))
    further = {"realized": ranges} if "realized" in model.further_data else {}
    best = model.fit(returns, method="mle", input="returns", **further)
    fit = model.fit(returns, method="importance", draws=400, seed=1, input="returns", **further)
    lost = best.log_likelihood - fit._posterior.log_likelihood().mean()
    assert lost < len(best.summary()) / 2 + 1.5
