import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats

from bayesgarch.support.pareto import smoothed_weights


@pytest.mark.parametrize("count", [40, 225, 4000])
@pytest.mark.parametrize("spread", [0.1, 1, 4])
def test_smoothing_matches_arviz(count, spread):
    log_weights = spread * np.random.default_rng(count).standard_normal(count)
    expected, expected_k = array_stats.psislw(-log_weights)
    weights, k = smoothed_weights(log_weights - 5000)
    assert_allclose(weights, np.exp(expected), rtol=1e-8)
    assert k == pytest.approx(expected_k, abs=1e-8)


@pytest.mark.parametrize("k", [-0.3, 0.2, 0.9])
def test_the_shape_of_a_known_tail_is_found(k):
    weights = stats.genpareto(k).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert smoothed_weights(np.log(weights))[1] == pytest.approx(k, abs=0.03)


@pytest.mark.parametrize(
    "log_weights", [np.full(100, -np.inf), np.r_[0.0, np.full(99, np.nan)], np.arange(9.0)]
)
def test_weights_with_no_tail_to_fit_are_never_called_good(log_weights):
    weights, k = smoothed_weights(log_weights)
    assert (weights.sum(), k) == (pytest.approx(1), np.inf)
