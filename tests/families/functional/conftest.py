import numpy as np
import pandas as pd
import pytest

TIMES = ["10:00", "11:00", "12:00", "13:00", "14:00", "15:00"]


@pytest.fixture(scope="session")
def minutes():
    """130 days of one-minute bars from 09:30 to 16:00, stamped with their start."""
    days = pd.bdate_range("2021-01-04", periods=130).to_numpy()
    index = pd.DatetimeIndex((days[:, None] + (570 + np.arange(390)).astype("m8[m]")).ravel())
    steps = np.random.default_rng(3).standard_normal(len(index)) * 5e-4
    return pd.Series(100 * np.exp(steps.cumsum()), index)


@pytest.fixture(scope="session")
def table():
    """Curves with t shocks, whose volatility follows the mean of the curve before."""
    rng = np.random.default_rng(4)
    curves = rng.standard_normal((500, 6)).cumsum(axis=1) * np.sqrt(1 / rng.chisquare(8, (500, 1)))
    variance = 1.0
    for curve in curves:
        curve *= np.sqrt(variance)
        variance = 0.1 + 0.4 * curve.mean() ** 2 + 0.72 * variance
    return pd.DataFrame(curves, pd.bdate_range("2019-01-01", periods=500), TIMES)
