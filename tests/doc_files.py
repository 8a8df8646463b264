"""The files that the manual's examples name, most of them made from the series of `arch`."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

from tests.conftest import shared_folder


def write_minutes(name):
    """The made-up intraday prices of docs/how-to/intraday-curves.md."""
    days = pd.bdate_range("2023-01-02", periods=300).to_numpy()
    times = (days[:, None] + np.arange(570, 960, 5).astype("m8[m]")).ravel()
    volatility = np.repeat(np.exp(0.6 * np.sin(np.arange(300) / 8)), 78) / 1000
    steps = np.random.default_rng(1).normal(0, volatility)
    pd.DataFrame({"time": times, "price": 100 * np.exp(steps.cumsum())}).to_csv(name, index=False)


def write_download(name):
    """Real bars as yfinance saves several tickers, with a made-up split and delisting."""
    tickers = ["ABT", "AFL", "BKNG", "CLX", "CSCO", "KR", "OXY", "SBUX", "TMO", "SPY"]
    panels = [
        pd.read_csv(shared_folder() / f"{each}_panel.csv.gz", parse_dates=["date"])
        for each in ("us_stocks", "ohlc")
    ]
    bars = pd.concat(panels).drop_duplicates(["date", "symbol"])
    bars = bars[bars["symbol"].isin(tickers)]
    wide = bars.rename(columns=str.capitalize).pivot(index="Date", columns="Symbol")
    wide = wide.rename_axis(columns=["Price", "Ticker"]).loc["2015":"2020-03-16"]
    wide.loc[:"2020-03-10", (slice(None), "CSCO")] *= 2
    wide.loc["2020-03-12":, (slice(None), "KR")] = np.nan
    wide.round(4).to_csv(name)


def write_example_files(page):
    """Write into the working folder those that this page mentions."""
    for name, text in re.findall(r"(?s):caption: (\S+\.csv)\n\n(.*?)```", page):
        Path(name).write_text(text, encoding="utf-8")
        if name == "broker.csv":
            friday = re.sub(r"KR,.*\n", "", text).replace('"10,000"', '"20,000"')
            Path("friday.csv").write_text(friday.replace("500,000", "1,200,000"), encoding="utf-8")
    bars = sp500.load()
    closes = pd.DataFrame({"sp500": bars["Adj Close"], "nasdaq": nasdaq.load()["Adj Close"]})[
        -1200:
    ]
    panel = closes.melt(var_name="symbol", value_name="close", ignore_index=False).reset_index()
    returns = 100 * np.log(bars["Adj Close"]).diff()
    sd = returns.rolling(250).std().shift(1)
    forecasts = pd.DataFrame({"return": returns, "var": 1.96 * sd, "es": 2.34 * sd}).dropna()
    rates = (closes / 2000).set_axis(["USD/EUR", "USD/GBP"], axis=1)
    writers = {
        "sp500.csv": bars.to_csv,
        "nasdaq.csv": nasdaq.load().to_csv,
        "download.csv": write_download,
        "minutes.csv": write_minutes,
        "assets.csv": closes.to_csv,
        "panel.parquet": panel.to_parquet,
        "rates.xlsx": partial(rates.to_excel, engine="xlsxwriter"),
        "forecasts.csv": forecasts.rename_axis("date").to_csv,
        "holdings.csv": pd.Series({"sp500": 0.6, "nasdaq": 0.4}, name="weight")
        .rename_axis("asset")
        .to_csv,
    }
    for name, write in writers.items():
        if name in page:
            write(name)
