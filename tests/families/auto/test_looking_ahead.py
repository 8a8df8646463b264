"""No regressor or quote knows the return beside it, and intraday prices give days."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.continuation import continued
from bayesgarch.results.base import state_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
AUTO, GARCH, MLE = bg.model("auto"), bg.model("garch"), ("--method=mle", "--json")
DAYS = pd.bdate_range("2020-01-01", periods=520, name="date")
NOISE = pd.DataFrame(np.random.default_rng(0).standard_normal((520, 3)), DAYS)
ALL_RETURNS = NOISE[0].rename("return")
RETURNS = ALL_RETURNS[:500]
# Another market's return of the same day, and a schedule that has nothing to do with either.
EXOG = pd.DataFrame(
    {"dax": 0.6 * NOISE[0] + 0.8 * NOISE[1], "plan": NOISE[2], "monday": DAYS.day_of_week == 0}
).astype(float)
VALUES = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8, "mean_dax": 0.5}
HELD = bg.model("garch", mean_exog="dax", fixed=VALUES)


def codes(sample):
    return [each.code for each in sample.findings]


@pytest.mark.parametrize(
    ("name", "rows", "known", "is_lagged"),
    [
        ("dax", 500, None, True),
        ("dax", 520, None, True),
        ("dax", 520, ["DAX"], False),
        ("plan", 500, None, True),
        ("plan", 501, None, False),
        ("plan", 500, "plan", False),
        ("monday", 500, None, False),
    ],
)
@pytest.mark.parametrize("model", [GARCH, AUTO, bg.model("crash-garch", probability="exog")])
def test_a_regressor_is_lagged_unless_it_is_known_beforehand(model, name, rows, known, is_lagged):
    sample = model.sample_of(RETURNS, exog=EXOG[[name]][:rows], known=known)
    expected = EXOG[name].shift(int(is_lagged))
    assert_allclose(sample.frame[f"exog:{name}"], expected[:500].dropna())
    assert ("data.lagged" in codes(sample)) == is_lagged
    if is_lagged or rows > 500:
        assert sample.future.iloc[0, 0] == expected.iloc[500]


def test_arrays_are_lagged_too_and_a_longer_download_costs_no_day():
    sample = GARCH.sample_of(RETURNS.to_numpy(), exog=EXOG["dax"][:500].to_numpy())
    assert_allclose(sample.frame, np.c_[RETURNS[1:], EXOG["dax"][:499]])
    assert len(GARCH.sample_of(RETURNS[10:], exog=EXOG["dax"])) == 490


def test_a_regressors_own_holiday_costs_no_day():
    sample = GARCH.sample_of(RETURNS, exog=EXOG["dax"][:500].drop(DAYS[[100, 499]]))
    assert (len(sample), codes(sample).count("data.regressor_gap")) == (499, 1)
    assert sample.frame["exog:dax"][DAYS[101]] == EXOG["dax"].iloc[99]
    assert sample.future.iloc[0, 0] == EXOG["dax"].iloc[498]
    for day in (500, 501):
        new = GARCH.sample_of(ALL_RETURNS[day : day + 1], exog=EXOG["dax"][:499], after=sample)
        sample = continued(sample, new)
    assert (sample.frame["exog:dax"][-3:] == EXOG["dax"].iloc[498]).all()


def test_a_name_in_known_must_be_a_regressor():
    with pytest.raises(bg.InputError, match=r"'dux'.*dax"):
        GARCH.sample_of(RETURNS, exog=EXOG, known=["dux"])


def test_a_lagged_regressor_beside_a_dummy_that_ends_with_the_data():
    model = bg.model("garch", mean_exog=["dax", "monday"], fixed=VALUES | {"mean_monday": 1.0})
    fit = model.fit(RETURNS, exog=EXOG[["dax", "monday"]][:500], method="mle")
    with pytest.warns(bg.FitWarning, match="known for 0 of the 1 days"):
        mean = fit.forecast(1)["mean"][0]
    assert mean == pytest.approx(0.5 * EXOG["dax"].iloc[499] + EXOG["monday"].iloc[499])
    assert state_of(fit.scenario([-1.0])).sample.frame.iloc[-1].tolist() == [
        -1.0,
        *EXOG[["dax", "monday"]].iloc[499],
    ]


@pytest.mark.parametrize("overlap", [0, 1, 5])
def test_updates_of_a_saved_fit_keep_the_lag(overlap, tmp_path):
    HELD.fit(RETURNS, exog=EXOG["dax"][:500], method="mle").save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    for day in range(500, 503):
        new = slice(day - overlap, day + 1)
        fit = fit.update(ALL_RETURNS[new], exog=EXOG["dax"][new], refit=False)
        assert fit.forecast(1)["mean"][0] == pytest.approx(0.5 * EXOG["dax"].iloc[day])
    assert_allclose(state_of(fit).sample.frame["exog:dax"], EXOG["dax"][:502])


def test_a_fit_whose_regressor_was_not_lagged_keeps_that_in_updates():
    """As that of an earlier release does, whose record says nothing of lags."""
    seen = GARCH.sample_of(RETURNS, exog=EXOG["dax"], known="dax").noting(options={})
    new = GARCH.sample_of(ALL_RETURNS[500:], exog=EXOG["dax"][500:], after=seen)
    assert_allclose(continued(seen, new).frame["exog:dax"], EXOG["dax"])


@pytest.mark.slow
def test_a_backtest_and_the_graph_see_only_the_day_before():
    days = bg.backtest(HELD, RETURNS, exog=EXOG["dax"], test_days=50, method="mle").forecasts
    told = {"exog": EXOG["dax"].shift().dropna(), "known": "dax"}
    right = bg.backtest(HELD, RETURNS[1:], **told, test_days=50, method="mle").forecasts
    assert_allclose(days["var"], right["var"])
    graph = bg.model("garch").build(RETURNS, exog=EXOG["dax"])
    lagged = EXOG["dax"][:499].to_numpy()
    assert any(np.array_equal(each.get_value(), lagged) for each in graph.data_vars)


@pytest.mark.slow
def test_the_commands_lag_say_so_and_take_known(run, tmp_path):
    EXOG.join(ALL_RETURNS).to_csv(file := tmp_path / "data.csv")
    options = file, "--model=garch", "--exog=dax", "--end=2021-11-30"
    assert "Lagged 'dax' by a day" in run("fit", *options, "--method=mle")[0]
    lagged, known = (run("fit", *options, *more, *MLE) for more in ([], ["--known=dax"]))
    assert abs(lagged["parameters"]["mean_dax"]["estimate"]) < 0.15
    assert known["parameters"]["mean_dax"]["estimate"] == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize(
    ("options", "known", "month"),
    [({}, None, "2021-09"), ({}, "output", "2021-10"), ({"delay": 0}, None, "2021-10")],
)
def test_an_economic_series_counts_once_it_is_published(options, known, month):
    months = pd.period_range("2018-01", "2021-12", freq="M")
    series = pd.Series(np.arange(48.0), months, name="output")
    model = bg.model("garch-midas", lags=3, **options)
    sample = model.sample_of(RETURNS[:"2021-11-15"], exog=series, known=known)
    assert sample.frame["midas:lag 1"].iloc[-1] == series[month]
    assert ("data.lagged" in codes(sample)) == (month == "2021-09")
    new = model.bound_to(sample).sample_of(RETURNS["2021-11-16":], exog=series, after=sample)
    assert (new.frame["midas:lag 1"] == series[month]).all()


def test_a_stored_midas_fit_keeps_its_delay():
    fit = bg.load(Path(__file__).parents[2] / "saved_fits" / "format2-garch-midas.nc")
    assert fit.model.delay == 0


@pytest.mark.slow
@pytest.mark.parametrize(("symbol", "days"), [("n225", 1), ("hsi", 1), ("sp500", 0), ("nasdaq", 0)])
def test_a_quote_from_a_later_time_zone_is_lagged(symbol, days, shared_data):
    panel, quotes = (
        pd.read_csv(shared_data / f"{name}.csv.gz", index_col="date", parse_dates=True)
        for name in ("oxfordman_panel_2000_2021", "mfgarch_sp500")
    )
    table = panel.loc[panel["symbol"] == symbol, ["return_pct"]].join(quotes["vix"])["2014":"2017"]
    seen = AUTO.sample_of(table[:-1])
    sample = continued(seen, AUTO.chosen_for(seen).sample_of(table[-1:], after=seen))
    assert_allclose(sample.frame["implied"], table["vix"].shift(days))
    assert ("mended.alignment" in codes(sample)) == bool(days)


def minutes(days):
    """Five-minute prices, with a night's return of 1% between the sessions."""
    clock = pd.timedelta_range("09:30:00", "16:00:00", freq="5min")
    stamps = pd.DatetimeIndex(np.add.outer(DAYS[:days].to_numpy(), clock.to_numpy()).ravel())
    steps = 1e-3 * np.random.default_rng(1).standard_normal((days, len(clock)))
    steps[:, 0] = 0.01 * (-1) ** np.arange(days)
    return pd.DataFrame({"close": 100 * np.exp(steps.cumsum())}, stamps.rename("time"))


MINUTES = minutes(70)
DAILY = 100 * np.log(MINUTES["close"].at_time("16:00")).diff()[1:]


@pytest.mark.parametrize(
    "options", [{}, {"realized": "bipower"}, {"exog": EXOG["monday"]}, {"implied": 20 + NOISE[2]}]
)
def test_intraday_prices_give_days_whatever_else_is_given(options):
    for data in ({"data": MINUTES}, {"data": MINUTES["close"], "input": "prices"}):
        sample = AUTO.sample_of(**data, **options)
        assert_allclose(sample.observed, DAILY)
        assert "data.intraday" in codes(sample)
        assert "data.nights" not in codes(sample)


def test_too_few_days_keep_their_own_step_and_say_so():
    sample = AUTO.sample_of(minutes(20))
    assert len(sample) == 20 * 78
    assert any("not for days" in x.text for x in sample.findings if x.severity == "warning")


def test_intraday_returns_of_many_days_are_refused_with_the_cure():
    with pytest.raises(bg.InputError, match=r"auto forecasts days.*daily=false"):
        AUTO.sample_of(np.log(MINUTES["close"]).diff().dropna())


@pytest.mark.parametrize("model", [GARCH, bg.model("auto", daily=False)])
def test_the_files_own_step_is_never_across_the_night(model):
    sample = model.sample_of(MINUTES)
    assert (len(sample), sample.observed.abs().max() < 0.6) == (70 * 78, True)
    assert f"{sample.days_ahead([1])[0]:%H:%M}" == "09:35"


def test_an_unfinished_day_is_left_out_and_a_half_day_is_not():
    sample = AUTO.sample_of(MINUTES[:-36])
    assert_allclose(sample.observed, DAILY[:-1])
    assert "mended.unfinished" in codes(sample)
    half_days = MINUTES[:-36].drop(MINUTES.index[79 * 30 - 36 : 79 * 30])
    assert len(AUTO.sample_of(half_days)) == 69
