import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

from bayesgarch.evaluate.shortfall import berkowitz, pit_histogram
from bayesgarch.evaluate.verdict import Simulation


@pytest.fixture
def simulation():
    return Simulation(np.random.default_rng(1), 199)


def test_berkowitz_matches_statsmodels(simulation):
    scores = simulation.rng.normal(0.1, 1.1, 300)
    ratio = 2 * (AutoReg(scores, 1).fit().llf - stats.norm.logpdf(scores[1:]).sum())
    outcome = berkowitz(stats.norm.cdf(scores), simulation)
    assert outcome.statistic == pytest.approx(ratio)
    assert outcome.p_value == pytest.approx(stats.chi2.sf(ratio, 3))


def test_berkowitz_p_values_are_uniform_in_a_short_sample(simulation):
    p_values = [berkowitz(simulation.rng.random(12), simulation).p_value for _ in range(500)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_berkowitz_copes_with_pits_at_the_ends_or_all_alike(simulation):
    outcome = berkowitz(np.append(simulation.rng.random(200), [0, 1]), simulation)
    assert np.isfinite(outcome.statistic)
    assert "2 of the PITs" in outcome.note
    assert berkowitz(np.full(50, 0.5), simulation).passed is None


def test_histogram_counts_every_day():
    counts = pit_histogram(np.array([0, 0.05, 0.3, 0.95, 1]))
    assert counts[counts > 0].to_dict() == {0.0: 2, 0.3: 1, 0.9: 2}
