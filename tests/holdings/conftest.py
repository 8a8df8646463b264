import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesgarch.data.indexes import sessions
from bayesgarch.portfolios.book import Book
from bayesgarch.portfolios.market import Market
from bayesgarch.portfolios.statement import Statement

DIRTY = Path(__file__).parents[1] / "data" / "dirty"


def walk(days, last, sd=0.012, seed=0):
    """Prices that end at `last`, with calm and stormy months."""
    sizes = sd * np.exp(0.7 * np.sin(np.arange(len(days)) / 12))
    logs = np.cumsum(np.random.default_rng(seed).normal(0, sizes))
    return pd.Series(last * np.exp(logs - logs[-1]), days)


def trading_days(calendar, last):
    days = pd.DatetimeIndex(sessions(calendar, 2017, 2019))
    return days[days <= last].rename("date")


def book_of(data, text=None, reading=(), **held):
    """Of holdings in arguments, or in a file with this text."""
    file = None if text is None else io.BytesIO(text.encode())
    return Book.of(Statement.of(holdings=file, **held), Market.of(data, None, dict(reading)))


def codes(book):
    return [(each.severity, each.code) for each in book.findings if each.code != "data.holdings"]


@pytest.fixture(scope="session")
def market():
    """Prices that end at round numbers."""
    days = trading_days("XNYS", "2019-11-22")[-400:]
    stocks = {"AAA": 50, "BBB": 200, "BRK-B": 220, "SAP": 120, "7203.T": 7000, "VOD.L": 150}
    rates = {"EURUSD=X": 1.25, "JPY=X": 100, "GBP/USD": 1.6}
    lasts = enumerate((stocks | rates).items())
    return pd.DataFrame(
        {name: walk(days, x, 0.004 if name in rates else 0.012, i) for i, (name, x) in lasts}
    )
