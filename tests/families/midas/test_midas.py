"""GARCH-MIDAS against mfGARCH and a plain loop, and its regressor's dates."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.families.midas.model import GARCHMIDAS

pytestmark = pytest.mark.xdist_group("midas")
VALUES = {"mu": 0.03, "alpha": 0.02, "gamma": 0.1, "beta": 0.85, "m": -0.3, "theta": 0.6, "w2": 2.5}
FREQUENCIES = {"day": "B", "week": "W-SAT", "month": "M"}
DAYS = pd.bdate_range("2016-01-01", "2018-12-31")
RETURNS = pd.Series(np.random.default_rng(1).standard_normal(len(DAYS)), DAYS)


def regressor(period):
    """A value for each period from 2014 on, dated on its first weekday."""
    days = pd.bdate_range("2014-01-01", "2019-03-01")
    dates = days if period == "day" else days[~days.to_period(FREQUENCIES[period]).duplicated()]
    return pd.Series(np.random.default_rng(2).standard_normal(len(dates)), dates, name="stress")


def held(**options):
    return bg.model("garch-midas", fixed=VALUES, **{"lags": 6, "delay": 0} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "lags", "delay"), [("day", 30, 0), ("week", 9, 2), ("month", 6, 1)]
)
def test_it_equals_a_plain_loop_over_finished_and_published_periods(period, lags, delay):
    x, v = regressor(period), VALUES
    weights = (1 - np.arange(1, lags + 1) / (lags + 1)) ** (v["w2"] - 1)
    weights /= weights.sum()
    # The last of the values up to a day is that of its own period.
    lagged = [x[:day].to_numpy()[-2 - delay :: -1][:lags] for day in (*DAYS, "2019-01-01")]
    tau = np.exp(v["m"] + v["theta"] * np.array(lagged) @ weights)
    shocks, persistence = (RETURNS - v["mu"]).to_numpy(), v["alpha"] + v["gamma"] / 2 + v["beta"]
    g = [1 - persistence + persistence * np.mean(shocks**2 / tau[:-1])]
    for shock, level in zip(shocks, tau, strict=False):
        news = (v["alpha"] + v["gamma"] * (shock < 0)) * shock**2 / level
        g.append(1 - persistence + news + v["beta"] * g[-1])
    volatility = np.sqrt(g * tau)

    fit = held(lags=lags, delay=delay).fit(RETURNS, exog=x, method="mle")
    assert (fit.model.period, fit.warnings) == (period, [])
    expected = stats.norm.logpdf(shocks, 0, volatility[:-1]).sum()
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-8)
    assert_allclose(fit.components()[["long_run", "short_run"]].T ** 2, [tau[:-1], g[:-1]], 1e-6)
    assert_allclose(fit.lag_weights()["weight"], weights)
    later = tau[-1] * (1 + (g[-1] - 1) * persistence ** np.arange(40))
    assert_allclose(fit.forecast(40)["variance"], later, rtol=1e-6)


@pytest.mark.slow
def test_the_fit_of_mfgarch(shared_data):
    table = pd.read_csv(shared_data / "mfgarch_sp500.csv.gz", index_col=0, parse_dates=True)

    class AsMfGARCH(GARCHMIDAS):
        def start(self, p, days):
            return {"level": table["return"].var()}

    values = {"mu": 0.02911312, "alpha": 0.0168496, "beta": 0.90187735, "gamma": 0.1148168}
    values |= {"m": -0.10124214, "theta": 0.25185361, "w2": 2.891776}
    there, best = (
        AsMfGARCH(delay=0, fixed=fixed).fit(table["return"], exog=table["nfci"], method="mle")
        for fixed in (values, {})
    )
    assert len(there.data) == 11_685
    assert there.log_likelihood == pytest.approx(-15102.810867, rel=1e-6)
    assert there.log_likelihood <= best.log_likelihood < there.log_likelihood + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("period", ["week", "month"])
def test_every_way_of_dating_a_period_gives_the_same_fit(period):
    x, days = regressor(period), pd.bdate_range("2014-01-01", "2018-12-31")
    periods = x.set_axis(x.index.to_period("W" if period == "week" else "M"))
    last_days = x.set_axis(x.index.to_period(FREQUENCIES[period]).end_time.normalize())
    forms = x, periods, last_days, x.reindex(days), x.reindex(days).ffill()
    found = [held().fit(RETURNS, exog=each, method="mle").log_likelihood for each in forms]
    assert np.ptp(found) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
@pytest.mark.parametrize("period", FREQUENCIES)
def test_a_saved_fit_goes_on_with_the_new_rows_alone(period, tmp_path):
    # A market that is shut for a week leaves a gap in a file's daily rows.
    returns = RETURNS.drop(pd.bdate_range("2018-11-12", "2018-11-16"))
    x = regressor(period).reindex(returns.index, method="ffill")
    first, whole = (held().fit(returns[:n], exog=x[:n], method="mle") for n in (-25, None))
    first.save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    for day in range(-25, 0, 5):
        rows = slice(day, day + 5 or None)
        fit = fit.update(returns[rows], exog=x[rows], refit=False)
    assert_allclose(fit.risk(horizon=1)["var"], whole.risk(horizon=1)["var"], rtol=1e-6)


def test_a_revised_value_is_named_and_not_used():
    x = regressor("week")
    fit = held().fit(RETURNS[:-10], exog=x, method="mle")
    with pytest.warns(bg.DataWarning, match="revised for the week from 2018-12-02"):
        revised = fit.update(RETURNS, exog=x.mask(x.index == "2018-12-03", 9.0), refit=False)
    assert revised.risk(horizon=1).equals(fit.update(RETURNS, exog=x, refit=False).risk(horizon=1))


WEEKLY = regressor("week")
DAILY_ROWS = WEEKLY.reindex(DAYS, method="ffill")


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (WEEKLY["2018-10":], "begins with the week from 2018-09-30.* leaves 36 days"),
        (WEEKLY[:"2018-11"], "no value for the week from 2018-12-02.* state a delay"),
        (WEEKLY.drop("2017-03-06"), "no value for the week from 2017-03-05. Fill the gap"),
        (WEEKLY.drop("2015-12-07"), "no value for the week from 2015-12-06"),
        (regressor("month").drop("2017-05-01"), "no value for the month 2017-05"),
        (regressor("day").drop(DAYS[100:110]), "no value for 2016-05-20, nor for 9 other days"),
        (DAILY_ROWS.mask(DAYS == "2017-03-08", 5.0), "within the week .* 5 on 2017-03-08"),
        (WEEKLY.mask(WEEKLY.index == "2017-03-06", np.inf), "Found inf .* at 2017-03-06"),
        (WEEKLY.to_numpy(), "matched by date"),
        (WEEKLY * 0 + 1, "constant over the fitted days"),
        (WEEKLY * np.nan, "has no values"),
        (pd.concat([WEEKLY, WEEKLY.rename("other")], axis=1), "takes one regressor"),
        (None, "needs a regressor"),
    ],
)
def test_a_faulty_regressor_is_named_with_the_date(x, message):
    with pytest.raises(bg.InputError, match=message):
        held().fit(RETURNS, exog=x, method="mle")


@pytest.mark.parametrize(
    ("x", "code", "message"),
    [
        (WEEKLY["2017":], "short", "days before 2017-02-13 were left out"),
        (regressor("day").drop(DAYS[100]), "gap", "no value on 1 day, such as 2016-05-20"),
        (
            regressor("month")[:"2018-11"],
            "late",
            "no value for the month 2018-12, so forecasts keep",
        ),
    ],
)
def test_what_can_be_worked_round_is_said(x, code, message):
    with pytest.warns(bg.DataWarning, match=message):
        fit = held().fit(RETURNS, exog=x, method="mle")
    assert (f"data.regressor_{code}", "warning") in [(x.code, x.severity) for x in fit.findings]
    assert np.isfinite(fit.risk(paths=2000)["var"]).all()


def test_period_and_lags_may_be_given_beside_the_regressor():
    options, free = {"exog": DAILY_ROWS, "method": "mle"}, held(lags=None)
    fit = free.fit(RETURNS, period="daily", lags=3, **options)
    assert fit.model == dataclasses.replace(free, period="day", lags=3)
    with pytest.raises(bg.InputError, match="has lags=6 already"):
        held().fit(RETURNS, lags=3, **options)


def test_weekly_returns_are_refused_since_they_would_see_their_own_week():
    with pytest.raises(bg.InputError, match="is for daily returns"):
        held().fit(RETURNS.resample("W-FRI").sum(), exog=regressor("day"), method="mle")


def test_one_lag_has_no_w2():
    fixed = {name: value for name, value in VALUES.items() if name != "w2"}
    fit = dataclasses.replace(held(), lags=1, fixed=fixed).fit(RETURNS, exog=WEEKLY, method="mle")
    expected = np.exp(VALUES["m"] + VALUES["theta"] * WEEKLY["2018-12-24"])
    assert fit.components()["long_run"].iloc[-1] ** 2 == pytest.approx(expected)


def test_the_commands_fit_save_and_update_from_a_file(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"return": RETURNS, "stress": DAILY_ROWS}).rename_axis("date")
    for name, rows in {"old": table[:-12], "new": table[-12:], "all": table}.items():
        rows.to_csv(f"{name}.csv")
    fixed = [part for name, x in VALUES.items() for part in ("--fix", f"{name}={x}")]
    model = "--model", "garch-midas", "--exog", "stress", "--set", "lags=6", *fixed
    run("fit", "old.csv", *model, "--method", "mle", "--save", "fit.nc")
    updated = run("risk", "fit.nc", "--update", "new.csv", "--horizon", 1, "--json")
    whole = run("risk", "all.csv", *model, "--method", "mle", "--horizon", 1, "--json")
    assert updated["risk"][0]["var"] == pytest.approx(whole["risk"][0]["var"], rel=1e-6)
    assert (whole["midas"]["period"], len(whole["midas"]["weights"])) == ("week", 6)
