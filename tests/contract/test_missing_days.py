"""What holds on data with missing days, in models that stand for each family and kind of loop."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.inference.posterior import Inputs
from bayesgarch.modelling.pymc_graph import build_pymc_model
from bayesgarch.results.factory import fit_sample
from bayesgarch.risk.simulate import days_after
from tests.contract.cases import example_for, model_named
from tests.contract.fits import DAYS, INTERPRETER, each

pytestmark = [pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning"), pytest.mark.slow]
stand_ins = each(
    [
        *("garch-t", "bar-garch", "cgarch-s", "ms-garch", "garch-midas"),
        *("realized-hygarch", "semi-garch-t", "log-acd"),
    ]
)
MISSING = [0, 1, 50, *range(300, 400), -10, -1]


def with_missing(name, days, rows):
    model = model_named(name)
    data, further = example_for(model, days)
    sample = model.prepare(data, **further)
    frame = sample.frame.copy()
    frame.iloc[rows, frame.columns != "date"] = np.nan
    return model.bound_to(sample), replace(sample, frame=frame)


@cache
def fitted(name):
    model, sample = with_missing(name, DAYS, MISSING)
    return fit_sample(model, sample, model.settings(method="mle", seed=1), False)


@stand_ins
def test_the_gradient_matches_finite_differences(name):
    target = fitted(name)._posterior.inputs.target(bayesian=False)
    noise = np.random.default_rng(1).standard_normal(len(target.objective.free))
    x, steps = target.objective.start(0.2 * noise), 1e-6 * np.eye(len(noise))
    differences = (target(x + steps)[0] - target(x - steps)[0]) / 2e-6
    assert np.isfinite(differences).all()
    assert_allclose(target(x)[1], differences, rtol=1e-5, atol=1e-4)


@stand_ins
def test_a_missing_day_leaves_the_mean_of_the_states_after_simulated_ones(name):
    point, count = fitted(name)._posterior, 4000
    model, ahead = point.model, point.inputs.ahead(1)[:, 0]
    (day,) = days_after(point, np.zeros(count, dtype=int), 1, np.random.default_rng(3))
    guessed = [sums.source for sums in model.lagged_sums]
    rows = [
        day[key] if key in day else np.full(count, known)
        for key, known in zip(model.input_names, ahead, strict=True)
    ]
    states = np.concatenate(
        [point.filter.run(point.values, point.state, x[:, None])[0] for x in np.transpose(rows)]
    )
    # Whatever stands in the place of the observations must not count.
    given = [
        x.mean() if key in guessed else x[0] for key, x in zip(model.input_names, rows, strict=True)
    ]
    found = point.filter.run(point.values, point.state, np.c_[[*given, 1.0]])[0][0]
    # Four errors of the simulation are 0.063 of a day's spread.
    assert (np.abs(found - states.mean(axis=0)) <= 0.12 * states.std(axis=0) + 1e-12).all()


@stand_ins
def test_the_results_count_the_observed_days_and_survive_saving(name, tmp_path):
    fit = fitted(name)
    observed = fit.data.dropna()
    assert fit.converged
    assert fit.to_dict()["data"]["n"] == len(observed) == len(fit.data) - len(MISSING)
    assert fit.residuals().dropna().index.equals(observed.index)
    assert fit.risk_history().index.equals(observed.index)
    assert np.isfinite(fit.volatility()).all(axis=None)
    assert len(fit.volatility()) == len(fit.data)
    free = len(fit._state.estimate.centre)
    assert_allclose(fit.diagnostics["bic"], free * np.log(len(observed)) - 2 * fit.log_likelihood)

    fit.save(tmp_path / "fit.nc")
    again = bg.load(tmp_path / "fit.nc")
    assert_allclose(again.log_likelihood, fit.log_likelihood, rtol=1e-12)
    pd.testing.assert_frame_equal(again.risk(paths=5000), fit.risk(paths=5000))


@each(["garch-t", "crash-threshold"])
def test_the_scan_in_the_pymc_graph_has_the_density_of_the_fit_and_imputes_nothing(name):
    model, sample = with_missing(name, 120, [0, 30, 31, 32, -1])
    target = Inputs.of(model, sample).target()
    graph = build_pymc_model(model, sample, "scan", {}, "")
    assert {each.name for each in graph.free_RVs} == set(target.objective.free)
    assert len(graph.coords["day"]) == len(sample) - 5

    values = [graph.rvs_to_values[graph[key]] for key in target.objective.free]
    outputs = [log_density := graph.logp(), *pytensor.grad(log_density, values)]
    x = target.objective.start(0.1)
    with np.errstate(all="ignore"):
        expected = pytensor.function(values, outputs, mode=INTERPRETER)(*x)
    assert_allclose(np.r_[target(x)], expected, rtol=1e-8, atol=1e-8)
