"""Draws that users make in PyMC become fits, and those of something else are refused."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgarch as bg

INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")
QUIET = {"chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("own draws")]


@pytest.fixture(scope="module")
def fit(r):
    return bg.model("gjr-t").fit(r, seed=1)


@pytest.fixture(scope="module")
def assets(sp500):
    return {"early": sp500[:400], "late": sp500[-300:]}


@pytest.fixture(scope="module")
def hierarchy(assets):
    with pm.Model():
        centre = pm.Normal("centre", 1.5, 0.5)
        nu = 2 + pm.LogNormal("excess", centre, 0.5, shape=2)
        for at, (name, returns) in enumerate(assets.items()):
            bg.model("garch-t").build(returns, name=name, parameters={"nu": nu[at]})
        return pm.sample(600, tune=400, target_accept=0.95, **QUIET)


def test_plain_sampling_of_the_functional_graph_converges_to_the_fit(shared_data):
    """On these curves no weight is near 0, so a chain that starts with a wrong sign is trapped."""
    model = bg.model("functional-garch")
    with warnings.catch_warnings(action="ignore", category=bg.DataWarning):
        curves = bg.Curves.read(shared_data / "sp500_cfd_1min_session_2018_2019.csv.gz")
    with model.build(curves):
        idata = pm.sample(600, tune=400, **QUIET)
    own, ours = model.from_posterior(idata, curves), model.fit(curves, seed=1).summary()
    assert own.converged
    for name, row in ours.iterrows():  # as PyMC gave them, before any folding of ours
        draws = idata["posterior"][name]
        assert abs(draws.mean() - row["estimate"]) < 0.15 * row["se"]
        assert float(draws.std()) == pytest.approx(row["se"], rel=0.15)


def test_a_part_of_a_hierarchy_is_a_whole_fit(hierarchy, assets, tmp_path):
    fit = bg.model("garch-t").from_posterior(hierarchy, assets["late"], name="late", seed=1)
    assert fit.converged
    assert "from your own draws" in repr(fit)
    assert_allclose(fit.idata["posterior"]["nu"], 2 + hierarchy["posterior"]["excess"][..., 1])
    assert_allclose(fit.idata["posterior"]["beta"], hierarchy["posterior"]["late::beta"])
    fit.save(tmp_path / "late.nc")
    loaded = bg.load(tmp_path / "late.nc")
    assert loaded.risk().equals(fit.risk())
    bg.write_report(loaded, tmp_path / "late.html")
    assert "Volatility" in (tmp_path / "late.html").read_text()

    assert "prior" not in loaded.idata.children
    for call in (loaded.log_marginal_likelihood, loaded.prior_sensitivity):
        with pytest.raises(bg.InputError, match="prior of nu belongs to your larger"):
            call()
    with pytest.warns(bg.FitWarning, match="nu no longer come"):
        loaded.update(pd.Series({"2019-01-02": 0.5}), refit=True)


@pytest.mark.parametrize(
    ("name", "words"),
    [("", "one of: early, late"), ("lat", "no part named 'lat'"), ("early", "400 days of returns")],
)
def test_the_wrong_part_is_refused(hierarchy, assets, name, words):
    with pytest.raises(bg.InputError, match=words):
        bg.model("garch-t").from_posterior(hierarchy, assets["late"], name=name)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (bg.model("garch-t"), "another model.*volatility='gjr'"),
        (bg.model("tgarch-t"), "another model.*'gjr'.*'tgarch'"),
        (bg.model("gjr-skewt"), "lack skew"),
        (bg.model("gjr-t", priors={"nu": "Gamma(alpha=4, beta=1)"}), "another model.*priors.nu"),
        (bg.model("historical"), "no parameters"),
    ],
)
def test_draws_of_another_model_are_refused(fit, r, model, words):
    with pytest.raises(bg.InputError, match=words):
        model.from_posterior(fit.idata, r)


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
def test_draws_of_other_data_or_with_a_gap_are_refused(fit, r):
    changed = r.copy()
    changed["2016-06-24"] += 0.01
    draws = fit.idata["posterior"].to_dataset()
    for idata, data, words in (
        (fit.idata, changed, "other data: at 2016-06-24"),
        (fit.idata, r[1:], "1,000 days of returns, where these are 999"),
        (draws.drop_vars("omega"), r, "lack omega"),
        (draws.assign(nu=draws["nu"].where(draws["draw"] > 0)), r, "nu are not finite"),
        (draws.assign(beta=draws["beta"] + 0.5), r, "beta are outside"),
        (draws.isel(chain=0), r, "dimensions"),
        (draws, 3 * r, "do not follow the posterior"),
        (fit.idata["prior"], r, "do not follow the posterior"),
        (xr.DataTree.from_dict({"prior": draws}), r, "no group posterior"),
        (fit, r, "not a Fit"),
        (fit.model.fit(r, method="mle").idata, r, "only 1 draws"),
    ):
        with pytest.raises(bg.InputError, match=words):
            fit.model.from_posterior(idata, data)
    assert fit.model.from_posterior(draws, r).converged


def test_the_graph_keeps_its_names_and_takes_other_data(r):
    model = bg.model("garch-t", priors={"nu": "Gamma(alpha=4, beta=0.5)"})
    graph, names = model.build(r[:60], engine="scan"), ["mu", "omega", "alpha", "beta", "nu"]
    promised = [*names, *(f"{name}_standard" for name in names), "nu_prior", "returns"]
    assert {*promised, "returns_data", "scale_data"} <= set(graph.named_vars)
    with graph:
        pm.set_data({"returns_data": r[:80].to_numpy()})
        drawn = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs={"mode": INTERPRETER})
    assert drawn["prior_predictive"]["returns"].shape == (1, 5, 80)
    prior = drawn["prior"]
    assert_allclose(prior["beta_standard"], prior["beta"] / (1 - prior["alpha"]))


def test_the_graph_has_the_bound_that_a_fixed_value_sets(r):
    class Unreserved(bg.Volatility):
        def declare(self, p, distribution):
            alpha = p.add("alpha", "Beta(alpha=2, beta=2)", lower=0, upper=1)
            p.add("beta", "Beta(alpha=2, beta=2)", lower=0, upper=1 - alpha)

        def step(self, p, state, shock):
            return {"variance": 0.1 + p.alpha * shock**2 + p.beta * state["variance"]}

    model = bg.GARCH(volatility=Unreserved(), mean="zero", fixed={"beta": 0.7})
    log_density = model.build(r[:60], engine="scan").compile_logp(mode=INTERPRETER)
    assert np.isfinite(log_density({"alpha_standard__": -2.0}))
    assert log_density({"alpha_standard__": 0.0}) == -np.inf
    assert not bg.GARCH(fixed={"beta": 0.7}).build(r[:60]).potentials
