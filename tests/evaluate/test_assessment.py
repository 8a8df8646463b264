import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesgarch.evaluate.assessment import assess
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

ES_TESTS = ["mcneil_frey", "acerbi_szekely_z1", "acerbi_szekely_z2"]


def assess_normal(shocks, level, scale=1.0, **options):
    """Assess a normal forecast of `scale` times the shocks."""
    scale = np.broadcast_to(scale, len(shocks))
    quantile = stats.norm.ppf(level)
    return assess(
        scale * shocks,
        scale * quantile,
        scale * stats.norm.pdf(quantile) / (1 - level),
        level=level,
        pit=stats.norm.cdf(shocks),
        log_score=stats.norm.logpdf(shocks) - np.log(scale),
        **options,
    )


def noise(days, seed=1):
    return np.random.default_rng(seed).standard_normal(days)


def overlapping(days, horizon, seed):
    return np.convolve(noise(days + horizon - 1, seed), np.ones(horizon), "valid") / horizon**0.5


@pytest.mark.slow
def test_right_forecasts_are_rejected_at_about_the_nominal_rate():
    runs, scale = 200, np.exp(0.3 * noise(400, seed=1000))
    failures = sum(
        ~assess_normal(noise(400, seed), 0.95, scale, seed=seed).tests["passed"]
        for seed in range(runs)
    )
    fewest, most = stats.binom.interval(0.998, runs, 0.05)
    assert (failures <= most).all(), failures
    # At 95% a hit on the very first day has a chance of 5%, so no wait is too short to pass.
    assert (failures.drop("first_failure") >= fewest).all(), failures


def test_es_tests_reject_a_normal_model_of_t_data():
    shocks = np.random.default_rng(2).standard_t(5, 2500) * np.sqrt(3 / 5)
    result = assess_normal(shocks, 0.99)
    assert (result.tests.loc[ES_TESTS, "p_value"] < 0.01).all()
    assert result.es_traffic_light != "green"
    assert not result.passed
    assert "mcneil_frey" in result.failed_gate


@pytest.mark.parametrize("hit_days", [[], [40], [0], [99], [98, 99], list(range(100))])
def test_every_test_has_a_value_or_a_reason(hit_days):
    shocks = noise(100).clip(-2, 2)
    shocks[hit_days] = -3 - 0.01 * np.arange(len(hit_days))
    result = assess_normal(shocks, 0.99)
    tests = result.tests
    without = tests.index[tests["passed"].isna()]
    assert result.hits == len(hit_days)
    assert list(without) == ES_TESTS[: max(0, 2 - len(hit_days))]
    assert tests.loc[without, "verdict"].str.match("No value: .*exceedance").all()
    assert tests.drop(without)["p_value"].between(0, 1).all()
    assert np.isfinite(tests.drop(without)["statistic"]).all()


def test_five_thousand_days_at_95_percent():
    result = assess_normal(noise(5000), 0.95)
    assert result.tests["p_value"].between(0, 1).all()
    assert result.expected_hits == 250
    assert result.pit_histogram.sum() == 5000


def test_var_alone_is_enough():
    result = assess(noise(250).tolist(), [2.33] * 250, level=0.99)
    assert set(result.tests.loc[ES_TESTS, "verdict"]) == {"No value: no ES was given."}
    assert result.tests.loc["berkowitz", "verdict"] == "No value: no PIT was given."
    assert (result.es_traffic_light, result.pit_histogram, result.passed) == (None, None, True)
    assert "fz0" not in result.losses


def test_units_change_no_test_and_the_seed_fixes_them():
    scale = np.exp(0.3 * noise(300, seed=2))
    percent, tiny = (assess_normal(noise(300), 0.975, scale * unit) for unit in (1, 1e-4))
    pd.testing.assert_frame_equal(percent.tests, tiny.tests)
    assert not percent.tests.equals(assess_normal(noise(300), 0.975, scale, seed=5).tests)


@pytest.mark.slow
def test_overlap_is_not_taken_for_a_fault():
    shocks = [overlapping(600, 5, seed) for seed in range(20)]
    failures = sum(~assess_normal(each, 0.95, horizon=5).tests["passed"] for each in shocks)
    assert failures.max() <= stats.binom.ppf(0.999, 20, 0.05)
    assert not assess_normal(shocks[0], 0.95).tests.loc["independence", "passed"]
    assert assess_normal(1.8 * shocks[0], 0.95, horizon=5).traffic_light == "red"


def test_overlapping_p_values_are_the_bonferroni_bound_of_the_subseries():
    shocks = 1.2 * overlapping(600, 3, seed=1)
    exact = ["kupiec", "independence", "traffic_light", "es_traffic_light", "berkowitz"]
    parts = [assess_normal(shocks[start::3], 0.95).tests["p_value"][exact] for start in range(3)]
    found = assess_normal(shocks, 0.95, horizon=3).tests["p_value"][exact]
    np.testing.assert_allclose(found, np.minimum(1, 3 * np.min(parts, axis=0)))


def test_too_few_periods_give_losses_but_no_test():
    result = assess_normal(noise(40), 0.99, horizon=10)
    assert result.tests["verdict"].str.contains("fewer than 5 periods").all()
    assert (result.traffic_light, result.passed) == (None, False)
    assert result.losses.notna().all()


@pytest.mark.parametrize(("rows", "matched"), [(None, True), (100, True), (2000, False)])
def test_the_verdict_says_when_the_tail_was_assumed(rows, matched):
    null = rows and noise(rows * 20).reshape(rows, 20)
    tests = assess_normal(noise(20), 0.99, null_returns=null).tests
    assert ("matched" in tests.loc["acerbi_szekely_z2", "verdict"]) == matched


def test_unusable_null_returns_and_horizons_are_reported():
    returns = pd.Series(noise(200), pd.bdate_range("2020-01-01", periods=200))
    var, es, null = np.full(200, 1.64), np.full(200, 2.06), noise(200 * 150).reshape(150, 200)
    good = {"returns": returns, "var": var, "es": es, "level": 0.95, "null_returns": null}
    for change, message in [
        ({"es": None}, "Give es too"),
        ({"null_returns": null.T}, "column for each of the 200"),
        ({"null_returns": null[:10]}, "at least 100"),
        ({"null_returns": null * np.nan}, "not finite"),
        ({"returns": returns[::-1]}, "oldest first"),
        ({"horizon": 0}, "whole number"),
        ({"horizon": 2.5}, "whole number"),
    ]:
        with pytest.raises(InputError, match=message):
            assess(**good | change)
    with pytest.warns(DataWarning, match="0.00% of null_returns"):
        assess(**good | {"null_returns": null / 100})


def test_json_is_strict_and_the_text_has_every_verdict():
    result = assess([0.5, -1], [2, 2], level=0.99, pit=[0.7, 0.2], log_score=[-1, -np.inf])
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["tests"]["kupiec"]["passed"] is True
    assert plain["tests"]["mcneil_frey"]["p_value"] is None
    assert plain["losses"]["negative_log_score"] is None
    assert plain["pit_histogram"]["0.7"] == 1
    assert all(verdict in repr(result) for verdict in result.tests["verdict"])
