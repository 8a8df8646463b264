import warnings

import matplotlib
import pytest

import bayesgarch as bg

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    """Before as well, since tests of other folders may have drawn in this process."""
    from matplotlib import pyplot

    pyplot.close("all")
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def returns(r):
    in_percent = r.copy()
    in_percent.attrs = {"unit": "percent"}
    return in_percent


@pytest.fixture(scope="session")
def fit(returns):
    return bg.model("garch-t").fit(returns, chains=2, draws=600, seed=1)


@pytest.fixture(scope="session")
def comparison(returns):
    models = {"_normal $1$": "garch", "<b>t</b>": "garch-t"}
    with warnings.catch_warnings(action="ignore"):
        return bg.compare(models, returns, method="mle", test_days=250, refit_every=250, seed=1)


@pytest.fixture(scope="session")
def backtest(comparison):
    return comparison.backtests["_normal $1$"]
