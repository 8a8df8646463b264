"""No forecast is dated on a holiday."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.data import holidays
from bayesgarch.data.indexes import targets_ahead, trading_days_ahead
from tests.data.holiday_table import of_exchange

HISTORICAL = bg.model("historical")


def test_the_dates_of_the_sp500_show_its_holidays(sp500):
    table = HISTORICAL.fit(sp500).risk(0.99, [1, 10])
    assert list(table["target"]) == [pd.Timestamp("2019-01-02"), pd.Timestamp("2019-01-15")]
    for day in range(len(sp500) - 500, len(sp500) - 10, 10):
        ahead = targets_ahead(sp500.index[day - 250 : day], range(1, 11), None)
        assert ahead == list(sp500.index[day : day + 10])


def test_the_dates_of_a_tokyo_stock_show_golden_week(shared_data):
    days = pd.DatetimeIndex(pd.read_csv(shared_data / "japan_panel.csv.gz")["date"].unique())
    days = days.sort_values()
    assert targets_ahead(days[days <= "2019-04-26"], [1], None) == [pd.Timestamp("2019-05-07")]


def test_data_without_holidays_get_none():
    assert targets_ahead(pd.date_range("2018", "2018-12-31"), [1], None)[0].day_of_year == 1


def test_holidays_of_no_known_market_give_no_date(run, r, tmp_path):
    days = pd.bdate_range(end="2018-12-31", periods=540)
    returns = r[-500:].set_axis(days[(days.day != 13) & (days.day != 22)][-500:])
    assert trading_days_ahead(returns.index, [1], None)[0] > returns.index[-1]
    returns.to_csv(file := tmp_path / "returns.csv")
    assert run("risk", file, "--model=historical", "--json")["risk"][0]["target"] is None
    assert "Holidays are not known" in run("risk", file, "--model=historical")[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
@pytest.mark.parametrize(("end", "target"), [("1996-03-12", "1996-03-13"), ("1996-03-19", "NaT")])
def test_a_calendar_that_begins_later_gives_a_right_date_or_none(shared_data, end, target):
    returns = bg.read_returns(shared_data / "nikkei_laurent.csv", end=end)
    with pytest.warns(bg.FitWarning, match="begins after it"):
        table = HISTORICAL.fit(returns, calendar="XTKS").risk(0.99, 1)
    assert str(table["target"][0])[:10] == target


@pytest.mark.slow
def test_the_table_is_that_of_exchange_calendars():
    with np.load(holidays.TABLE) as file:
        row = file["bits"][:, list(file["names"]).index("XNYS")]
    stored = np.unpackbits(row, axis=-1, count=len(holidays.DAYS))
    past = np.datetime64("2025") > holidays.DAYS
    assert (stored == of_exchange("XNYS"))[:, past].all(), exchange_calendars.__version__
