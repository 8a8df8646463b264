import numpy as np
import pandas as pd

import bayesgarch as bg
from tests.contract.examples import garch

VARIANTS = {
    "realized-hygarch-2-d-2": lambda: bg.RealizedHYGARCH(2, 2, lags=50, mean="zero"),
    "realized-garch-2-3": lambda: bg.model("realized-garch", p=2, q=3, innovations="t"),
}


def example(model, days, scale=1.0, changed_from=None):
    """A path of Realized GARCH(1,1). The measure keeps its units whatever the `scale`."""
    if "realized" not in model.further_data:
        return garch.example(model, days, scale, changed_from)
    z, u = np.random.default_rng(12).standard_normal((2, 1000))[:, :days]
    if changed_from is not None:
        z[changed_from:], u[changed_from:] = -2 * z[changed_from:] - 0.5, u[changed_from:] + 1
    returns, log_measure, log_variance = np.empty(days), np.empty(days), 0.0
    for day in range(days):
        returns[day] = 0.04 + np.exp(log_variance / 2) * z[day]
        log_measure[day] = (
            -0.2 + log_variance - 0.1 * z[day] + 0.08 * (z[day] ** 2 - 1) + 0.4 * u[day]
        )
        log_variance = 0.08 + 0.55 * log_variance + 0.42 * log_measure[day]
    index = pd.bdate_range("2015-01-01", periods=days)
    return pd.Series(scale * returns, index), {"realized": pd.Series(np.exp(log_measure), index)}
