import numpy as np
import pytest

import bayesgarch as bg
from tests.batch.conftest import make_returns, prices, returns
from tests.portfolios.loops import Market, one_factor

__all__ = ["make_returns", "prices", "returns"]

DYNAMICS = {"a": 0.06, "b": 0.9, "nu": 6.0}
MARGIN = {"mu": 0.03, "omega": 0.1, "alpha": 0.12, "beta": 0.8}


def market(assets, **changes):
    return Market(one_factor(np.linspace(0.5, 0.85, assets)), **DYNAMICS | MARGIN | changes)


def true_fits(table):
    """With the market's own parameters, so that nothing is estimated."""
    model = bg.model("garch-t", fixed=MARGIN | {"nu": DYNAMICS["nu"]})
    return {x: model.fit(table[x].dropna(), input="percent", method="mle", seed=1) for x in table}


def joined(fits, dependence="dcc", **options):
    return bg.portfolio(fits, dict.fromkeys(fits, 1.0), dependence=dependence, **options)


@pytest.fixture(scope="session")
def moving():
    """Returns of eight assets whose correlations move."""
    return market(8).history(np.random.default_rng(3), 900)


@pytest.fixture(scope="session")
def eight(moving):
    return true_fits(moving)


@pytest.fixture(scope="session")
def three(eight):
    return {name: eight[name] for name in ("S000", "S004", "S007")}
