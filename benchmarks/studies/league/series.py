"""The league's series, and their split into a validation set and a test set.

Both were fixed before any forecast was scored. The panel's assets go to the two sets in turn, by
class and then by name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from benchmarks.common import DATA

SETS = ("validation", "test")
PANEL = {
    "Stocks": "AAPL AMGN BA C CAT CVX DUK F GILD HD KO MCD NEM PFE T WMT",
    "Funds": "QQQ SPY XLI XLU",
    "Currencies": "AUDUSD EURUSD GBPJPY",
    "Commodities": "BRENT BTCUSD XAUUSD",
}
BAR = ["open", "high", "low", "close"]


@dataclass(frozen=True)
class Series:
    """`holds` is "bars", "realized" or "implied". The first `lead_in` days are only fitted."""

    name: str
    half: str
    kind: str
    holds: str
    load: Callable[[], pd.DataFrame]
    lead_in: int = 1000

    @cached_property
    def days(self) -> pd.DataFrame:
        """The column `return` in percent, with the bar, `realized` or `implied`."""
        return self.load()

    @property
    def test_days(self) -> int:
        return len(self.days) - self.lead_in


@cache
def _table(file: str) -> pd.DataFrame:
    return pd.read_csv(DATA / file, index_col="date", parse_dates=True)


def _bars(symbol: str) -> pd.DataFrame:
    bars = _table("ohlc_panel.csv.gz").query("symbol == @symbol")[BAR]
    return bars.assign(**{"return": 100 * np.log(bars["close"]).diff()})[1:]


def _with_vix(symbol: str) -> pd.DataFrame:
    vix = _table("mfgarch_sp500.csv.gz")["vix"]
    return _bars(symbol)[: vix.index[-1]].assign(implied=vix)


def _oxford_man(symbol: str) -> pd.DataFrame:
    rows = _table("oxfordman_panel_2000_2021.csv.gz").query("symbol == @symbol")
    days = pd.DataFrame({"return": rows["return_pct"], "realized": rows["rv"]}).sort_index()
    return days[max(days.index.searchsorted("2008") - 1900, 0) :]


_ASSETS = [(name, kind) for kind, names in PANEL.items() for name in names.split()]
_INDICES = {
    "validation": {"DAX": "dax", "FTSE 100": "ftse", "Hang Seng": "hsi"},
    "test": {"S&P 500": "sp500", "Nasdaq": "nasdaq", "Nikkei 225": "n225"},
}
SERIES = [
    *(
        Series(name, SETS[turn % 2], kind, "bars", partial(_bars, name))
        for turn, (name, kind) in enumerate(_ASSETS)
    ),
    *(
        Series(name, half, "Indices", "realized", partial(_oxford_man, symbol), 1900)
        for half, indices in _INDICES.items()
        for name, symbol in indices.items()
    ),
    *(
        Series(f"{name} and VIX", SETS[turn % 2], "Funds", "implied", partial(_with_vix, name))
        for turn, name in enumerate(PANEL["Funds"].split())
    ),
]
