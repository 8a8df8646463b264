"""The league's series, and their split into a validation set and a test set.

Both were fixed before any forecast was scored. Each set has three indices with a realized
variance, an index of the 1990s, two shares and an exchange rate. No market is in both sets on the
same dates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from benchmarks.common import DATA

LEAD_IN = 2000


@dataclass(frozen=True)
class Series:
    """Test days run from `first` to `last`, after at most `LEAD_IN` days that are only fitted."""

    name: str
    half: str
    load: Callable[[], pd.DataFrame]
    first: str
    last: str

    @cached_property
    def days(self) -> pd.DataFrame:
        """The column `return` in percent, and `realized` where there is one."""
        whole = self.load().sort_index()[: self.last]
        return whole[max(whole.index.searchsorted(self.first) - LEAD_IN, 0) :]

    @property
    def test_days(self) -> int:
        return len(self.days[self.first :])


def _table(file: str) -> pd.DataFrame:
    return pd.read_csv(DATA / file, index_col="date", parse_dates=True)


def _traded(returns: pd.Series) -> pd.DataFrame:
    """Without the exact zeros, which are mostly holidays that were filled in."""
    return returns[returns != 0].dropna().to_frame("return")


def _from_prices(prices: pd.Series) -> pd.DataFrame:
    return _traded(100 * np.log(prices.sort_index().astype(float)).diff())


def _oxford_man(symbol: str) -> pd.DataFrame:
    rows = _table("oxfordman_panel_2000_2021.csv.gz").query("symbol == @symbol")
    return pd.DataFrame({"return": rows["return_pct"], "realized": rows["rv"]})


def _closes(file: str) -> pd.DataFrame:
    table = _table(file)
    return _from_prices(table["close" if "close" in table else "adj_close"])


def _german_share(symbol: str) -> pd.DataFrame:
    return _from_prices(_table("german_stocks_daily.csv.gz").query("symbol == @symbol")["close"])


def _bmw() -> pd.DataFrame:
    return _traded(100 * _table("bmw_siemens_returns.csv")["bmw"])


def _exchange_rate(pair: str) -> pd.DataFrame:
    rates = pd.read_excel(
        DATA / "downloads" / "excelrates_FX.xlsx", engine="calamine", header=2, index_col="date"
    )
    return _from_prices(rates[pair])


SERIES = [
    Series("DAX", "choosing", partial(_oxford_man, "dax"), "2008", "2021"),
    Series("FTSE 100", "choosing", partial(_oxford_man, "ftse"), "2008", "2021"),
    Series("Hang Seng", "choosing", partial(_oxford_man, "hsi"), "2008", "2021"),
    Series("S&P 500, 1990s", "choosing", partial(_closes, "sp500_daily.csv.gz"), "1992", "1999"),
    Series("Allianz", "choosing", partial(_german_share, "allianz"), "2008", "2015"),
    Series("BASF", "choosing", partial(_german_share, "basf"), "2008", "2015"),
    Series("GBP per EUR", "choosing", partial(_exchange_rate, "GBP/EUR"), "2008", "2020"),
    Series("S&P 500", "reporting", partial(_oxford_man, "sp500"), "2008", "2021"),
    Series("Nasdaq", "reporting", partial(_oxford_man, "nasdaq"), "2008", "2021"),
    Series("Nikkei 225", "reporting", partial(_oxford_man, "n225"), "2008", "2021"),
    Series("FTSE 100, 1990s", "reporting", partial(_closes, "ftse100_close.csv"), "1992", "1999"),
    Series("Microsoft", "reporting", partial(_closes, "microsoft_adj_close.csv"), "2007", "2015"),
    Series("BMW", "reporting", _bmw, "1988", "1996"),
    Series("JPY per USD", "reporting", partial(_exchange_rate, "JPY/USD"), "2008", "2020"),
]
