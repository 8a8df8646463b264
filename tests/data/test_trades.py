"""Sampling schemes on trades that can be followed by eye, and on real ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.trades import Trades

ONE_DAY = [
    ("09:00:00", 90, 99),  # before the open
    ("10:00:10", 100, 1),
    ("10:00:30", 102, 2),
    ("10:00:30", 101, 3),
    ("10:01:00", 101, 4),
    ("10:01:20", 103, 5),
    ("10:03:30", 103, 6),
    ("10:03:50", 102, 7),
]


@pytest.fixture(scope="module")
def table():
    rows = [
        (pd.Timestamp(f"2024-03-0{day} {time}"), price * day, volume)
        for day in (4, 5)
        for time, price, volume in ONE_DAY
    ]
    return pd.DataFrame(rows, columns=["time", "price", "volume"]).set_index("time")


@pytest.fixture(scope="module")
def trades(table):
    return Trades.from_prices(table["price"], table["volume"], session="10:00-10:04")


@pytest.mark.parametrize(
    ("options", "durations", "volumes", "prices"),
    [
        ({}, [20, 30, 20, 130, 20], [5, 4, 5, 6, 7], [101, 101, 103, 103, 102]),
        ({"every": 2}, [50, 150], [9, 11], [101, 103]),
        ({"scheme": "tick"}, [20, 50, 150], [5, 9, 13], [101, 103, 102]),
        (
            {"scheme": "calendar", "every": "1min"},
            [50, 60, 60, 60],
            [9, 5, 0, 13],
            [101, 103, 103, 102],
        ),
        ({"scheme": "volume", "every": 10}, [70, 130], [14, 6], [103, 103]),
        ({"scheme": "volume", "intervals": 3}, [50, 150, 20], [9, 11, 7], [101, 103, 102]),
        ({"scheme": "variance", "every": 2.5}, [70, 150], [14, 13], [103, 102]),
        ({"scheme": "k", "intervals": 3}, [50, 20, 150], [9, 5, 13], [101, 103, 102]),
    ],
)
def test_each_scheme_merges_stamps_and_skips_the_night(trades, options, durations, volumes, prices):
    found = trades.sample(**options)
    assert_allclose(found["duration"], 2 * durations)
    assert_allclose(found["volume"], 2 * volumes)
    assert_allclose(found["return"], np.tile(100 * np.diff(np.log([100, *prices])), 2), atol=1e-12)


def test_volumes_follow_their_prices_in_any_order(table, trades):
    newest_first = table[::-1]
    found = Trades.from_prices(newest_first["price"], newest_first["volume"], session="10:00-10:04")
    pd.testing.assert_frame_equal(found.sample(), trades.sample())


def test_daily_measures_run_to_the_last_trade(trades):
    returns = 100 * np.diff(np.log([100, 101, 103, 102]))
    daily = trades.daily("transaction", 2)
    assert_allclose(daily["rv"], np.sum(returns**2))
    assert_allclose(daily["return"], returns.sum())


def test_returns_at_fixed_clock_times(table):
    prices = table["price"].copy()
    prices.iloc[-3] = 550
    found = Trades.from_prices(prices, session="10:00-10:04").clock_returns(["10:02", "10:04"])
    assert_allclose(found, 100 * np.log([[550 / 412, 5 / 4]]))


def test_the_adjustment_recovers_a_daily_pattern_from_past_days_alone():
    def pattern(seconds):
        return 10 + 20 * np.sin(np.pi * seconds / 21_600)

    rng, stamps = np.random.default_rng(0), []
    for day in pd.bdate_range("2024-01-01 10:00", periods=30, normalize=False):
        seconds = [0.0]
        while seconds[-1] < 21_600:
            seconds.append(seconds[-1] + rng.exponential(pattern(seconds[-1])))
        stamps.append(pd.Series(100.0, day + pd.to_timedelta(seconds[:-1], "s")))

    def adjusted(days, until):
        return Trades.from_prices(pd.concat(days), session="10:00-16:00").sample(adjust=until)

    found = adjusted(stamps, True)
    began = (found.index - found.index.normalize()).total_seconds() - 36_000 - found["duration"]
    assert np.abs(found["duration_pattern"] / pattern(began) - 1).mean() < 0.04
    by_hour = found["adjusted_duration"].groupby(began.clip(0) // 3600).mean()
    assert_allclose(by_hour, 1, atol=0.05)
    early = adjusted(stamps[:10], True)
    pd.testing.assert_frame_equal(adjusted(stamps, "2024-01-12")[: len(early)], early)


def test_ibm_durations_end_at_the_times_of_tsay(shared_data):
    file = shared_data / "ibm_trades_1990.csv.gz"
    found = Trades.read(file, session="09:30-16:00", end="1990-11-07").sample()
    published = pd.read_csv(shared_data / "ibm_adj_durations_5days.csv", parse_dates=["time"])
    assert list(found.index) == list(published["time"])


def test_the_k_method_leaves_out_days_that_are_too_thin(table):
    trades = Trades.from_prices(table["price"][:-2], session="10:00-10:04")
    with pytest.warns(bg.DataWarning, match="1 day with too few trades, such as 2024-03-05"):
        assert len(trades.sample("k", intervals=4)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "business"}, "Unknown scheme"),
        ({"scheme": "k"}, "No day has enough"),
        ({"scheme": "k", "every": 3}, "takes intervals"),
        ({"intervals": 3}, "goes with the schemes"),
        ({"every": "5min"}, "whole number"),
        ({"scheme": "calendar", "every": 5}, "Write it as"),
        ({"scheme": "volume", "every": 0}, "above 0"),
        ({"adjust": True}, "Too few intervals"),
        ({"adjust": "soon"}, "True or a date"),
    ],
)
def test_bad_sampling_is_refused(trades, options, message):
    with pytest.raises(bg.InputError, match=message):
        trades.sample(**options)


def test_bad_volumes_and_times_are_refused(table, trades):
    with pytest.raises(bg.InputError, match="missing or negative"):
        Trades.from_prices(table["price"], -table["volume"], session="10:00-10:04")
    with pytest.raises(bg.InputError, match="one volume for each price"):
        Trades.from_prices(table["price"], [1, 2], session="10:00-10:04")
    with pytest.raises(bg.InputError, match="needs volumes"):
        Trades.from_prices(table["price"], session="10:00-10:04").sample("volume")
    with pytest.raises(bg.InputError, match="no price of the day at 09:30"):
        trades.clock_returns("09:30")


def test_the_command_line_samples_a_file(table, tmp_path, run):
    table.to_csv(file := tmp_path / "trades.csv")
    series = run("trades", file, "--session", "10:00-10:04", "--every", 2, "--json")["series"]
    assert (series["duration"], series["volume"]) == ([50, 150] * 2, [9, 11] * 2)
