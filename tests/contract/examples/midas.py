import numpy as np
import pandas as pd

from tests.contract.examples import garch


def example(model, days, scale=1.0, changed_from=None):
    """The classical family's example, with a weekly regressor that begins two years before it."""
    returns, _ = garch.example(model, days, scale, changed_from)
    weeks = pd.date_range("2013-01-04", returns.index[-1] + pd.Timedelta(days=6), freq="W-FRI")
    noise = np.random.default_rng(13).standard_normal(len(weeks))
    regressor = pd.Series(np.sin(np.arange(len(weeks)) / 9) + 0.3 * noise, weeks, name="stress")
    if changed_from is not None:
        regressor[returns.index[changed_from] :] += 3
    return returns, {"exog": regressor}
