"""The default models on the days for which a risk model is kept, on real data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg
from benchmarks.studies.coverage.run import CASES

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")]
BAR = ["open", "high", "low", "close"]
on_bars_and_on_closes = pytest.mark.parametrize("columns", [BAR, ["close"]], ids=["bars", "closes"])


@pytest.fixture(scope="module")
def bars_of(shared_data):
    files = (shared_data / f"{name}_panel.csv.gz" for name in ("ohlc", "other_assets"))
    table = pd.concat(pd.read_csv(file, index_col="date", parse_dates=True) for file in files)
    return cache(lambda symbol: table.loc[table["symbol"] == symbol, BAR])


@pytest.fixture(scope="module")
def cola(bars_of):
    return bars_of("KO")[:"2019-11-29"][-900:]


def fitted(prices, method="importance"):
    return bg.model("auto").fit(prices.squeeze(), input="prices", method=method, seed=1)


def var_of(fit, horizon=1):
    return fit.risk(0.99, horizon)["var"][0]


def with_day(bars, opening, close, reach):
    """Prices are multiples of the last close, and the range reaches so far past them."""
    row = [opening, max(opening, close) * (1 + reach), min(opening, close), close]
    day = [bars.index[-1] + pd.offsets.BDay()]
    return pd.concat([bars, bars["close"].iloc[-1] * pd.DataFrame([row], day, BAR)])


@on_bars_and_on_closes
@pytest.mark.parametrize("end", ["2015-01-15", "2015-01-16", "2015-01-23"])
def test_the_francs_break_raises_var_to_several_percent(columns, end, bars_of, run, tmp_path):
    """The days after it moved by 1% to 3%, and the days before by 0.01%."""
    bars_of("EURCHF").loc["2012":end, columns].to_csv(tmp_path / "franc.csv")
    found = run("risk", tmp_path / "franc.csv", "--seed=1", "--json")
    var = {(row["horizon"], row["level"]): row["var"] for row in found["risk"]}
    assert 2.5 < var[1, 0.99] < 30
    assert var[1, 0.99] < var[10, 0.99] < 60


@on_bars_and_on_closes
@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("method", ["importance", "mle"])
@pytest.mark.parametrize("symbol", ["KO", "VXX", "TLT", "USDJPY"])
def test_var_never_falls_as_the_last_loss_grows(symbol, method, columns, bars_of):
    """Losses calm a volatility fund and a bond fund, and a currency has no nights."""
    prices = bars_of(symbol)[:"2019-11-29"][-700:]
    fit, losses = fitted(prices[columns], method), np.array([0.5, 1, 2, 4, 7, 20, 30, 50])
    found = [[var_of(fit.scenario([f"-{loss}%"])) for loss in losses]]
    for is_gap in (True, False) if columns == BAR else ():
        days = [with_day(prices, x if is_gap else 1.0001, x, 0.01) for x in 1 - losses / 100]
        found.append([var_of(fit.update(each[-1:], refit=False)) for each in days])
    assert (np.diff(found) > 0).all()
    assert np.min(found) > 0
    assert np.min(np.array(found)[:, -1]) > 20


@pytest.mark.filterwarnings("ignore:The new days have left too few draws")
def test_a_gap_with_a_modest_range_counts_less_than_a_collapse_in_trading_hours(cola):
    fit = fitted(cola)
    gap, collapse = (
        var_of(fit.update(with_day(cola, opening, 0.85, 0.04)[-1:], refit=False))
        for opening in (0.85, 1.001)
    )
    assert gap < 0.7 * collapse
    assert gap < 0.7 * var_of(
        bg.model("gjr-t").fit(cola["close"], input="prices").scenario(["-15%"])
    )


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("name", ["bar-garch", "realized-component", "realized-garch"])
def test_a_range_that_a_limit_cut_short_says_nothing(name, cola, run, tmp_path):
    found = []
    for reach in (0, 0.001, 0.004, 0.006)[: 4 if name == "bar-garch" else 3]:
        bars = cola
        for _ in range(3):
            bars = with_day(bars, 0.9, 0.9, reach)
        bars.to_csv(tmp_path / "limit.csv", index_label="date")
        options = ["--model", name, "--method=mle", "--horizon=1", "--level=0.99", "--json"]
        found.append(run("risk", tmp_path / "limit.csv", *options)["risk"][0]["var"])
    assert found == pytest.approx([found[0]] * len(found), rel=0.05)


@pytest.mark.filterwarnings("ignore:The forecast cannot be trusted. 10 returns in a row")
def test_no_run_of_losses_turns_var_into_a_gain(cola):
    fit = bg.model("bar-garch", fixed={"reversal": 0.5}).fit(cola, method="importance", seed=1)
    after = fit.scenario(["-10%"] * 10)
    assert var_of(after) > after.forecast(1)["volatility"][0] > 0


def test_thin_bars_long_ago_do_not_drive_the_term_structure(bars_of):
    bars = bars_of("VXX")
    whole, later = (var_of(fitted(each), 10) for each in (bars, bars["2019":]))
    assert whole == pytest.approx(28, rel=0.15)
    assert whole == pytest.approx(later, rel=0.15)


@pytest.mark.parametrize("odd", [[1, 20, 1], [1, 1.00001, 0.99999], [0.05, 1, 0.05]])
def test_one_odd_bar_long_ago_moves_no_horizon(odd, cola):
    bars = cola.copy()
    bars.iloc[150, :3] = bars.iloc[150, 3] * np.array(odd)
    before, after = (fitted(x).risk(0.99, [1, 10, 60])["var"].to_numpy() for x in (cola, bars))
    assert after == pytest.approx(before, rel=0.05)


def test_the_persistence_is_estimated_and_reaches_the_interval_of_ten_days(bars_of):
    fit = fitted(bars_of("HYG"))
    assert fit.summary().loc["rho", "se"] > 0.002
    row = fit.risk(0.99, 10).iloc[0]
    assert row["var_lower"] < 6.4 < 7.75 < row["var_upper"]


@pytest.mark.parametrize("symbol", ["HYG", "LQD", "TLT", "SHY", "GBPUSD"])
def test_bond_funds_and_currencies_show_no_reversal(symbol, bars_of):
    row = fitted(bars_of(symbol)[-1200:]).summary().loc["reversal"]
    assert row["lower"] < 0 < row["upper"]


def test_the_priors_hold_a_persistent_series_with_no_reversal_and_no_leverage():
    case, names = CASES["bar-garch, currency"], ["reversal", "kappa_slow", "rho", "gamma_quick"]
    truth, covered = pd.Series(case.truth)[names], 0
    for seed in range(20):
        path = case.loop(case.truth, 1000, np.random.default_rng(seed))
        fit = bg.model("bar-garch").fit(path.data, method="importance", seed=1, **path.further)
        table = fit.summary().loc[names]
        covered += (table["lower"] < truth) & (truth < table["upper"])
    # At a true rate of 85%, fewer than 13 of 20 has a chance of 0.6%.
    assert covered.min() >= 13
