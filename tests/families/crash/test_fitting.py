"""Estimation, the market index, the command line, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesgarch as bg
from bayesgarch.cli import app
from tests.families.crash import oracle

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesgarch.FitWarning", "ignore::bayesgarch.DataWarning"
)
GARCH = {"mu": 0.04, "omega": 0.03, "alpha": 0.05, "beta": 0.88}
TRUTH = GARCH | {"gamma": 0.05, "a": -1.0, "b": -0.2, "c": -0.3}
TRUTH |= {"nu": 12, "skew": -0.05, "crash_m": 1.6, "crash_s": 0.4}


def report(fit):
    return {key: value for each in fit._sections(None) for key, value in each.keys.items()}


@pytest.fixture(scope="module")
def prices(sp500):
    from arch.data import nasdaq

    stock = nasdaq.load()["Adj Close"].loc[sp500.index]
    return pd.DataFrame({"stock": stock, "index": 1000 * np.exp(sp500.cumsum() / 100)})[-800:]


def test_no_argument_gives_the_recommended_model():
    assert bg.CrashGARCH() == bg.model("crash-garch")


def test_the_size_of_a_crash_is_a_parameter_only_if_asked_for():
    names = ["mu", "omega", "alpha", "beta", "a", "b", "c"]
    assert bg.model("cgarch-s").parameter_names() == names
    assert bg.model("cgarch-s", fixed={"crash_m": 1}).parameter_names() == [*names, "crash_m"]
    assert bg.model("cgarch-s", crash_s=None).parameter_names() == [*names, "crash_s"]


@pytest.mark.slow
def test_known_parameters_are_recovered():
    returns = bg.CrashGARCH(fixed=TRUTH).simulate(6000, seed=2)["returns"]
    fit = bg.CrashGARCH().fit(returns, chains=2, draws=500, seed=1)
    table = fit.summary()
    # The largest of twelve errors. On these days that of b is near 3.
    assert ((table["estimate"] - pd.Series(TRUTH)) / table["se"]).abs().max() < 4
    assert table["se"]["crash_m"] < 0.16  # the prior's is 0.19
    assert report(fit)["crashes_found"] > 5


@pytest.mark.slow
def test_no_crash_is_found_where_there_is_none():
    returns = bg.GARCH(fixed=GARCH).simulate(3000, seed=2)["returns"]
    fit = bg.CrashGARCH().fit(returns, chains=2, draws=500, seed=1)
    assert report(fit)["crashes_found"] == 0
    assert fit._sections(None)[-1].text.startswith("No crash was found")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "day"),
    [
        ("dax_daily.csv", {}, "1991-08-19"),
        ("sp500_daily.csv.gz", {"start": "1980-01-01", "end": "1999-12-31"}, "1987-10-19"),
        ("bmw_siemens_returns.csv", {"column": "bmw"}, None),
    ],
)
def test_real_crashes_are_found_and_zeros_are_not_among_them(shared_data, file, options, day):
    fit = bg.CrashGARCH().fit(bg.read_returns(shared_data / file, **options), seed=1)
    days = fit.crash_days()
    assert fit.converged
    assert days["probability"].mean() < 0.01
    assert (days["probability"][days["return"] == 0] < 1e-3).all()
    assert day is None or days["probability"][day] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["full", "gaussian"])
def test_the_mle_is_a_mode_of_the_plain_loop(r, likelihood):
    model = bg.model("cgarch-sb", likelihood=likelihood, fixed={"crash_s": 1})
    fit = model.fit(r, method="mle")
    table = fit.summary()

    def height(values):
        return np.log(oracle.run(model, values, r.to_numpy()).likelihood[:-1]).sum()

    assert height(table["estimate"].to_dict()) == pytest.approx(fit.log_likelihood)
    assert any("se_robust" in each for each in fit.warnings) == (likelihood == "gaussian")
    for name, row in table.drop("crash_s").iterrows():
        for step in (-0.05 * row["se"], 0.05 * row["se"]):
            moved = table["estimate"].to_dict() | {name: row["estimate"] + step}
            assert height(moved) < fit.log_likelihood + 1e-6


def test_an_mle_that_rules_crashes_out_says_so():
    light_tailed = np.random.default_rng(1).uniform(-1, 1, 500)
    with pytest.warns(bg.FitWarning, match="all but impossible"):
        fit = bg.model("cgarch-sb", crash_m=3, crash_s=0.2).fit(light_tailed, method="mle")
    assert "fit.no_crashes" in {each.code for each in fit.findings}


def test_the_sufficient_condition_binds(r):
    def growth(stationary):
        p = bg.model("cgarch-sb", stationary=stationary).fit(r, method="mle").summary()["estimate"]
        return p["alpha"] * np.e**2 + p["beta"]

    assert growth("sufficient") <= 1 < growth(True)


def test_a_market_as_prices_is_lagged_and_can_be_updated_by_one_day(prices):
    returns = 100 * np.log(prices["stock"]).diff().dropna()
    values = GARCH | {"a": -3.0, "d": -0.7, "e": 0.5}
    model, index = bg.model("cgarch-sp", fixed=values), prices["index"]
    moves = (100 * np.log(index[1:]).diff()).to_numpy()
    expected = oracle.run(model, values, returns.to_numpy(), oracle.market_regressors(moves, 20))

    fit = model.fit(returns, exog=index)
    assert fit.model.market == "prices"
    assert_allclose(fit.crash_probability()["probability"], expected.crash[:-1], rtol=1e-9)
    updated = model.fit(returns[:-1], exog=index).update(returns[-1:], exog=index[-1:])
    for each in (fit, updated):
        assert report(each)["crash_probability"] == pytest.approx(expected.crash.iloc[-1])
    with pytest.warns(bg.FitWarning, match="held at their latest"):
        fit.risk(horizon=2, paths=2000)
    with pytest.raises(bg.InputError, match="not positive"):
        model.fit(returns[:-1], exog=index).update(returns[-1:], exog=-index[-1:])


@pytest.mark.slow
def test_the_command_line_gives_the_crash_outputs(prices, tmp_path):
    prices.to_csv(file := tmp_path / "prices.csv")
    arguments = ["risk", str(file), "--column", "stock", "--model", "cgarch-sx", "--exog", "index"]
    arguments += ["--horizon", "1", "--seed", "1"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    lower, upper = found["crash_probability_interval"]
    assert 0 < lower < found["crash_probability"] < upper < 1
    chances = [day["probability"] for day in found["crash_days"]]
    assert (len(chances), chances) == (20, sorted(chances, reverse=True))
    for risk, split in zip(found["risk"], found["es_split"], strict=True):
        assert split["es_ordinary"] + split["es_crash"] == pytest.approx(risk["es"])
        assert split["es_crash_interval"][0] < split["es_crash"] < split["es_crash_interval"][1]
    text = CliRunner().invoke(app, arguments).stdout
    for part in ("split by cause", "kurtosis", found["crash_days"][0]["date"]):
        assert part in text


def test_the_threshold_model_counts_crashes_but_gives_no_risk(r):
    constant = {"b": 0, "c": 0}
    fit = bg.model("crash-threshold", threshold=-2.5, fixed=constant).fit(r, method="mle")
    assert report(fit)["crash_probability"] == pytest.approx((r < -2.5).mean(), 1e-5)
    assert report(fit)["crashes_found"] == (r < -2.5).sum()
    for refused in (fit.risk, fit.es_split, fit.risk_history):
        with pytest.raises(bg.InputError, match="no distribution below its threshold"):
            refused()


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("cgarch-s", {"probability": "shock"}, "only for the alternative model"),
        ("cgarch-s", {"probability": "sing"}, "Did you mean 'sign'"),
        ("cgarch-s", {"market": "prices"}, "has no regressors"),
        ("cgarch-s", {"market_window": 5}, "only to a market index"),
        ("cgarch-s", {"q": 2}, "from 0 to 1"),
        ("cgarch-s", {"crash_s": 0}, "crash_s must be above 0"),
        ("cgarch-s", {"fixed": {"crash_s": -1}}, "crash_s must be above 0"),
        ("cgarch-s", {"max_probability": 5}, "at most 1"),
        ("cgarch-s", {"fixed": {"d_x": 1}}, "Unknown parameter 'd_x'"),
        ("cgarch-s", {"likelihood": "gaussian"}, "no valid posterior"),
        ("cgarch-v", {"stationary": "sufficient"}, "sufficient condition is defined for"),
        ("cgarch-s", {"crash_law": "normal"}, "just an ordinary day"),
        ("acgarch-v", {"crash_m": -1}, "has no crash_m"),
        ("crash-garch", {"likelihood": "gaussian"}, "Fix crash_m, crash_s, nu, skew"),
        ("crash-threshold", {"recursion": "variance"}, "gives a crash no distribution"),
        ("crash-threshold", {"threshold": 0.09}, "must be a negative return"),
        ("crash-threshold", {"threshold": -0.09}, "state a threshold in its units"),
        ("crash-threshold", {"threshold": -50}, "0% of the days"),
        ("cgarch-sx", {}, "needs a market index"),
        ("cgarch-sp", {"market": False}, "needs a regressor"),
    ],
)
def test_what_is_not_defined_is_refused(r, name, changes, reason):
    with pytest.raises(bg.InputError, match=reason):
        bg.model(name, **changes).fit(r)


def test_data_that_cannot_be_used_are_refused(r):
    with pytest.raises(bg.InputError, match="takes no exog"):
        bg.CrashGARCH().fit(r, exog=r)
    with pytest.raises(bg.InputError, match="one market index"):
        bg.model("cgarch-sx").fit(r, exog=pd.DataFrame({"one": r, "two": r**2}))
    with pytest.raises(bg.InputError, match="market column is constant"):
        bg.model("cgarch-sx").fit(r, exog=0 * r)
