"""Log-ACD and the generalised gamma distribution, against SciPy and plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.families.mem.distributions import POSITIVE_DISTRIBUTIONS

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
TRUTH = {"omega": 0.25, "alpha": 0.25, "beta": 0.65, "shape": 0.6, "kappa": 3.0}
PEERS = {
    "exponential": (stats.expon, (), {}),
    "weibull": (stats.weibull_min, (0.8,), {"shape": 0.8}),
    "gamma": (stats.gamma, (2.5,), {"shape": 2.5}),
    "gengamma": (stats.gengamma, (3.0, 0.6), {"shape": 0.6, "kappa": 3.0}),
    "burr": (stats.burr12, (1.5, 3.0), {"shape": 1.5, "nu": 4.5}),
}


def with_mean_1(name):
    kind, arguments, _ = PEERS[name]
    return kind(*arguments, scale=1 / kind(*arguments).mean())


def following(mean, value):
    return np.exp(0.25 + 0.25 * np.log(value) + 0.65 * np.log(mean))


@pytest.fixture(scope="module")
def durations():
    values, mean = with_mean_1("gengamma").rvs(3000, 1), 3.0
    for step in range(len(values)):
        values[step] *= mean
        mean = following(mean, values[step])
    return values


def test_likelihood_and_forecasts_match_a_plain_loop(durations):
    errors, mean, total = with_mean_1("gengamma"), durations.mean(), 0
    for value in durations[:300]:
        total += errors.logpdf(value / mean) - np.log(mean)
        mean = following(mean, value)
    options = {"innovations": "gengamma", "first_mean": durations.mean(), "fixed": TRUTH}
    fit = bg.model("log-acd", **options).fit(durations[:300], method="mle")
    assert fit.log_likelihood == pytest.approx(total)
    assert fit.risk(0.99, 1)["var"][0] == pytest.approx(mean * errors.ppf(0.99))

    means, expected = np.full(400_000, mean), []
    for step in range(8):
        expected.append(means.mean())
        means = following(means, means * errors.rvs(len(means), step))
    assert_allclose(fit.forecast(8, paths=1000)["mean"], expected, rtol=0.004)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("power", [-0.2, 0.3])
def test_the_moments_of_any_power_are_those_of_quadrature(name, power):
    expected = np.log(with_mean_1(name).expect(lambda z: z**power))
    assert POSITIVE_DISTRIBUTIONS[name].log_moment(power, **PEERS[name][2]) == pytest.approx(
        expected, 1e-5
    )


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_the_truth_is_recovered(durations, method):
    fit = bg.model("log-acd", innovations="gengamma").fit(durations, method=method, seed=1)
    table = fit.summary().loc[list(TRUTH)]
    assert fit.converged
    assert (abs(table["estimate"] - list(TRUTH.values())) < 3 * table["se"]).all()


def test_a_zero_is_refused_since_it_has_no_logarithm(durations):
    for name in ("log-acd", "semi-log-acd"):
        with pytest.raises(bg.InputError, match="Log-ACD takes their logarithms"):
            bg.model(name).fit(np.r_[durations, 0.0], method="mle")
