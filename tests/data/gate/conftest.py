import pytest

import bayesgarch as bg
from tests.data.gate.known import VALUES


@pytest.fixture(scope="session")
def known():
    """A GJR model with nothing to estimate, so that hundreds of fits take no time."""
    return bg.model("gjr-t", fixed=VALUES)


@pytest.fixture(scope="session")
def spx():
    """The closes of the S&P 500 from the last day of 2014 to the last of 2018."""
    from arch.data import sp500

    return sp500.load()["Adj Close"]["2014-12-31":].rename("close").rename_axis("date")
