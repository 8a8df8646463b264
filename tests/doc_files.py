"""The files that the manual's examples name, made from the series that `arch` ships."""

from functools import partial

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500


def write_minutes(name):
    """The made-up intraday prices of docs/how-to/intraday-curves.md."""
    days = pd.bdate_range("2023-01-02", periods=300).to_numpy()
    times = (days[:, None] + np.arange(570, 960, 5).astype("m8[m]")).ravel()
    volatility = np.repeat(np.exp(0.6 * np.sin(np.arange(300) / 8)), 78) / 1000
    steps = np.random.default_rng(1).normal(0, volatility)
    pd.DataFrame({"time": times, "price": 100 * np.exp(steps.cumsum())}).to_csv(name, index=False)


def write_example_files(page):
    """Write into the working folder those that this page mentions."""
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
