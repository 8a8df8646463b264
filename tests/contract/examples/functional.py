"""Example curves for the contract suite."""

import numpy as np
import pandas as pd

import bayesgarch as bg

TIMES = ["12:00", "14:00", "16:00"]
VARIANTS = {
    "functional-sobolev-brownian": lambda: bg.FunctionalGARCH(
        components=2, inner_product="sobolev", covariance="brownian", innovations="normal"
    ),
    "rho-max": lambda: bg.model("rho-garch", rho="max"),
    "pointwise-2-2": lambda: bg.model("pointwise-garch", p=2, q=2),
}


def example(model, days, scale=1.0, changed_from=None):
    """Brownian curves with a t scale, whose volatility follows the mean of the curve before."""
    rng, times = np.random.default_rng(12), list(getattr(model, "rules", TIMES))
    shocks = rng.standard_normal((days, len(times))).cumsum(axis=1) / np.sqrt(len(times))
    shocks *= np.sqrt(5 / rng.chisquare(7, (days, 1)))
    if changed_from is not None:
        shocks[changed_from:] = -2.5 * shocks[changed_from:] - 0.5
    curves, variance = np.empty_like(shocks), 1.0
    for day, shock in enumerate(shocks):
        curves[day] = np.sqrt(variance) * shock
        variance = 0.08 + 0.3 * curves[day].mean() ** 2 + 0.76 * variance
    return pd.DataFrame(scale * curves, pd.bdate_range("2015-01-01", periods=days), times), {}
