import io

import numpy as np
import pandas as pd
import pytest

from bayesgarch.data.reading import read


@pytest.fixture
def read_text():
    """Read a file given as text."""

    def reader(text, using=read, **options):
        return using(io.BytesIO(text.encode()), **options)

    return reader


@pytest.fixture
def prices():
    walk = np.cumsum(np.random.default_rng(7).normal(0, 0.01, 120))
    days = pd.bdate_range("2021-01-04", periods=120, name="Date")
    return pd.Series(100 * np.exp(walk), days, name="Close").round(4)


@pytest.fixture
def returns(prices):
    return (100 * np.log(prices / prices.shift())).iloc[1:]
