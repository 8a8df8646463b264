"""A forecast that is undefined, infinite or negative is an exceedance, and loses no result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.evaluate.forecasters import ModelForecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CALM = np.random.default_rng(0).uniform(-1, 1, 1000)


def exceedances(forecasts):
    rows = forecasts[["return", "var", "es"]].to_numpy(dtype=float)
    return sum(not (0 <= var <= es < 1e50 and -gain <= var) for gain, var, es in rows)


@pytest.fixture
def breaking(r, monkeypatch):
    """Returns on which gjr-t has four bad forecasts: undefined, infinite, degenerate and a gain."""
    distributions = ModelForecaster.distributions
    faults = {180: (0, np.nan), 181: (0, np.inf), 182: (np.nan, 0), 190: (50, 1)}

    def broken(self, *arguments):
        found, day = distributions(self, *arguments), len(self.fitted.posterior.inputs.sample)
        if self.model.title == "gjr-t" and day in faults:
            location, scale = (np.full(1, each, float) for each in faults[day])
            found[1] = replace(found[1], location=location, scale=scale)
        return found

    monkeypatch.setattr(ModelForecaster, "distributions", broken)
    return r[-200:].rename("return")


@pytest.mark.parametrize(("early", "late", "light"), [(2, 12, "red"), (12, 2, "green")])
def test_the_light_is_that_of_the_latest_250_days(early, late, light):
    returns = CALM.copy()
    returns[749 - 20 * np.arange(early)] = returns[750 + 20 * np.arange(late)] = -3
    found = bg.assess(returns, np.full(1000, 2.0), level=0.99)
    assert (found.hits, found.traffic_light, found.passed) == (14, light, light == "green")


@pytest.mark.parametrize("column", ["var", "es"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -0.5])
def test_assess_counts_each_as_an_exceedance(column, bad):
    table = pd.DataFrame({"var": 2.0, "es": 3.0, "pit": (CALM[:250] + 1.1) / 2.2})
    table.loc[10:100:10, [column, "pit"]] = bad, np.nan
    with pytest.warns(bg.DataWarning, match="on 10 of 250 days, first at row 10"):
        found = bg.assess(CALM[:250], **table, level=0.99)
    assert (found.days, found.hits) == (250, 10)
    assert found.traffic_light == found.es_traffic_light == "red"
    assert np.isfinite(found.losses).all()
    assert found.to_dict()["findings"][0]["code"] == "data.undefined_forecasts"
    assert found.gate_faults["traffic_light"] == "too many exceedances, 10 against 2.5 expected"


def test_the_command_assesses_a_file_with_gaps_but_not_a_warm_up(run, tmp_path):
    table = pd.DataFrame({"return": CALM, "var": 2.0}, pd.bdate_range("2020", periods=1000))
    asked = ("assess", tmp_path / "f.csv", "--column=return", "--level=0.99")
    table.iloc[[500, 900], 1] = np.nan, np.inf
    table.to_csv(asked[1], index_label="date")
    assert run(*asked, "--json")["backtest"][0]["hits"] == 2
    table.iloc[:250, 1] = np.nan
    table.to_csv(asked[1], index_label="date")
    assert "var has not yet begun on 250 of 1000 days" in run(*asked, status=2)[1]


def test_a_model_that_breaks_down_is_tested_by_every_way_in(breaking, run, tmp_path):
    plan = {"test_days": 40, "level": 0.99, "method": "mle"}
    alone = bg.backtest("gjr-t", breaking, **plan)
    hits = exceedances(alone.forecasts)
    assert alone.summary().loc[0, ["days", "hits"]].tolist() == [40, hits]
    assert not alone.converged
    assert "In 4 of the 40 forecasts of gjr-t" in " ".join(alone.warnings)

    batch = bg.fit_many("gjr-t", breaking.to_frame(), job="backtest", workers=1, **plan)
    assert batch.summary()[["status", "hits"]].to_numpy().tolist() == [["not converged", hits]]

    breaking.to_csv(file := tmp_path / "returns.csv")
    asked = (file, "--model=gjr-t", "--method=mle", "--test-days=40", "--level=0.99", "--json")
    assert run("backtest", *asked, status=3)["backtest"][0]["hits"] == hits
    ranked = run("compare", *asked, "--model=garch", "--model=garch-t", status=3)["backtests"]
    assert ranked["gjr-t"][0]["hits"] == hits
    assert ranked["stack"][0]["hits"] < 3  # it goes on with the other members


def test_a_portfolio_survives_an_asset_that_breaks_down(breaking):
    fits = {name: bg.model(name).fit(breaking, method="mle") for name in ("gjr-t", "garch")}
    book = bg.portfolio(fits, {"gjr-t": 1, "garch": 0.5}, dependence="resample")
    test = book.backtest(40, level=0.99)
    assert test.forecasts["var"].isna().sum() == 3
    assert test.summary().loc[0, ["days", "hits"]].tolist() == [40, exceedances(test.forecasts)]


def test_days_before_any_fit_succeeds_are_exceedances(r):
    late = r[-160:].where(np.arange(160) >= 110, 0.0)
    test = bg.backtest("historical", late, test_days=60, window=100, level=0.99)
    assert test.forecasts["var"].isna().sum() == 20
    assert test.summary().loc[0, ["days", "hits"]].tolist() == [60, exceedances(test.forecasts)]
