"""The marginal likelihood, against quadrature of a plain loop."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore:.*clustering:bayesgarch.FitWarning")
OMEGA = 0.04


def log_likelihood(returns, alpha, beta, start_from=None):
    squares = np.asarray(returns) ** 2
    first = OMEGA + (alpha + beta) * squares[:start_from].mean()
    variances = lfilter([1], [1, -beta], np.r_[first, OMEGA + alpha * squares[:-1]])
    return -0.5 * np.sum(np.log(2 * np.pi * variances) + squares / variances)


def quadrature(returns, alpha_prior, beta_prior, start_from=None):
    """Over the stationary triangle, on which the prior is scaled to a mass of 1."""
    nodes = (np.arange(160) + 0.5) / 160
    alpha, share = (each.ravel() for each in np.meshgrid(nodes, nodes))
    beta = share * (1 - alpha)
    weights = alpha_prior(alpha) + beta_prior(beta, alpha) + np.log(1 - alpha)
    heights = [log_likelihood(returns, a, b, start_from) for a, b in zip(alpha, beta, strict=True)]
    return logsumexp(weights + heights) - logsumexp(weights)


def default_beta(beta, alpha):
    return stats.beta.logpdf(beta, 8, 1.5, scale=1 - alpha)


def model(**options):
    return bg.GARCH(mean="zero", fixed={"omega": OMEGA}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_parameters_with_their_default_priors(r, seed):
    found = model().fit(r[-300:], seed=seed).log_marginal_likelihood()
    truth = quadrature(r[-300:], stats.beta(2, 10).logpdf, default_beta)
    assert abs(found.estimate - truth) < 4 * found.se < 0.05


def test_priors_that_the_bounds_cut_off(r):
    priors = {"alpha": "Normal(mu=0.3, sigma=0.3)", "beta": "Uniform(lower=0, upper=1)"}
    found = model(priors=priors).fit(r[-300:], seed=1).log_marginal_likelihood()
    truth = quadrature(r[-300:], stats.norm(0.3, 0.3).logpdf, lambda beta, alpha: 0)
    assert abs(found.estimate - truth) < 4 * found.se < 0.05


def test_one_parameter_beside_a_fixed_one_that_bounds_it(r):
    fit = bg.GARCH(mean="zero", fixed={"omega": OMEGA, "beta": 0.7}).fit(r[-300:], seed=1)
    alpha = 0.3 * (np.arange(500) + 0.5) / 500
    heights = [log_likelihood(r[-300:], each, 0.7) for each in alpha]
    truth = logsumexp(heights + stats.beta.logpdf(alpha / 0.3, 2, 10)) - np.log(500)
    assert fit.log_marginal_likelihood().estimate == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_an_update_adds_the_predictive_density_of_its_days(r):
    fit = model().fit(r[-300:-10], seed=1).update(r[-10:], refit=False)
    truth = quadrature(r[-300:], stats.beta(2, 10).logpdf, default_beta, start_from=290)
    assert fit.log_marginal_likelihood().estimate == pytest.approx(truth, abs=0.05)


def test_free_signs_count_twice():
    """With one component, the functional model is a GARCH of the score, with alpha = (λμ)²."""
    rng, variance, curves = np.random.default_rng(1), 1.0, []
    for shock in rng.standard_normal((300, 4)).cumsum(axis=1) / 2:
        curves.append(np.sqrt(variance) * shock)
        variance = 0.2 + 0.4 * curves[-1].mean() ** 2 + 0.6 * variance
    fixed = {"omega": 0.2, "beta": 0.6}
    options = {"components": 1, "innovations": "normal", "covariance": "brownian"}
    fit = bg.FunctionalGARCH(**options, fixed=fixed).fit(np.array(curves), seed=1)
    assert (fit.idata["posterior"]["lambda_1"] > 0).all()

    inputs = fit._posterior.inputs
    (close, score), mu = inputs.series, inputs.learned["mu_1"]
    level = np.mean((close - inputs.learned["close_mean"]) ** 2) / inputs.learned["close_variance"]
    shares, heights = (np.arange(400) + 0.5) / 400, []
    for weight in (2 * shares - 1) * np.sqrt(0.4) / mu:
        first = 0.2 + ((weight * mu) ** 2 + 0.6) * level
        variances = lfilter([1], [1, -0.6], np.r_[first, 0.2 + (weight * score[:-1]) ** 2])
        heights.append(stats.norm.logpdf(score, 0, mu * np.sqrt(variances)).sum())
    truth = logsumexp(heights + stats.beta.logpdf(shares, 3, 3)) - np.log(400)
    assert fit.log_marginal_likelihood().estimate == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_at_the_command_line(r, run, tmp_path):
    r[-300:].rename("return").to_csv(file := tmp_path / "r.csv")
    options = "--model", "garch", "--set", "mean=zero", "--fix", f"omega={OMEGA}", "--evidence"
    found = run("fit", file, *options, "--seed", 1, "--json")["log_marginal_likelihood"]
    truth = quadrature(r[-300:], stats.beta(2, 10).logpdf, default_beta)
    assert abs(found["estimate"] - truth) < 4 * found["se"]
    assert "Fit by NUTS" in run("fit", file, *options, "--method", "mle", status=2)[1]


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
def test_too_few_draws_are_refused(r):
    with pytest.raises(bg.InputError, match="too few"):
        model().fit(r, chains=1, draws=20, seed=1).log_marginal_likelihood()
