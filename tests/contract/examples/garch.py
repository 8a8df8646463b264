"""Example data for the contract suite. Each family has a module like this one, under its name."""

import numpy as np
import pandas as pd

import bayesgarch as bg

# Combinations of parts that no recipe has. A module may also list DISTRIBUTIONS, with their shapes.
VARIANTS = {
    "arch-3": lambda: bg.GARCH(3, 0),
    "arma-gjr-2-3-ged": lambda: bg.GARCH(2, 3, volatility="gjr", ar=3, ma=1, innovations="ged"),
    "in-mean-egarch-2-2-skewt": lambda: bg.GARCH(
        2, 2, volatility="egarch", in_mean="log-variance", innovations="skewt"
    ),
    "in-mean-component-2-1": lambda: bg.GARCH(2, 1, volatility="component", in_mean="variance"),
    "nagarch-2-1-sged": lambda: bg.GARCH(2, 1, volatility="nagarch", innovations="sged"),
    "garch-nig": lambda: bg.GARCH(innovations="gh", stationary=False, mean="zero"),
}


def example(model, days, scale=1.0, changed_from=None):
    """The data and further keywords for `model.fit`: a path of GJR-t, from a plain loop.

    `scale` multiplies the observable. With `changed_from`, that day and all later ones differ.
    """
    shocks = np.random.default_rng(11).standard_t(6, days) * np.sqrt(4 / 6)
    if changed_from is not None:
        shocks[changed_from:] = -2.5 * shocks[changed_from:] - 0.5
    returns, variance = np.empty(days), 1.0
    for day, shock in enumerate(shocks):
        error = np.sqrt(variance) * shock
        returns[day] = 0.04 + error
        variance = 0.04 + (0.05 + 0.1 * (error < 0)) * error**2 + 0.86 * variance
    return pd.Series(scale * returns, pd.bdate_range("2015-01-01", periods=days)), {}
