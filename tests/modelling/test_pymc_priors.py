"""Priors as PyMC users write them, and what a prior means in the data's units."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg

INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")
WRITTEN = {
    "Beta": {"alpha": 2, "beta": 7.3},
    "Cauchy": {"alpha": -0.1, "beta": 0.7},
    "Exponential": {"lam": 3},
    "Gamma": {"alpha": 4, "beta": 0.3},
    "HalfCauchy": {"beta": 0.7},
    "HalfNormal": {"sigma": 0.7},
    "HalfStudentT": {"nu": 3, "sigma": 0.7},
    "InverseGamma": {"alpha": 3, "beta": 0.7},
    "Laplace": {"mu": 0.1, "b": 0.7},
    "Logistic": {"mu": 0.1, "s": 0.7},
    "LogNormal": {"mu": -1.1, "sigma": 0.7},
    "Normal": {"mu": 0.1, "sigma": 0.7},
    "StudentT": {"nu": 3, "mu": 0.1, "sigma": 0.7},
    "Triangular": {"lower": -0.1, "c": 0.2, "upper": 0.7},
    "TruncatedNormal": {"mu": 0.1, "sigma": 0.7, "lower": -0.2},
    "Uniform": {"lower": -0.1, "upper": 0.7},
    "Weibull": {"alpha": 1.3, "beta": 0.7},
}


def read(prior, name="mu"):
    return bg.GARCH(innovations="t", priors={name: prior}).priors[name]


@pytest.mark.parametrize("kind", WRITTEN)
def test_a_distribution_becomes_the_same_prior_as_data(kind):
    prior = read(getattr(pm, kind).dist(**WRITTEN[kind]))
    assert prior == bg.Prior(kind, **WRITTEN[kind])


@pytest.mark.parametrize("kind", ["Normal", "TruncatedNormal"])
def test_the_graph_draws_from_the_prior_within_the_bounds(kind, r):
    graph = bg.GARCH(priors={"alpha": bg.Prior(kind, **WRITTEN[kind])}).build(r[:60])
    drawn = pm.draw(graph["alpha"], 300, random_seed=1, mode=INTERPRETER)
    assert stats.kstest(drawn, stats.truncnorm(-1 / 7, 9 / 7, 0.1, 0.7).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.Gamma.dist(mu=8, sigma=3),
        lambda: pm.Normal.dist(0.1, tau=3),
        lambda: pm.Beta.dist(mu=0.2, sigma=0.1),
        lambda: pm.Exponential.dist(scale=3),
        lambda: pm.Truncated.dist(pm.Normal.dist(0, 1), upper=1),
    ],
)
def test_other_spellings_keep_their_density(make):
    with pm.Model():
        stored = read(make()).create_variable("x")
    densities = (pm.logp(each, [0.1, 0.6]).eval(mode=INTERPRETER) for each in (stored, make()))
    assert_allclose(*densities, rtol=1e-5)


def test_it_is_saved_with_the_fit(r, tmp_path):
    fit = bg.model("garch-t", priors={"nu": pm.Gamma.dist(alpha=4, beta=0.5)}).fit(r, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.model == bg.model("garch-t", priors={"nu": "Gamma(alpha=4, beta=0.5)"})
    nu = loaded.idata["posterior"]["nu"]
    assert_allclose(loaded.idata["log_prior"]["nu"], stats.gamma.logpdf(nu, 4, scale=2))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pm.Poisson.dist(3), "'mu' cannot be stored"),
        (lambda: 2 + pm.Gamma.dist(2, 1), "'mu' cannot be stored"),
        (lambda: pm.Normal.dist([0, 1], 1), "'mu' cannot be stored"),
        (lambda: pm.Normal.dist(pm.Normal.dist(), 1), "arguments are random"),
        (lambda: pm.Gamma.dist(2, 0), "wrong arguments"),
        (lambda: "Normal(mu={[]:1})", "Cannot read the prior for 'mu'"),
        (lambda: f"Normal(mu={10**400})", "ordinary size"),
        (lambda: "Normal(mu=1e999)", "mu is inf"),
    ],
)
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning")
def test_what_cannot_be_stored_is_refused(make, words):
    with pytest.raises(bg.InputError, match=words):
        read(make())


def test_a_fixed_value_past_all_floats_is_refused():
    with pytest.raises(bg.InputError, match="finite number"):
        bg.GARCH(fixed={"mu": 10**400})


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("nu", "Uniform(lower=0, upper=1.5)"),
        ("alpha", "Normal(mu=-5, sigma=0.1)"),
        ("beta", "Normal(mu=90, sigma=5)"),
    ],
)
def test_a_prior_without_mass_in_the_bounds_is_refused(r, name, prior):
    model = bg.model("garch-t", priors={name: prior})
    for use in (model.fit, model.build, model.prior_summary):
        with pytest.raises(bg.InputError, match=f"{name}.*bounds|bounds of {name}"):
            use(r)


def test_the_summary_is_in_the_units_of_the_data(r):
    model = bg.model("garch-t", priors={"nu": pm.Gamma.dist(alpha=2, beta=0.5)})
    table = model.prior_summary(like=r / 100)
    assert list(table.index) == ["mu", "omega", "alpha", "beta", "nu"]
    mu, nu = stats.norm(0, 0.25 * r.std() / 100), stats.gamma(2, scale=2)
    assert_allclose(table.loc["mu", ["lower", "upper"]].astype(float), mu.interval(0.9), rtol=0.03)
    assert table.loc["alpha", "mean"] == pytest.approx(2 / 12, rel=0.01)
    assert table.loc["beta", "mean"] == pytest.approx(10 / 12 * 8 / 9.5, rel=0.01)
    assert table.loc["nu", "mean"] == pytest.approx(nu.expect(lb=2, conditional=True), rel=0.01)
    assert table.loc["nu", "prior"] == "Gamma(alpha=2, beta=0.5), cut off below 2"
    assert table.loc["beta", "prior"].endswith("from 0 to 1 − alpha")


def test_the_summary_signs_the_lower_end_of_a_long_symmetric_range():
    table = bg.FunctionalGARCH(components=2).prior_summary()
    assert table.loc["lambda_2", "prior"].endswith("from −f(lambda_1) to f(lambda_1)")


def test_the_summary_names_what_is_fixed_and_a_mean_that_does_not_exist():
    table = bg.model(
        "igarch", priors={"mu": "Cauchy(alpha=0, beta=1)"}, fixed={"omega": 0.1}
    ).prior_summary()
    assert list(table.loc[["omega", "beta"], "prior"]) == ["fixed at 0.1", "equal to 1 − alpha"]
    assert np.isnan(table.loc["mu", "mean"])
