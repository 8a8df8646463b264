import numpy as np
import pytest
from scipy import optimize, stats

from bayesgarch.evaluate import shortfall
from bayesgarch.evaluate.assessment import assess

RATE = 0.025


@pytest.mark.parametrize(("days", "amber", "red"), [(250, 5.6705, 9.8366), (252, 5.7049, 9.8833)])
def test_bounds_of_the_es_traffic_light(days, amber, red):
    def bound(tail):
        return optimize.brentq(lambda x: shortfall.severity_tail(x, days, RATE) - tail, 1, 15)

    assert [bound(0.05), bound(0.0001)] == pytest.approx([amber, red], abs=5e-5)


@pytest.mark.parametrize(
    ("severity", "zone"),
    [(0, "green"), (5.67, "green"), (5.671, "amber"), (9.836, "amber"), (9.837, "red")],
)
def test_zones_of_the_es_traffic_light(severity, zone):
    pit = np.append(np.full(12, RATE * (1 - severity / 12)), np.full(238, 0.5))
    outcome = shortfall.es_traffic_light(pit, RATE)
    assert (outcome.statistic, outcome.zone) == (pytest.approx(severity), zone)


@pytest.mark.parametrize("severity", [0.3, 12.0, 21.7])
def test_severity_tail_matches_scipys_irwin_hall(severity):
    counts = np.arange(1, 90)
    expected = stats.binom.pmf(counts, 1000, RATE) @ stats.irwinhall.sf(severity, counts)
    assert shortfall.severity_tail(severity, 1000, RATE) == pytest.approx(expected)


def test_es_tests_match_their_definitions_and_a_direct_simulation():
    rng = np.random.default_rng(1)
    distribution, scale = stats.t(6), rng.lognormal(0, 0.3, 300)
    var = scale * distribution.isf(RATE)
    es = scale * distribution.expect(lb=distribution.isf(RATE), conditional=True)
    returns = 1.1 * scale * distribution.rvs(300, random_state=rng)
    null_returns = scale * distribution.rvs((12_000, 300), random_state=rng)
    tests = assess(returns, var, es, level=1 - RATE, null_returns=null_returns).tests

    def hit_ratios(returns):
        return (returns / es)[returns + var < 0]

    observed = hit_ratios(returns)
    simulated = [hit_ratios(row) for row in null_returns]
    as_many = np.array([row for row in simulated if len(row) == len(observed)])
    t_test = stats.ttest_1samp(-observed, 1, alternative="greater")
    z1, z2 = observed.mean() + 1, observed.sum() / (300 * RATE) + 1
    tails = [
        np.mean(stats.ttest_1samp(-as_many, 1, axis=1).statistic >= t_test.statistic),
        np.mean(as_many.mean(axis=1) + 1 <= z1),
        np.mean([row.sum() / (300 * RATE) + 1 <= z2 for row in simulated]),
    ]
    found = tests.loc[["mcneil_frey", "acerbi_szekely_z1", "acerbi_szekely_z2"]]
    assert found["statistic"].tolist() == pytest.approx([t_test.statistic, z1, z2])
    assert found["p_value"].tolist() == pytest.approx(tails, abs=0.05)
    assert tests.loc["mcneil_frey", "asymptotic_p_value"] == pytest.approx(t_test.pvalue)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.t(8)])
def test_matched_tail_has_the_mean_and_spread_of_the_true_one(distribution):
    var = distribution.isf(RATE)
    es = distribution.expect(lb=var, conditional=True)
    spread = np.sqrt(
        distribution.expect(lambda loss: (loss / es - 1) ** 2, lb=var, conditional=True)
    )
    rng = np.random.default_rng(2)
    residuals = shortfall.matched_residuals(np.full(100, var), np.full(100, es), RATE, rng)
    assert residuals.min() >= var / es - 1
    assert residuals.mean() == pytest.approx(0, abs=4 * spread / np.sqrt(len(residuals)))
    assert residuals.std() == pytest.approx(spread, rel=0.04)
