"""The files that the manual's examples name, made from the series that `arch` ships."""

from functools import partial

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500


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
        "prices.csv": bars.to_csv,
        "nasdaq.csv": nasdaq.load().to_csv,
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
