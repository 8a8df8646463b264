"""For every model: a fit's draws are those of its PyMC graph, and pass both ways."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesgarch as bg
from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.modelling.base import can_forecast
from tests.contract.cases import example_for, model_named
from tests.contract.fits import DAYS, INTERPRETER, every_forecasting_model, every_model, fitted

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
PLAIN = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETER}}


@pytest.mark.slow
@every_model
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_a_saved_fit_is_a_posterior_of_the_built_graph_and_comes_back(name, tmp_path, caplog):
    model, fit = model_named(name), fitted(name, "nuts")
    fit.save(tmp_path / "fit.nc")
    idata = bg.load(tmp_path / "fit.nc").idata
    assert list(idata["posterior"]) == [n for n in fit.summary().index if n not in model.fixed]
    data, further = example_for(model, DAYS)
    assert list(model.prior_summary(like=data, **further).index) == list(fit.summary().index)

    if fit._state.is_sampled:
        back = model.from_posterior(idata, data, seed=fit.seed, **further)
        assert type(back) is type(fit)
        assert_array_equal(back._posterior.draws, fit._posterior.draws)
        assert back.summary()["r_hat"].equals(fit.summary()["r_hat"])

    one = idata.isel(chain=[0], draw=[-1], missing_dims="ignore")
    with model.build(data, engine="scan", **further) as graph, np.errstate(all="ignore"):
        terms = pm.compute_log_likelihood(one, extend_inferencedata=False, **PLAIN)
        if fit._state.is_sampled:
            priors = pm.stats.compute_log_prior(one, extend_inferencedata=False, **PLAIN)
            assert set(priors) == set(one["log_prior"])
            for each in priors:
                assert_allclose(priors[each], one["log_prior"][each], rtol=1e-8, atol=1e-8)
        if can_forecast(model):
            with caplog.at_level("INFO", "pymc"):
                predicted = pm.sample_posterior_predictive(one, random_seed=1, **PLAIN)
            # No parameter is drawn afresh from its prior.
            observed = sorted(each.name for each in graph.observed_RVs)
            assert f"Sampling: [{', '.join(observed)}]" in caplog.text
            assert predicted["posterior_predictive"].sizes["day"] == len(fit.data)

    draw = {each.name: float(one["posterior"][each.name].item()) for each in graph.free_RVs}
    at_draw = fit._posterior.of_draws(
        np.array([[{**fit.summary()["estimate"], **draw}[n] for n in fit.summary().index]])
    )
    if not graph.potentials:
        whole = at_draw.path(likelihood_terms, "log_likelihood")[0]
        assert_allclose(sum(terms[each][0, 0] for each in terms), whole, rtol=1e-8, atol=1e-8)
    if fit.model.observable in terms and getattr(fit.model, "threshold", None) is None:
        own = one["log_likelihood"][fit.model.observable]
        assert_allclose(terms[fit.model.observable], own, rtol=1e-8, atol=1e-8)


@every_forecasting_model
def test_the_raw_draws_are_those_behind_the_tables(name):
    fit = fitted(name, "nuts")
    mean = fit.volatility_draws().mean(["chain", "draw"])
    assert_allclose(mean, fit.volatility()["volatility"], rtol=1e-9)

    risk, draws = fit.risk(0.99, 1, interval=0.5).iloc[0], fit.risk_draws(0.99)
    for figure in ("var", "es"):
        ends = np.quantile(draws[figure], [0.25, 0.75], method="inverted_cdf")
        assert_allclose(ends, risk[[f"{figure}_lower", f"{figure}_upper"]].astype(float), rtol=1e-6)

    losses = fit.sample_paths(2, paths=20_000, seed=1).sel(step=1) * (2 * fit.model.upper_tail - 1)
    assert float((losses > risk["var"]).mean()) == pytest.approx(0.01, abs=0.003)


@pytest.mark.slow
@every_forecasting_model
def test_the_predictive_groups_and_the_prior_serve_arviz(name):
    fit = fitted(name, "nuts")
    if not fit._state.is_sampled:
        assert fit.log_marginal_likelihood() == pytest.approx((fit.log_likelihood, 0))
        return
    observable = fit.model.observable
    history, predicted = fit.risk_history(0.9), fit.idata["posterior_predictive"][observable]
    losses = predicted.to_numpy() * (2 * fit.model.upper_tail - 1)
    assert np.mean(losses > history["var"].to_numpy()) == pytest.approx(0.1, abs=0.004)
    assert list(az.extract(fit.idata, "prior", keep_dataset=True)) == list(fit.idata["posterior"])
