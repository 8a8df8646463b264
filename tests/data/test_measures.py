"""Realized measures, on Brownian prices whose daily variance is 1."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.cli import main


def brownian(days, noise=0.0, per_day=780):
    rng = np.random.default_rng(4)
    clock = pd.to_timedelta(np.linspace(9.5, 16, per_day + 1), unit="h").round("s")
    stamps = (
        pd.bdate_range("2020-01-01", periods=days).to_numpy()[:, None] + clock.to_numpy()
    ).ravel()
    logs = rng.normal(0, per_day**-0.5, len(stamps)).cumsum() + rng.normal(0, noise, len(stamps))
    return pd.Series(100 * np.exp(logs / 100), pd.DatetimeIndex(stamps, name="time"), name="close")


def test_realized_variance_is_the_sum_of_squared_five_minute_returns():
    prices = brownian(20)
    table, logs = bg.realized_measures(prices), 100 * np.log(prices[prices.index.second == 0])
    sparse = logs[logs.index.minute % 5 == 0]
    returns = sparse.groupby(sparse.index.date).diff()
    assert_allclose(table["rv"], (returns**2).groupby(returns.index.date).sum())
    products = returns.abs() * returns.abs().shift()
    assert_allclose(table["bipower"], np.pi / 2 * products.groupby(returns.index.date).sum())
    assert_allclose(table["return"][1:], logs.groupby(logs.index.date).last().diff()[1:])


def test_every_measure_estimates_the_variance():
    prices = brownian(400)
    intraday = bg.realized_measures(prices)[["rv", "rv_subsampled", "kernel", "bipower"]]
    assert_allclose(intraday.mean(), 1, atol=0.03)
    assert intraday["rv_subsampled"].std() < 0.9 * intraday["rv"].std()
    ranges = bg.realized_measures(prices.resample("D").ohlc().dropna()).drop(columns="return")
    assert_allclose(ranges.mean(), 0.95, atol=0.07)  # a grid misses the true high and low


def test_the_kernel_resists_noise_and_bipower_a_jump():
    noisy = bg.realized_measures(brownian(100, noise=0.04), interval="30s").mean()
    assert noisy["rv"] > 3
    assert noisy["kernel"] == pytest.approx(1, abs=0.1)

    prices = brownian(100)
    jumpy = bg.realized_measures(prices.where(prices.index.hour != 15, prices * 1.02)).mean()
    assert jumpy["bipower"] < 0.3 * jumpy["rv"]


def test_an_unfinished_last_day_is_flagged(tmp_path):
    prices = brownian(40)[:-500]
    with pytest.warns(bg.DataWarning, match="2020-02-25, stops at 11:50.*too low"):
        bg.realized_measures(prices)
    prices.to_csv(tmp_path / "minutes.csv")
    sample = bg.model("realized-garch").read(tmp_path / "minutes.csv")
    assert "The last day, 2020-02-25, stops at 11:50, and was left out." in sample.notes
    assert sample.frame.index[-1] == pd.Timestamp("2020-02-24")


def test_range_measures_of_one_bar_by_hand():
    bar = pd.DataFrame(np.exp([[0, 0.03, -0.01, 0.02]]), columns=["Open", "High", "Low", "Close"])
    found = bg.realized_measures(bar).iloc[0, 1:]
    assert_allclose(found, [16 / np.log(16), 8 - 4 * (np.log(4) - 1), 3 * 1 + 1 * 3])


def test_the_command_writes_what_python_gives(tmp_path, capsys):
    (prices := brownian(5)).to_csv(tmp_path / "ticks.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["measures", str(tmp_path / "ticks.csv"), "--interval", "10min"])
    written = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="date")
    assert_allclose(written, bg.realized_measures(prices, interval="10min")[1:], rtol=1e-9)


def test_the_command_measures_daily_bars_in_squared_percent(tmp_path, capsys):
    from arch.data import sp500

    (bars := sp500.load()[-50:].drop(columns="Adj Close")).to_csv(tmp_path / "bars.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["measures", str(tmp_path / "bars.csv")])
    written = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="date")
    assert_allclose(written, bg.realized_measures(bars)[1:], atol=1e-8)
    ranges = 100 * np.log(bars["High"] / bars["Low"])[1:]
    assert_allclose(written["parkinson"], ranges**2 / (4 * np.log(2)), rtol=1e-6)


def test_bad_requests_are_refused():
    with pytest.raises(bg.InputError, match="one column each for open"):
        bg.realized_measures(pd.DataFrame({"close": [1.0, 2.0]}))
    with pytest.raises(bg.InputError, match="such as 5min"):
        bg.realized_measures(brownian(5), interval="often")
