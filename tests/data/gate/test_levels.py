"""Yields, spreads and prices that cross zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from tests.data.gate.known import plain_var, var_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


@pytest.fixture(scope="module")
def level(r):
    """It crosses zero, and its changes are real returns."""
    return (r.cumsum() - r.cumsum().median()).rename("yield")


def test_the_refusal_advises_levels_and_they_give_the_risk_of_a_change(level, run, tmp_path):
    (level / 50).to_csv(file := tmp_path / "yield.csv")
    model = ["--model", "gjr-t", "--method", "mle", "--level", 0.99, "--horizon", 1]
    for stated in ([], ["--input", "prices"]):
        assert "--input levels" in run("risk", file, *model, *stated, status=2)[1]
    found = run("risk", file, *model, "--input", "levels", "--json")
    assert found["data"]["input"] == "levels"
    assert found["risk"][0]["var"] == pytest.approx(4.359 / 50, rel=0.005)


@pytest.mark.parametrize("name", catalogue.names())
def test_every_model_of_returns_takes_the_changes(name, level, r):
    model = bg.model(name)
    if model.intraday or model.upper_tail:
        with pytest.raises(bg.InputError, match="levels"):
            model.prepare(level, input="levels")
        return
    given = {"realized": r**2 + 0.1, "exog": r.shift(1).fillna(0).rename("x")}
    further = {key: given[key] for key in [x for x in model.further_data if x in given][:1]}
    changes = model.prepare(level, input="levels", **further).observed
    assert_allclose(changes, r[22 if name == "garch-midas" else 1 :], atol=1e-12)


@pytest.mark.parametrize("position", [2500, -2500])
def test_a_position_is_money_for_each_unit_of_the_level(position, known, level):
    for model in (known, bg.model("historical")):
        table = model.fit(level, input="levels").risk(0.99, [1, 5], position=position, paths=4000)
        assert_allclose(table[["var_money", "es_money"]], 2500 * table[["var", "es"]])


def test_a_saved_fit_goes_on_with_one_new_level(known, level, r, tmp_path):
    known.fit(level[:-2], input="levels").save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc").update(r[-2:-1], input="returns").update(level[-1:])
    assert var_of(fit) == pytest.approx(plain_var(r))
    with pytest.raises(bg.InputError, match="is of levels"):
        known.fit(level[:-2], input="levels").update(level[-4:] + 1000, input="prices")


def test_a_portfolio_of_levels_adds_up_in_money(known, level, spx):
    rate, stock = known.fit(level, input="levels"), known.fit(spx, input="prices")
    alone = bg.portfolio({"rate": rate}, positions={"rate": -100}).risk(0.99, 1)
    assert alone["var"][0] == pytest.approx(100 * var_of(rate), rel=0.03)
    both = {"rate": rate, "stock": stock}
    # The two move alike, and 100 for each point is 10,000 in the stock.
    hedged = bg.portfolio(both, positions={"rate": -100, "stock": 10_000}).risk(0.99, 1)
    assert hedged["var"][0] < 0.1 * alone["var"][0]
    with pytest.raises(bg.InputError, match="Weights cannot add"):
        bg.portfolio(both, weights={"rate": 0.5, "stock": 0.5})


def test_zeros_on_days_without_a_trade_are_levels_like_any_other(tmp_path):
    days = pd.bdate_range("2020-01-01", periods=60, name="date")
    table = pd.DataFrame({"close": 40 + np.sin(np.arange(60)), "volume": 10}, days)
    table.iloc[30] = 0
    table.to_csv(tmp_path / "power.csv")
    changes = bg.read_returns(tmp_path / "power.csv", input="levels")
    assert_allclose(changes, np.diff(table["close"]))


def test_a_mean_with_memory_may_be_fitted_to_a_series_that_drifts(level):
    assert_allclose(bg.GARCH(ar=1).prepare(level).observed, level)


def test_the_oil_price_that_fell_below_zero(shared_data):

    changes = bg.read_returns(shared_data / "downloads" / "eia_RWTCd.xls", input="levels")
    assert changes["2020-04-20"] == pytest.approx(-36.98 - 18.31)
