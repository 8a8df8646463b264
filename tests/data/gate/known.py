"""The VaR of a GJR model with given parameters, by a plain loop."""

import numpy as np
from scipy import stats

VALUES = {"mu": 0.0, "omega": 0.03, "alpha": 0.02, "gamma": 0.2, "beta": 0.8, "nu": 6.0}


def plain_var(returns):
    """At 99%, for the next day. After 150 days the start has no weight left."""
    variance, p = 1.0, VALUES
    for value in np.asarray(returns):
        news = (p["alpha"] + p["gamma"] * (value < 0)) * value**2
        variance = p["omega"] + news + p["beta"] * variance
    return np.sqrt(variance * (p["nu"] - 2) / p["nu"]) * stats.t.ppf(0.99, p["nu"])


def log_returns(prices):
    return (100 * np.log(prices / prices.shift(1)))[1:]


def var_of(fit):
    return fit.risk(0.99, 1)["var"][0]
