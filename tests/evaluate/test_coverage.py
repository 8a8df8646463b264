from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bayesgarch.evaluate import coverage
from bayesgarch.evaluate.verdict import Simulation


def hits_on(days, *hit_days):
    hits = np.zeros(days, dtype=bool)
    hits[list(hit_days)] = True
    return hits


def binomial_ratio(hits, rate):
    best = stats.bernoulli.logpmf(hits, hits.mean()).sum()
    return 2 * (best - stats.bernoulli.logpmf(hits, rate).sum())


def g_test(hits):
    """Christoffersen's ratio is the G statistic of yesterday against today."""
    table = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    return stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic


def regression_statistic(hits, var, rate):
    excess = hits - rate
    lags = [excess[4 - lag : -lag] for lag in range(1, 5)]
    regressors = np.column_stack([np.ones(len(var) - 4), var[4:], *lags])
    fitted = regressors @ np.linalg.lstsq(regressors, excess[4:])[0]
    return fitted @ fitted / (rate * (1 - rate))


@pytest.mark.parametrize(("days", "rate"), [(250, 0.025), (5000, 0.05), (50_000, 0.05)])
def test_ratios_match_scipy_also_where_a_product_of_likelihoods_underflows(days, rate):
    hits = np.random.default_rng(1).random(days) < rate
    joint = coverage.conditional_coverage(hits, rate)
    assert coverage.kupiec(hits, rate).statistic == pytest.approx(binomial_ratio(hits, rate))
    assert coverage.independence(hits).statistic == pytest.approx(g_test(hits))
    assert joint.statistic == pytest.approx(binomial_ratio(hits, rate) + g_test(hits))
    assert joint.asymptotic_p_value == pytest.approx(stats.chi2.sf(joint.statistic, 2))


@pytest.fixture(scope="module")
def every_week():
    sequences = np.array(list(product([False, True], repeat=7)))
    return sequences, np.array([g_test(hits) for hits in sequences])


@pytest.mark.parametrize("hit_days", [(), (0,), (6,), (2, 3), (0, 2, 4, 6), (4, 5, 6), range(7)])
def test_exact_p_values_match_a_count_of_every_sequence(every_week, hit_days):
    sequences, markov = every_week
    hits, rate = hits_on(7, *hit_days), 0.2
    binomial = np.array([binomial_ratio(each, rate) for each in sequences])

    def tail(null, outcome, rate):
        chances = stats.bernoulli.pmf(sequences, rate).prod(axis=1)
        return chances[null >= outcome.statistic - 1e-9].sum()

    for null, outcome, null_rate in [
        (binomial, coverage.kupiec(hits, rate), rate),
        (markov, coverage.independence(hits), hits.mean()),
        (binomial + markov, coverage.conditional_coverage(hits, rate), rate),
    ]:
        assert outcome.p_value == pytest.approx(tail(null, outcome, null_rate), abs=1e-10)


@pytest.mark.parametrize("wait", [1, 3, 100, 600])
def test_first_failure_matches_the_geometric_distribution(wait):
    waits = np.arange(1, 5000)
    with np.errstate(divide="ignore"):
        ratios = 2 * (stats.geom.logpmf(waits, 1 / waits) - stats.geom.logpmf(waits, 0.01))
    outcome = coverage.first_failure(hits_on(5000, wait - 1), 0.01)
    assert outcome.statistic == pytest.approx(ratios[wait - 1], abs=1e-9)
    tail = stats.geom.pmf(waits, 0.01)[ratios >= ratios[wait - 1]].sum()
    assert outcome.p_value == pytest.approx(tail)


def test_first_failure_without_a_hit_fails_only_a_long_wait():
    assert coverage.first_failure(hits_on(100), 0.01).passed
    assert not coverage.first_failure(hits_on(1000), 0.01).passed


def test_too_many_hits_are_not_taken_for_clusters():
    hits = np.random.default_rng(2).random(1000) < 0.1
    assert "too many" in coverage.kupiec(hits, 0.01).verdict("")
    assert coverage.independence(hits).passed
    assert "clusters" in coverage.independence(hits_on(1000, *range(10))).verdict("")


@pytest.mark.parametrize("hit_days", [(), (99,), (10, 11, 50, 53), range(100)])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_dynamic_quantile_matches_least_squares(hit_days, spread):
    rng = np.random.default_rng(3)
    hits, var = hits_on(100, *hit_days), rng.lognormal(0.5, spread, 100)
    outcome = coverage.dynamic_quantile(hits, var, 0.05, Simulation(rng, 99))
    assert outcome.statistic == pytest.approx(regression_statistic(hits, var, 0.05))


def test_dynamic_quantile_p_values_match_a_plain_simulation_and_a_wald_test():
    rng = np.random.default_rng(4)
    hits, var = rng.random(200) < 0.05, rng.lognormal(0, 0.3, 200)
    outcome = coverage.dynamic_quantile(hits, var, 0.05, Simulation(rng, 9999))
    null = np.array([regression_statistic(rng.random(200) < 0.05, var, 0.05) for _ in range(3000)])
    assert outcome.p_value == pytest.approx(np.mean(null >= outcome.statistic), abs=0.03)
    lags = sm.tsa.lagmat(hits * 1.0, 4, trim="both")
    fit = sm.OLS(hits[4:] - 0.05, sm.add_constant(np.column_stack([lags, var[4:]]))).fit()
    wald = fit.wald_test(np.eye(6), cov_p=fit.cov_params(scale=0.0475), use_f=False, scalar=True)
    assert outcome.asymptotic_p_value == pytest.approx(wald.pvalue)


@pytest.mark.parametrize(("rate", "amber", "red"), [(0.01, 5, 10), (0.025, 11, 17)])
def test_basel_zones_for_250_days(rate, amber, red):
    zones = [coverage.traffic_light(hits_on(250, *range(n)), rate).zone for n in range(20)]
    assert zones == ["green"] * amber + ["amber"] * (red - amber) + ["red"] * (20 - red)


def test_no_hit_is_green_however_few_the_days():
    assert coverage.traffic_light(hits_on(3), 0.01).zone == "green"
