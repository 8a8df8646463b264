"""The default priors give series like markets, and stationarity is that of the published model."""

import numpy as np
import pytest

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


@pytest.mark.parametrize("name", ["realized-hygarch", "realized-hygarch-t", "realized-garch"])
def test_series_from_the_prior_look_like_markets(name, r):
    series = bg.model(name).simulate(500, paths=400, seed=1, like=r, realized=r**2 + 0.1)
    sizes = series.groupby("path")["returns"].std() / r.std()
    assert sizes.between(0.2, 10).mean() > 0.95


def test_stationarity_is_given_as_published_and_as_truncated(r):
    """At d = 0.3 the first 1,000 weights hold only nine tenths of their sum."""
    fixed = {"mu": 0, "omega": 0, "gamma": 0.3, "beta": 0.3, "d": 0.3, "delta": 1, "phi": 1.05}
    fixed |= {"xi": 0, "tau1": 0, "tau2": 0, "sigma_u": 0.5}
    fit = bg.model("realized-hygarch", fixed=fixed).fit(r, realized=r**2 + 0.1, method="mle")
    found = fit.derived()["estimate"]
    lost = np.prod(1 - 0.3 / np.arange(1, 1001))
    assert found["feedback"] == pytest.approx(1.05 * (1 - lost))
    assert found["feedback_untruncated"] == pytest.approx(1.05)
    probabilities = found.filter(like="probability").to_dict()
    assert list(probabilities.items()) == [
        ("probability_stationary", 0),
        ("probability_stationary_truncated", 1),
    ]
    assert "0.00 as published (|phi delta| < 1), and 1.00 with" in fit._sections(None)[0].text


@pytest.mark.slow
def test_intervals_hold_the_weak_feedback_of_sall_deme_and_diongue():
    """The series come from a plain loop, and say little about delta and phi."""
    from benchmarks.studies.realized import replication

    covered = [replication("normal", 3000, "nuts", seed)["covered"] for seed in range(4)]
    assert sum(each[name] for each in covered for name in ("delta", "phi")) >= 7
