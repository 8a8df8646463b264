import pytest

import bayesgarch as bg

KNOWN = {"mu": 0.03, "omega": 0.04, "alpha": 0.02, "gamma": 0.2, "beta": 0.83, "nu": 5.0}


def known(series, **options):
    return bg.model("gjr-t", fixed=KNOWN).fit(
        series, method="mle", seed=1, **{"input": "percent"} | options
    )


@pytest.fixture(scope="session")
def held(r):
    """A fit whose parameters are all given, so that a plain loop can follow it."""
    return known(r)


@pytest.fixture(scope="session")
def posterior(r):
    return bg.model("gjr-t").fit(r, input="percent", method="importance", draws=500, seed=1)


@pytest.fixture
def file(r, tmp_path):
    r.rename("=1+1").rename_axis("date").to_csv(path := tmp_path / "returns.csv")
    return path
