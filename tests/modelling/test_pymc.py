"""`model.build` gives an ordinary PyMC model."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg

INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.parametrize("name", ["garch-t", "cgarch-s"])
def test_plain_pymc_samples_scores_and_predicts(name, r):
    model = bg.model(name)
    with model.build(r):
        idata = pm.sample(300, tune=300, chains=2, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)

    ours = model.fit(r, seed=1).summary()
    means = [float(idata["posterior"][each].mean()) for each in ours.index]
    assert (np.abs(means - ours["estimate"]) < 0.35 * ours["se"]).all()

    draw = {each: float(idata["posterior"][each][0, 0]) for each in ours.index}
    terms = idata["log_likelihood"]["returns"][0, 0]
    assert terms.shape == r.shape
    assert_allclose(terms.sum(), bg.model(name, fixed=draw).fit(r).log_likelihood, rtol=1e-9)

    spread = predicted["posterior_predictive"]["returns"].quantile([0.25, 0.75], ["chain", "draw"])
    volatility = model.fit(r, seed=1).volatility()["volatility"]
    assert stats.pearsonr(np.diff(spread, axis=0)[0], volatility).statistic > 0.95


@pytest.mark.slow
def test_the_scan_engine_gives_the_same_fit(r):
    for settings in ({"method": "mle"}, {"chains": 2, "draws": 500, "seed": 1}):
        fits = [bg.GARCH().fit(r[:300], engine=each, **settings) for each in ("compiled", "scan")]
        assert_allclose(*(fit.summary()["estimate"] for fit in fits), rtol=1e-5)


def test_the_recursion_works_inside_a_users_own_model(r):
    with pm.Model() as own:
        shared = pm.Beta("shared_alpha", 2, 10)
        for name, returns in (("early", r[:100]), ("late", r[100:160])):
            model = bg.GARCH(mean="zero", fixed={"omega": 0.1, "beta": 0.5})
            model.build(returns, name=name, parameters={"alpha": shared})
    assert [each.name for each in own.free_RVs] == ["shared_alpha"]

    log_likelihood = own.compile_logp(own.observed_RVs, mode=INTERPRETER)
    fixed = bg.GARCH(mean="zero", fixed={"omega": 0.1, "beta": 0.5, "alpha": 0.5})
    expected = fixed.fit(r[:100]).log_likelihood + fixed.fit(r[100:160]).log_likelihood
    assert_allclose(log_likelihood({"shared_alpha_logodds__": 0.0}), expected, rtol=1e-10)
