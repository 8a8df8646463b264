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
AFTERMATH, _HISTORY, _LEAST_HISTORY = 10, 1000, 250
# The franc's floor begins and ends; the vote to leave the EU; the pound's flash crash.
_BREAKS = {"EURCHF": ("2011-09-06", "2015-01-15"), "GBPUSD": ("2016-06-24", "2016-10-06")}
FRANC = "EURCHF 2015-01-15"
_SEASONS = {"Autumn 2008": ("2008-09", "2008-11"), "Spring 2020": ("2020-03", "2020-05")}


@dataclass(frozen=True)
class Series:
    """`holds` is "bars", "realized", "implied", or "worst" for bars that end in bad days.

    The days before `lead_in`, a position or a date, are only fitted.
    """

    name: str
    half: str
    kind: str
    holds: str
    load: Callable[[], pd.DataFrame]
    lead_in: int | str = 1000

    @cached_property
    def days(self) -> pd.DataFrame:
        """The column `return` in percent, with the bar, `realized` or `implied`."""
        return self.load()

    @property
    def test_days(self) -> int:
        return len(self.days[self.lead_in :])


@cache
def _table(file: str) -> pd.DataFrame:
    return pd.read_csv(DATA / file, index_col="date", parse_dates=True)


def _bars(symbol: str, file: str = "ohlc_panel.csv.gz") -> pd.DataFrame:
    bars = _table(file).query("symbol == @symbol")[BAR]
    return bars.assign(**{"return": 100 * np.log(bars["close"]).diff()})[1:]


def _to_break(symbol: str, day: str) -> pd.DataFrame:
    days = _bars(symbol, "other_assets_panel.csv.gz")
    return days[: len(days[:day]) + AFTERMATH][-_HISTORY:]


def _to_end(symbol: str, last: str) -> pd.DataFrame:
    return _bars(symbol)[:last][-_HISTORY:]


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


def worst_days(half: str) -> list[Series]:
    """The seasons are those of this set's assets. Both sets share the shocks and the breaks."""
    shocks = [
        (symbol, "After a stock's shock", partial(_bars, symbol, "us_shocks.csv.gz"), -AFTERMATH)
        for symbol in _table("us_shocks.csv.gz")["symbol"].unique()
    ]
    breaks = [
        (f"{symbol} {day}", "After a currency's break", partial(_to_break, symbol, day), -AFTERMATH)
        for symbol, days in _BREAKS.items()
        for day in days
    ]
    seasons = [
        (f"{x.name} {last}", season, partial(_to_end, x.name, last), first)
        for season, (first, last) in _SEASONS.items()
        for x in SERIES
        if (x.half, x.holds) == (half, "bars") and (x.days.index < first).sum() >= _LEAST_HISTORY
    ]
    return [
        Series(f"worst {name}", half, kind, "worst", load, lead_in)
        for name, kind, load, lead_in in (*shocks, *breaks, *seasons)
    ]
