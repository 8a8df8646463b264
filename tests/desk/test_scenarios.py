"""Made-up days and stressed windows, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.support.findings import collected_findings
from tests.desk.conftest import KNOWN, known
from tests.desk.test_attribution import recent_covariance
from tests.portfolios import loops
from tests.portfolios.conftest import DYNAMICS, MARGIN, market, true_fits

DAYS = [-7.0, 2.0, -3.5]


def variances_after(variance, days, p):
    for shock in (day - p["mu"] for day in days):
        weight = p["alpha"] + p.get("gamma", 0) * (shock < 0)
        variance = p["omega"] + weight * shock**2 + p["beta"] * variance
    return variance


def test_a_scenario_is_a_plain_loop_with_every_draw_held(posterior, r, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    draws = {name: x.values.ravel() for name, x in posterior.idata["posterior"].data_vars.items()}
    last = posterior.volatility_draws().isel(day=-1).values.ravel() ** 2
    variance = variances_after(last, [r.iloc[-1], *DAYS], draws)
    scale = np.sqrt(variance * (1 - 2 / draws["nu"]))
    for fit in (posterior, bg.load(tmp_path / "fit.nc")):
        after = fit.scenario(DAYS[0]).scenario(DAYS[1:])
        var = after.risk(0.99, 1)["var"][0]
        assert stats.t.cdf(-var, draws["nu"], draws["mu"], scale).mean() == pytest.approx(0.01)
        assert after.summary().equals(fit.summary())
    assert after.diagnostics["scenario_days"] == 3
    assert "days_since_fit" not in after.diagnostics
    assert "SCENARIO of 3 made-up days" in repr(after)
    assert len(posterior.data) == len(r)


def test_the_weights_of_an_update_are_kept(r):
    options = {"input": "percent", "method": "importance", "draws": 500, "seed": 1}
    updated = bg.model("gjr-t").fit(r[:-20], **options).update(r[-20:], refit=False)
    assert updated.scenario(-7).summary().equals(updated.summary())


def test_a_percentage_is_a_change_of_the_price_in_any_unit(held, r):
    assert held.scenario("-7%").data.iloc[-1] == pytest.approx(100 * np.log(0.93))
    small = bg.model("garch").fit(r / 100, method="mle")
    assert small.scenario(["-7%", "+1 %"]).data[-2:].tolist() == pytest.approx(np.log([0.93, 1.01]))
    with pytest.raises(bg.InputError, match="unit of the scenario looks wrong: it has 7"):
        small.scenario(-7)
    with pytest.warns(bg.DataWarning, match="may be wrong: its largest move is 0.07"):
        held.scenario(-0.07)


def test_a_realized_measure_is_the_one_that_the_model_expects(r):
    measure = (r**2).rolling(5, min_periods=1).mean() * np.exp(np.sin(np.arange(len(r))))
    fit = bg.model("realized-garch").fit(r, realized=measure, method="mle", input="percent")
    p, spread = fit.summary()["estimate"], fit.forecast(1)["volatility"][0]
    z = (-3 - p.get("mu", 0)) / spread
    log_measure = p["xi"] + p["phi"] * np.log(spread**2) + p["tau1"] * z + p["tau2"] * (z**2 - 1)
    day = pd.to_datetime(["2019-01-01"])
    real = fit.update(
        pd.Series(-3.0, day), realized=pd.Series(np.exp(log_measure), day), refit=False
    )
    assert fit.scenario(-3).risk(0.99, 1)["var"][0] == pytest.approx(real.risk(0.99, 1)["var"][0])


def test_a_scenario_is_never_taken_for_real(held, r, tmp_path):
    after = held.scenario(-7)
    for act in (
        lambda: after.save(tmp_path / "fit.nc"),
        lambda: after.update(pd.Series({"2019-01-03": 1.0})),
        lambda: bg.compare([after, "garch"], after.data),
        lambda: bg.portfolio({"a": after}, {"a": 1}),
    ):
        with pytest.raises(bg.InputError, match="This is a scenario, with 1 made-up day"):
            act()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("given", [[], np.nan, "down", "-100%", True, {"a": 1}, [[1, 2]], 2500])
def test_what_is_no_scenario_is_refused(held, given):
    with pytest.raises(bg.InputError, match="the scenario"):
        held.scenario(given)


def test_a_baseline_says_why_it_has_none(r):
    with pytest.raises(bg.InputError, match="no state for a scenario to move"):
        bg.model("historical").fit(r).scenario(-7)


@pytest.fixture(scope="module")
def fits():
    return true_fits(market(3).history(np.random.default_rng(2), 500))


@pytest.mark.parametrize("kind", ["resample", "t", "dcc"])
def test_a_scenario_moves_every_margin_and_the_dependence(fits, kind):
    amounts = np.array([1e6, -5e5, 2e6])
    options = {"fixed": DYNAMICS} if kind == "dcc" else {}
    book = bg.portfolio(
        fits, positions=dict(zip(fits, amounts, strict=True)), dependence=kind, **options
    )
    after, z = book.scenario({"S000": DAYS}), book.residuals.to_numpy()
    variance, returns = np.diag(book.covariance()), after.scenario_returns.to_numpy()
    past = np.transpose([fit.data for fit in fits.values()])
    recent, whole = recent_covariance(past), past.T @ past
    explained = np.mean(whole[0, 1:] ** 2 / whole[0, 0] / np.diag(whole)[1:])
    slopes = np.average([recent[0] / recent[0, 0], whole[0] / whole[0, 0]], 0, [explained, 0.02])
    assert_allclose(returns, np.outer(DAYS, slopes))
    for day in returns:
        z = np.r_[z, [(day - 0.03) / variance**0.5]]
        variance = variances_after(variance, [day], MARGIN)
    assert after.scenario_loss == pytest.approx(-amounts @ np.expm1(np.sum(returns, axis=0) / 100))
    assert_allclose(np.diag(after.covariance()), variance)
    expected = loops.correlations(z, 0.06, 0.9, fitted=500)[-1] if options else book.correlation()
    assert_allclose(after.correlation(), expected)
    asked = {"level": 0.99, "horizon": [1, 2], "paths": 5000}
    assert (after.risk(**asked)["var_lower"] > book.risk(**asked)["var"]).all()
    assert book.scenario_loss is None
    for act in (lambda: after.update(fits), lambda: after.backtest(10)):
        with pytest.raises(bg.InputError, match="This is a scenario"):
            act()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["direct", "resample"])
def test_the_risk_after_a_crash_is_not_flagged_as_too_large(fits, kind):
    book = bg.portfolio(fits, dict.fromkeys(fits, 1), dependence=kind)
    asked = {"level": 0.99, "horizon": 1, "paths": 5000}
    after = book.scenario({"S000": [-50, -50]}).risk(**asked)
    assert after["var"][0] > 8 * book.risk(**asked)["var"][0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"S00": -7}, "Unknown asset 'S00'. Did you mean"),
        ({"S000": -700}, "unit of the scenario of 'S000' looks wrong"),
        ({"S000": [-1, -2], "S001": -3}, "gives 'S000' 2 days, and 'S001' 1"),
        (-7, "Give the scenario by asset"),
    ],
)
def test_a_bad_scenario_of_a_portfolio_names_the_asset(fits, given, words):
    with pytest.raises(bg.InputError, match=words):
        bg.portfolio(fits, dict.fromkeys(fits, 1)).scenario(given)


def es_of(losses, level):
    """The mean of the worst share of them, in which one may count in part."""
    size = len(losses) * (1 - level)
    return np.sort(losses)[::-1] @ np.clip(size - np.arange(len(losses)), 0, 1) / size


@pytest.mark.parametrize("position", [None, -1e6])
@pytest.mark.filterwarnings("ignore:.*reach the limit")
def test_the_stressed_window_since_2000_lies_on_2008(sp500, position):
    since = sp500["2000":]
    table = known(since).stressed(position=position)
    start, end = table.loc[0, ["start", "end"]]
    assert start < pd.Timestamp("2008-10-01") < pd.Timestamp("2008-12-01") < end
    losses = since if position else -since
    assert len(window := losses[start:end]) == 250
    worst = max(es_of(losses.to_numpy()[k : k + 250], 0.975) for k in range(len(since) - 249))
    assert table["es"][0] == pytest.approx(worst)
    assert table["var"][1] == window.nlargest(3).iloc[-1]
    longer = losses[table["start"][3] : table["end"][3]]
    assert table["es"][3] == pytest.approx(es_of(longer.rolling(10).sum().dropna(), 0.99))
    assert_allclose(table["current_es"], known(since).risk(position=position)["es"])
    if position:
        assert table["es_money"][0] == pytest.approx(es_of(1e6 * np.expm1(window / 100), 0.975))
    baseline = bg.model("historical").fit(since, input="percent").stressed(position=position)
    assert baseline["es"].equals(table["es"])
    assert (
        known(since).scenario(-30).stressed(horizon=1, position=position)["es"][0] == table["es"][0]
    )


def test_each_horizon_has_its_own_worst_window(shared_data):
    nike = bg.read_returns(shared_data / "dow30_adj_close.csv.gz", column="NKE", start="2000-01-01")
    row = known(nike).stressed(level=0.975).iloc[1]
    losses = -nike.rolling(10).sum().dropna().to_numpy()
    worst = max(es_of(losses[k : k + 241], 0.975) for k in range(len(losses) - 240))
    assert row["es"] == pytest.approx(worst) == pytest.approx(46.9, abs=0.05)
    window = -nike[row["start"] : row["end"]].rolling(10).sum().dropna()
    assert row["es_simple"] == pytest.approx(es_of(100 - 100 * np.exp(-window / 100), 0.975))


@pytest.mark.parametrize(("start", "is_said"), [("2007", False), ("2007-07", True), ("2012", True)])
def test_a_history_that_lacks_2007_is_said(sp500, start, is_said):
    fit = known(sp500[start:])
    for holder in (fit, bg.portfolio({"a": fit}, {"a": 1})):
        with collected_findings() as found:
            holder.stressed(horizon=1)
        assert any("does not span 2007" in each.text for each in found) == is_said


@pytest.mark.filterwarnings("ignore:.*returns in a row", "ignore:.*does not span 2007")
def test_a_hedge_has_a_worst_window_of_its_own(sp500):
    apart = sp500.copy()
    apart["2005"] += np.random.default_rng(3).normal(0, 1, len(apart["2005"]))
    fits = {"a": known(sp500), "b": known(apart), "late": known(sp500["2010":])}
    hedge = bg.portfolio(fits, {"a": 1, "b": -1}, dependence="resample")
    table = hedge.stressed(100, level=0.95, horizon=1)
    assert table["start"][0].year == table["end"][0].year == 2005
    assert table["es"][0] == pytest.approx(es_of((apart - sp500)[table["start"][0] :][:100], 0.95))
    with pytest.warns(bg.FitWarning, match="begins at 2010-01-04, since 'late' has no earlier"):
        bg.portfolio(fits, {"a": 1, "late": 1}, dependence="resample").stressed(horizon=1)


def test_a_window_that_does_not_fit_is_refused_with_the_cure(held, fits):
    with pytest.raises(bg.InputError, match="Use a window of at most 1,000"):
        held.stressed(1001)
    with pytest.raises(bg.InputError, match="Use a horizon of at most 50"):
        held.stressed(100, horizon=60)
    with pytest.raises(bg.InputError, match="history has 500 days"):
        bg.portfolio(fits, dict.fromkeys(fits, 1)).stressed(501)


@pytest.mark.filterwarnings("ignore:.*does not span 2007")
def test_the_command_gives_what_python_does(run, held, file, tmp_path):
    fixed = [f"--fix={name}={value}" for name, value in KNOWN.items()]
    asked = ("risk", file, "--model=gjr-t", *fixed, "--input=percent", "--horizon=1")
    found = run(
        *asked, "--scenario", "-7,2", "--scenario", -3.5, "--position=100", "--stressed", "--json"
    )
    assert [x["var"] for x in found["risk"]] == pytest.approx(
        held.scenario(DAYS).risk(horizon=1)["var"].tolist()
    )
    assert found["scenario"]["loss_money"] == pytest.approx(100 * (1 - np.exp(-0.085)))
    assert found["scenario"]["risk_before"][1]["var"] == pytest.approx(held.risk(0.99, 1)["var"][0])
    assert found["stressed"][0]["es"] == pytest.approx(held.stressed(horizon=1)["es"][0])
    refusal = run(*asked, "--scenario=-7", "--save", tmp_path / "fit.nc", status=2)[1]
    assert "--save does not apply to a scenario" in refusal


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("kind", ["returns", "prices"])
def test_a_market_index_moves_with_the_made_up_return(r, kind):
    moves = 0.1 + 0.5 * r
    index = moves if kind == "returns" else np.exp(moves.cumsum() / 100)
    fit = bg.model("cgarch-sx", market=kind).fit(r, exog=index, method="mle")
    made_up = fit.scenario(-8.0)._sample.frame["market"].iloc[-1]
    assert made_up == pytest.approx(-3.9 if kind == "returns" else index.iloc[-1] * np.exp(-0.039))
