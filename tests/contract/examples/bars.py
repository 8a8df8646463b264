import numpy as np
import pandas as pd

import bayesgarch as bg

VARIANTS = {"bar-garch-implied": lambda: bg.model("bar-garch", uses=("implied",), mean="zero")}


def market(days, seed=12, changed_from=None):
    """Bars of a Brownian motion whose log variance is an AR(1), and a noisy quote of tomorrow's."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((max(days, 1000), 43))[:days]
    if changed_from is not None:
        shocks[changed_from:] = -2 * shocks[changed_from:] - 0.1
    log_variance = np.zeros(days + 1)
    for day in range(days):
        leverage = shocks[day, 3:].sum() / np.sqrt(40)
        log_variance[day + 1] = 0.97 * log_variance[day] + 0.15 * shocks[day, 0] - 0.1 * leverage
    volatility = np.exp(log_variance / 2)
    nights = 0.5 * volatility[:-1] * shocks[:, 1] * np.where(np.arange(days) % 65 == 20, 5, 1)
    paths = (
        volatility[:-1, None] * np.c_[np.zeros(days), shocks[:, 3:]].cumsum(axis=1) / np.sqrt(40)
    )
    opens = np.cumsum(nights + np.r_[0, paths[:-1, -1]])
    moves = {"open": 0, "high": paths.max(axis=1), "low": paths.min(axis=1), "close": paths[:, -1]}
    index = pd.bdate_range("2015-01-01", periods=days, name="date")
    bars = pd.DataFrame({x: 50 * np.exp((opens + each) / 100) for x, each in moves.items()}, index)
    return bars, pd.Series(18 * volatility[1:] * np.exp(0.1 * shocks[:, 2]), index)


def example(model, days, scale=1.0, changed_from=None):
    bars, implied = market(days + 1, changed_from=changed_from and changed_from + 1)
    bars.iloc[[7, 40], 1] = np.nan
    returns = scale * 100 * np.log(bars["close"]).diff()[1:]
    if model.uses == ("implied",):
        return returns, {"implied": implied.drop(implied.index[30])}
    return returns, {"bars": bars}
