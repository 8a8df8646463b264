import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.sessions import trading_days

RULES = {"point": lambda p: p.iloc[-1], "max": max, "min": min, "average": np.mean}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["close", "open", "day-over-day"])
def test_curves_match_a_plain_loop(minutes, rule, kind):
    prices = minutes[: 4 * 390]
    days = [day for _, day in prices.groupby(prices.index.date)]
    p = np.array([[RULES[rule](day[:end]) for end in (120, 240, 360, 390)] for day in days])
    expected = {
        "close": p[1:] / [[day.iloc[-1]] for day in days[:-1]],
        "open": p / [[day.iloc[0]] for day in days],
        "day-over-day": p[1:] / p[:-1],
    }
    curves = bg.Curves.from_prices(prices, rule=rule, kind=kind, grid="2h").to_pandas()
    assert list(curves) == ["11:30", "13:30", "15:30", "16:00"]
    assert_allclose(curves, 100 * np.log(expected[kind]), atol=1e-10)


def test_gaps_half_days_and_holidays_are_counted_and_never_filled_backward(minutes):
    prices = minutes[:"2021-01-15"]
    for first, last in [
        ("05 09:30", "05 10:59"),
        ("06 13:00", "06 16:00"),
        ("07 00:00", "07 23:00"),
    ]:
        prices = prices.drop(prices[f"2021-01-{first}" : f"2021-01-{last}"].index)
    curves = bg.Curves.from_prices(prices, grid="30min")
    frame = curves.to_pandas()
    assert (frame.loc["2021-01-05", :"11:00"] == 0).all()
    assert frame.loc["2021-01-06", "13:00":].nunique() == 1
    assert_allclose(frame["16:00"].sum(), 100 * np.log(prices.iloc[-1] / prices.iloc[389]))
    assert "9 trading days, with 2 short days, 1 holiday" in " ".join(curves.notes)


def test_unsorted_and_repeated_stamps(minutes):
    prices = minutes[:3900]
    jumbled = pd.concat([2 * prices[500:503], prices.sample(frac=1, random_state=1)])
    curves = bg.Curves.from_prices(jumbled)
    assert_allclose(curves.to_pandas(), bg.Curves.from_prices(prices).to_pandas())
    assert "out of order" in curves.warnings[0]
    assert "3 prices with a repeated time stamp" in curves.notes[0]


def test_the_session_is_found_behind_utc_and_bars_may_bear_their_end(minutes):
    expected = bg.Curves.from_prices(minutes).to_pandas()
    curves = bg.Curves.from_prices(minutes.tz_localize("America/New_York").tz_convert("UTC"))
    assert "09:30-16:00 America/New_York" in curves.notes[0]
    assert "1 clock change" in curves.notes[1]
    assert_allclose(curves.to_pandas(), expected)
    assert_allclose(bg.Curves.from_prices(minutes.shift(freq="1min")).to_pandas(), expected)


def test_a_repeated_hour_keeps_the_day_in_order():
    index = pd.date_range("2021-11-05", "2021-11-10", freq="10min", tz="America/New_York")[:-1]
    prices = pd.Series(np.exp(np.arange(len(index)) / 100), index)
    days = trading_days(prices)
    assert (np.diff(days.elapsed[days.day == "2021-11-07"]) >= 0).all()
    assert_allclose(bg.Curves.from_prices(prices).to_pandas()["24:00"], [144, 150, 144, 144])


def test_an_unfinished_last_day_is_left_out(minutes):
    curves = bg.Curves.from_prices(minutes[:"2021-01-15 12:00"])
    assert curves.to_pandas().index[-1] == pd.Timestamp("2021-01-14")
    assert "unfinished" in curves.warnings[0]


def test_round_trips(minutes):
    curves = bg.Curves.from_prices(minutes, kind="open", grid="1h")
    assert_allclose(curves.to_xarray()["s"], np.r_[1:7, 6.5] / 6.5)
    for back in (
        bg.Curves.from_pandas(curves.to_pandas()),
        bg.Curves.from_xarray(curves.to_xarray().T),
    ):
        pd.testing.assert_frame_equal(back.to_pandas(), curves.to_pandas())
        assert (back.recipe["kind"], back.unit) == ("open", "percent")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"timezone": "America/NewYork"}, "Did you mean 'America/New_York'"),
        ({"session": "9 to 5"}, "Cannot read the session"),
        ({"session": "20:00-21:00"}, "No price falls"),
        ({"session": "09:30-16:00", "roll": "17:00"}, "not both"),
        ({"roll": "25:00"}, "not a time of day"),
        ({"grid": 15}, "Cannot use the grid"),
        ({"rule": "median"}, "Unknown rule"),
    ],
)
def test_bad_options_are_refused(minutes, options, reason):
    with pytest.raises(bg.InputError, match=reason):
        bg.Curves.from_prices(minutes, **options)


def test_the_hours_of_real_files_are_inferred(shared_data):
    fx = bg.Curves.read(shared_data / "eurusd_1min_2018_2019.csv.gz")
    assert (len(fx), fx.recipe["roll"], fx.recipe["timezone"]) == (519, "17:00", "America/New_York")
    index = bg.Curves.read(shared_data / "sp500_cfd_1min_session_2018_2019.csv.gz")
    assert (len(index), index.recipe["session"]) == (502, "09:30-16:00")
