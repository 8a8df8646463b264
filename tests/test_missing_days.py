"""Missing days as a user meets them: in fits, updates, backtests, comparisons and ArviZ data."""

from math import sqrt

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from tests.contract.examples.garch import example

pytestmark = [pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning"), pytest.mark.slow]
GARCH_T = bg.model("garch-t")
CLEAN = example(GARCH_T, 700)[0]
FIXED = {"mu": 0.04, "omega": 0.04, "alpha": 0.1, "beta": 0.86, "nu": 6.0}


def without(*rows):
    return CLEAN.mask(np.isin(np.arange(len(CLEAN)), np.r_[rows]))


def plain_var(returns, fitted, values=FIXED):
    """The 99% VaR of each day and of the next, started from the first `fitted` days."""
    mu, omega, alpha, beta, nu = values.values()
    h = [omega + (alpha + beta) * np.nanmean((returns[:fitted] - mu) ** 2)]
    for value in returns:
        square = h[-1] if np.isnan(value) else (value - mu) ** 2
        h.append(omega + alpha * square + beta * h[-1])
    return -mu - np.sqrt(h) * stats.t.ppf(0.01, nu) * sqrt((nu - 2) / nu)


def var_of(fit):
    return fit.risk(0.99, 1)["var"].item()


def test_five_nans_among_returns_hardly_move_the_var():
    fit = GARCH_T.fit(without(100, 250, 251, 500, 650), method="mle")
    assert fit.to_dict()["data"]["n"] == 695
    assert var_of(fit) == pytest.approx(var_of(GARCH_T.fit(CLEAN, method="mle")), rel=0.02)


def test_five_months_missing_just_before_the_end(shared_data, run, tmp_path):
    table = pd.read_csv(shared_data / "sp500_daily.csv.gz", index_col="date")
    closes, file = table.loc["2014":"2019-12-20", "close"], tmp_path / "spx.csv"
    closes.drop(closes.index[-110:-5]).to_csv(file)
    found = run("risk", file, "--model", "garch-t", "--method", "mle", "--json")
    returns = 100 * np.log(closes).diff().iloc[1:]
    returns.iloc[-110:-4] = np.nan
    assert found["data"]["n"] == returns.count()
    assert found["data"]["sd"] == pytest.approx(returns.std())
    estimates = {name: found["parameters"][name]["estimate"] for name in FIXED}
    expected = plain_var(returns.to_numpy(), len(returns), estimates)[-1]
    # With no calendar, two holidays count as missing days too.
    assert found["risk"][1]["var"] == pytest.approx(expected, rel=0.01)


def test_an_update_brings_the_first_missing_days_to_a_fit():
    returns = without(600, 601, 640)
    fit = bg.model("garch-t", fixed=FIXED).fit(returns[:590], method="mle")
    for stop in (603, 604, 641, 645):
        fit = fit.update(returns[len(fit.data) - 1 : stop], refit=False)
        assert var_of(fit) == pytest.approx(plain_var(returns.to_numpy(), 590)[len(fit.data)])
    assert fit.data.equals(returns[:645].rename(fit.data.name))


@pytest.mark.parametrize("window", [None, 300])
def test_a_backtest_tests_only_the_horizons_that_have_an_outcome(window):
    returns = without(350, np.arange(620, 640), 690)
    options = {"test_days": 100, "level": 0.99, "horizon": [1, 3], "method": "mle"}
    model = bg.model("garch-t", fixed=FIXED)
    result = bg.backtest(model, returns, window=window, refit_every=1000, **options)
    table = result.forecasts.set_index(["horizon", "target"])
    for horizon in (1, 3):
        outcomes = returns[600:].rolling(horizon).sum().dropna()
        assert table.loc[horizon].index.equals(outcomes.index)
        assert_allclose(table.loc[horizon, "return"], outcomes)
    seen = returns.to_numpy()[600 - (window or 600) :]
    expected = pd.Series(plain_var(seen, len(seen) - 100)[-101:-1], returns.index[600:])
    assert_allclose(table.loc[1, "var"], expected[returns.notna()], rtol=1e-7)
    assert result.assessments[0.99, 1].hits == (-returns[600:] > expected).sum()
    assert "backtest.undefined_forecasts" not in [each.code for each in result.findings]


def test_models_and_baselines_are_compared_on_the_observed_days():
    returns = without(300, np.arange(650, 670))
    models = {"free": "garch-t", "fixed": bg.model("garch-t", fixed=FIXED), "past": "historical"}
    result = bg.compare(models, returns, test_days=100, method="mle")
    assert {len(each.forecasts["target"].unique()) for each in result.backtests.values()} == {80}


def test_historical_simulation_takes_the_observed_returns():
    returns, model = without(5, np.arange(600, 650)), bg.model("historical", days=250)
    assert var_of(model.fit(returns)) == var_of(model.fit(returns.dropna().to_numpy()))


def test_a_day_without_a_return_is_not_assessed():
    returns, var = without(10, 20), pd.Series(2.0, CLEAN.index)
    with pytest.warns(bg.DataWarning, match="Kept the 698 days"):
        found = bg.assess(returns, var, level=0.99)
    assert (found.days, found.hits) == (698, (returns < -2).sum())


def test_the_draws_give_loo_over_the_observed_days_and_come_back():
    returns = without(5, np.arange(300, 400))
    fit = GARCH_T.fit(returns, method="importance", draws=200, seed=1)
    for group in ("observed_data", "log_likelihood", "posterior_predictive"):
        assert fit.idata[group].sizes["day"] == 599
    assert az.loo(fit.idata).elpd == pytest.approx(fit.log_likelihood, abs=8)
    assert var_of(GARCH_T.from_posterior(fit.idata, returns)) == pytest.approx(var_of(fit))
    assert np.isfinite(fit.residual_tests()["p_value"]).all()
    assert fit.predictive_check().loc["sd", "observed"] == pytest.approx(returns.std(ddof=0))


def test_a_series_that_is_mostly_missing_is_refused():
    with pytest.raises(bg.InputError, match=r"400 of the 700 days are missing.*--start"):
        GARCH_T.fit(without(np.arange(100, 500)), method="mle")


def test_a_positive_series_moves_to_its_mean_over_missing_values():
    values = without(300, np.arange(680, 699)).abs() + 0.01
    model = bg.MEM(first_mean=1.0, fixed={"omega": 0.05, "alpha": 0.15, "beta": 0.8})
    means = [1.0]
    for value in values.iloc[:-1]:
        means.append(0.05 + 0.15 * (means[-1] if np.isnan(value) else value) + 0.8 * means[-1])
    assert_allclose(model.fit(values, method="mle").conditional_mean()["mean"], means)


def test_no_curve_spans_a_long_gap():
    days = pd.bdate_range("2021-01-04", periods=200).delete(np.s_[130:195])
    times = pd.DatetimeIndex(
        (days.to_numpy()[:, None] + np.arange(570, 960, 10).astype("m8[m]")).ravel()
    )
    steps = 2e-3 * np.random.default_rng(3).standard_normal(len(times))
    prices = pd.Series(np.exp(steps.cumsum()) * np.where(times < days[130], 100, 150), times)
    with pytest.warns(bg.DataWarning, match="gap"):
        fit = bg.model("curve-garch").fit(prices, method="mle")
    first_day = prices[str(days[130].date())]
    assert fit.data[days[130]] == pytest.approx(
        100 * np.log(first_day.iloc[-1] / first_day.iloc[0])
    )
    assert "mended.gap" in {each.code for each in fit.findings}
