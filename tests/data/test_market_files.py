"""Real downloads, against figures worked out without this reader."""

import numpy as np
import pandas as pd
import pytest

from bayesgarch.data.disguises import looks_like_prices, unit_by_size
from bayesgarch.data.reading import read, read_prices
from bayesgarch.support.errors import InputError

DOWNLOADS = {
    "yahoo_old_GDAXI": ("Adj Close", 1467, "2001-01-03", "2006-10-04", 1.666046),
    "yfinance_GSPC": ("Close", 1087, "2020-01-03", "2024-04-29", 1.414037),
    "investing_sp500": ("Price", 1498, "2019-04-08", "2025-03-21", 1.280368),
    "fred_DEXUSEU": ("DEXUSEU", 1445, "1999-01-05", "2004-09-30", 0.646541),
    "ariva": ("Schlusskurs", 1498, "2014-02-10", "2020-01-16", 1.345996),
    "binance": ("column 5", 743, "2022-01-01 01:00:00", "2022-01-31 23:00:00", 1.008673),
    "histdata": ("column 5", 1499, "2018-01-01 17:01:00", "2018-01-02 18:03:00", 0.009724),
    "dukascopy": ("Close", 1498, "2018-10-01 00:01:00", "2018-10-02 00:58:00", 0.010101),
}
CHOICES = {
    "bmw_siemens_returns.csv": {"column": "bmw"},
    "dow30_adj_close.csv.gz": {"column": "IBM"},
    "ohlc_panel.csv.gz": {"symbol": "KO"},
    "german_stocks_daily.csv.gz": {"symbol": "bmw"},
    "oxfordman_panel_2000_2021.csv.gz": {"symbol": "dax"},
    "japan_panel.csv.gz": {"symbol": "2811"},
    "other_assets_panel.csv.gz": {"symbol": "EURCHF"},
    "us_listings.csv.gz": {"symbol": "AVDX"},
    "us_shocks.csv.gz": {"symbol": "BWXT"},
    "us_stocks_panel.csv.gz": {"symbol": "CTAS"},
}
LISTS_OF_DATES = ("japan_earnings_times.csv", "us_earnings_dates.csv")


@pytest.mark.parametrize("name", DOWNLOADS)
def test_downloads_need_no_option(shared_data, name):
    column, n, first, last, sd = DOWNLOADS[name]
    (path,) = (shared_data / "downloads").glob(f"{name}*")
    expected = {"n": n, "first": first, "last": last, "column": column, "input": "prices"}
    assert read(path).describe() == expected | {"sd": pytest.approx(sd, abs=5e-7)}


def test_negative_oil_price_is_named_and_can_be_left_out(shared_data):
    path = shared_data / "downloads" / "eia_RWTCd.xls"
    with pytest.raises(InputError, match=r"-36\.98 on 2020-04-20"):
        read(path)
    returns = read(path, end="2019-12-31").values
    assert returns.iloc[0] == pytest.approx(100 * np.log(26 / 25.56))
    assert returns.index[-1] == pd.Timestamp("2019-12-31")


def test_workbook_of_nine_rates_with_filled_weekends(shared_data):
    path = shared_data / "downloads" / "excelrates_FX.xlsx"
    with pytest.raises(InputError, match=r"9 series: 'CHF/EUR'.*'GBP/CHF'.*--column"):
        read(path)
    assert read(path, column="usd/eur").values.index.day_of_week.max() == 4
    assert read(path, column="usd/eur", weekdays=True).values.index.day_of_week.max() == 4


@pytest.mark.slow
def test_every_tidy_file_agrees_with_pandas(shared_data):
    paths = sorted(path for path in shared_data.glob("*.csv*") if path.name not in LISTS_OF_DATES)
    assert paths
    for path in paths:
        options = CHOICES.get(path.name, {})
        reading = read(path, as_is=True, **options)
        frame = pd.read_csv(path, dtype={"symbol": str})
        if "symbol" in options:
            frame = frame[frame["symbol"] == options["symbol"]]
        expected = frame[reading.column]
        assert looks_like_prices(expected.to_numpy()) == (reading.input == "prices"), path.name
        if reading.input == "prices":
            expected = expected[~frame.iloc[:, 0].duplicated(keep="last")]
            expected = 100 * np.log(expected).diff().iloc[1:]
            assert not looks_like_prices(expected.to_numpy()), path.name
        np.testing.assert_allclose(reading.values, expected, atol=1e-9, err_msg=path.name)


@pytest.mark.parametrize(
    "name", ["sp500_daily.csv.gz", "downloads/fred_DEXUSEU.csv", "downloads/dukascopy*"]
)
def test_unit_of_real_returns(shared_data, name):
    returns = read(next(shared_data.glob(name))).values
    assert (unit_by_size(returns), unit_by_size(returns / 100)) == ("percent", "fraction")


def test_trades_keep_their_order_and_zone(shared_data):
    path = shared_data / "nyse_trades_raw_2days.csv.gz"
    reading, frame = read_prices(path), pd.read_csv(path)
    np.testing.assert_allclose(reading.values, frame["price"])
    assert (reading.values.index == pd.to_datetime(frame["time_utc"], format="ISO8601")).all()
    assert reading.roles["volume"] == "size"
