"""Intervals of VaR and ES lie around their estimates, and match those that are known exactly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.inference.posterior import interval_around_first

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_in_order(table, *names):
    for name in names:
        assert (table[f"{name}_lower"] > 0).all()
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()


@pytest.fixture(scope="module")
def at_bound(r):
    return bg.model("garch-t").fit(r, method="mle", input="percent", seed=1)


def test_draws_that_explode_do_not_decide_a_ten_day_interval(shared_data):
    siemens = 100 * pd.read_csv(shared_data / "bmw_siemens_returns.csv")["siemens"][-1000:]
    table = bg.model("egarch-t").fit(siemens, method="mle", seed=1).risk(0.99, 10)
    assert_in_order(table, "var", "es")
    assert table["var"][0] == pytest.approx(7.30, abs=0.2)
    assert_allclose(table.loc[0, ["var_lower", "var_upper"]].astype(float), [6, 9], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "mle"}, {"chains": 2, "draws": 150, "tune": 200}])
def test_the_crash_model_has_a_positive_interval_at_500_days(options, sp500):
    fit = bg.model("crash-garch").fit(sp500[-2000:], seed=1, **options)
    table = fit.risk(0.975, 500, paths=2000)
    assert_in_order(table, "var")
    assert not table["es_lower"][0] < table["var_lower"][0]  # it may have no ES that far ahead


@pytest.mark.parametrize("width", [0.01, 0.5, 0.9, 0.999])
def test_an_estimate_at_a_bound_lies_within_its_intervals(width, at_bound):
    assert at_bound.diagnostics["at_boundary"] == ["beta"]
    table = at_bound.risk(0.99, [1, 10], position=1e6, paths=4000, interval=width)
    assert table["var"][0] == pytest.approx(5.304, abs=1e-3)
    assert_in_order(table, "var", "es")
    assert_in_order(table.dropna().round(6), "var_money", "es_money")
    assert_in_order(at_bound.forecast(50, interval=width), "volatility")
    for rows in (at_bound.summary(interval=width), at_bound.derived(interval=width).dropna()):
        assert rows["estimate"].between(rows["lower"], rows["upper"]).all()


def test_a_fit_keeps_its_intervals_when_pickled(at_bound):
    before = at_bound.risk(0.99, 1)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(at_bound)).risk(0.99, 1), before)


def test_an_interval_is_central_around_a_median_and_one_sided_at_a_bound():
    values = np.c_[np.r_[0, np.linspace(-1, 1, 2000)], np.linspace(0, 1, 2001)]
    assert_allclose(interval_around_first(values, 0.8), [[-0.8, 0], [0.8, 0.8]], atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("options", [{"method": "mle"}, {"draws": 2000}])
def test_simulated_intervals_match_the_closed_form_of_independent_returns(options, width, r):
    days, horizon = r[-400:], 20
    table = bg.GARCH(p=0, q=0).fit(days, seed=1, **options).risk(0.99, horizon, interval=width)
    # The VaR is z sd sqrt(h) - h mean, and those two estimates are independent and nearly normal.
    z, sd = stats.norm.ppf(0.99), days.std()
    for name, size in (("var", z), ("es", stats.norm.pdf(z) / 0.01)):
        centre = size * sd * np.sqrt(horizon) - horizon * days.mean()
        error = sd * np.sqrt((size**2 * horizon / 2 + horizon**2) / len(days))
        ends = table.loc[0, [f"{name}_lower", f"{name}_upper"]].astype(float)
        # The 0.5% quantile of the 250 draws behind the widest has an error of 0.3 of their sd.
        slack = (1.2 if width == 0.99 else 0.45) * error
        assert_allclose(ends, stats.norm.interval(width, centre, error), atol=slack)


@pytest.mark.parametrize("position", [100, -100])
def test_intervals_in_money_are_those_of_the_return(position, r):
    fit = bg.model("garch").fit(r, method="mle", input="percent", seed=1)
    row = fit.risk(0.99, 10, position=position, paths=20_000).iloc[0]
    for end in ("lower", "upper"):
        in_money = -position * np.expm1(-np.sign(position) * row[f"var_{end}"] / 100)
        assert row[f"var_money_{end}"] == pytest.approx(in_money)
        in_money = -position * np.expm1(-np.sign(position) * row[f"es_{end}"] / 100)
        assert row[f"es_money_{end}"] == pytest.approx(in_money, rel=0.02)


def test_paths_that_overflow_count_against_a_short_position_too(r):
    wild = {"mu": 0, "omega": 0, "alpha": 1, "gamma": 0, "beta": 0.97, "nu": 2.5}
    fit = bg.model("egarch-t", fixed=wild).fit(r, input="percent", seed=1)
    long, short = (fit.risk(0.9, 500, position=p, paths=4000).iloc[0] for p in (1, -1))
    assert np.isnan([long["es"], short["es"]]).all()
    assert short["var"] == pytest.approx(long["var"], rel=0.2)
