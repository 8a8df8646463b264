import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def make_returns():
    """Dated GARCH returns whose normal shocks have one correlation between all assets."""

    def make(assets, days, correlation=0.5, seed=0):
        rng = np.random.default_rng(seed)
        common, own = rng.standard_normal((days, 1)), rng.standard_normal((days, assets))
        shocks = correlation**0.5 * common + (1 - correlation) ** 0.5 * own
        returns, variance = np.empty_like(shocks), np.ones(assets)
        for day, shock in enumerate(shocks):
            returns[day] = np.sqrt(variance) * shock
            variance = 0.1 + 0.15 * returns[day] ** 2 + 0.75 * variance
        dates = pd.bdate_range("2001-01-01", periods=days, name="date")
        return pd.DataFrame(returns, dates, [f"S{number}" for number in range(assets)])

    return make


@pytest.fixture(scope="session")
def returns(make_returns):
    return make_returns(3, 700)


@pytest.fixture(scope="session")
def prices(returns):
    return 100 * np.exp(returns.cumsum() / 100)
