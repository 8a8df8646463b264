"""What holds for every model in the catalogue. A new recipe is picked up by itself."""

import dataclasses
import operator
import pickle

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesgarch as bg
from bayesgarch.inference.modes import posterior_modes
from bayesgarch.inference.objective import Target, objective_of
from bayesgarch.inference.posterior import Inputs
from bayesgarch.modelling.base import can_forecast
from bayesgarch.risk.paths import stack_days
from bayesgarch.risk.simulate import days_after
from tests.contract.cases import FORECASTERS, MODELS, example_for, model_named
from tests.contract.fits import (
    DAYS,
    INTERPRETER,
    SETTINGS,
    each,
    every_forecasting_model,
    every_method,
    every_model,
    fitted,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


def target_and_point(name, bayesian, days=DAYS):
    model = model_named(name)
    data, further = example_for(model, days)
    sample = model.prepare(data, **further)
    inputs = Inputs.of(model.bound_to(sample), sample)
    objective = objective_of(inputs.model, bayesian, "compiled")
    jitter = 0.2 * np.random.default_rng(1).standard_normal(len(objective.free))
    return Target(objective, inputs.constants, inputs.series), objective.start(jitter)


@every_model
@pytest.mark.parametrize("bayesian", [True, False])
def test_gradient_matches_finite_differences(name, bayesian):
    target, x = target_and_point(name, bayesian)
    steps = 1e-6 * np.eye(len(x))
    differences = (target(x + steps)[0] - target(x - steps)[0]) / 2e-6
    assert np.isfinite(differences).all()
    assert_allclose(target(x)[1], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@every_model
def test_compiled_loop_matches_the_scan_in_the_pymc_model(name):
    target, x = target_and_point(name, bayesian=True, days=120)
    model = model_named(name)
    data, further = example_for(model, 120)
    reference = model.build(data, engine="scan", **further)
    values = [reference.rvs_to_values[reference[n]] for n in target.objective.free]
    # Near a fold, PyMC's coordinates have a smaller unit.
    strides = np.array(
        [reference.rvs_to_transforms[reference[n]].stride for n in target.objective.free]
    )
    if model.hints.sign_free:
        x = target.objective.unmirrored(x, posterior_modes(target)[0].x)
    log_density = reference.logp() - np.log(strides).sum()
    outputs = [log_density, *map(operator.truediv, pytensor.grad(log_density, values), strides)]
    assert "Scan{" in pytensor.dprint(log_density, file="str")

    # PyTensor's interpreter shares no code with the compiled loop.
    with np.errstate(all="ignore"):
        expected = pytensor.function(values, outputs, mode=INTERPRETER)(*x / strides)
    value, gradient = target(x)
    assert_allclose(value, expected[0], rtol=1e-9)
    assert_allclose(gradient, expected[1:], rtol=1e-9, atol=1e-9 * np.abs(gradient).max())


@pytest.mark.slow
@every_model
def test_draws_in_lanes_match_the_loop_over_one(name):
    target, x = target_and_point(name, bayesian=True)
    points = x + 0.05 * np.random.default_rng(2).standard_normal((11, len(x)))
    assert_allclose(target.log_density_and_states(points)[0], target(points)[0], rtol=1e-11)


@pytest.mark.slow
@every_model
def test_importance_sampling_agrees_with_nuts(name):
    ours, theirs = (fitted(name, method).summary() for method in ("importance", "nuts"))
    assert list(ours) == list(theirs)
    if "ess_bulk" in ours:
        free = theirs["ess_bulk"].notna()
        errors = theirs["se"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
        assert ((ours["estimate"] - theirs["estimate"]).abs() < 5 * errors)[free].all()


@pytest.mark.slow
@every_forecasting_model
def test_filtering_a_simulated_path_returns_its_volatility(name):
    point = fitted(name, "mle")._posterior
    sample, ahead = point.inputs.sample, point.inputs.ahead(40)
    path = stack_days(days_after(point, np.arange(len(point.draws)), 40, np.random.default_rng(2)))
    if set(sample.frame) <= set(path):  # then the path can go in as real days would
        later = pd.DataFrame({column: path[column][0] for column in sample.frame})
        grown = dataclasses.replace(sample, frame=pd.concat([sample.frame, later]))
        series = dataclasses.replace(point.inputs, sample=grown).series[:, -40:]
    else:
        rows = zip(point.model.input_names, ahead, strict=True)
        series = np.array([path[key][0] if key in path else known for key, known in rows])
    filtered = point.filter.run(point.values, point.state, series, type(point.model).moments)[1]
    assert (np.ptp(path["volatility"]) > 0) == (name != "constant")
    assert_allclose(filtered["volatility"], path["volatility"], rtol=1e-9)


@pytest.mark.slow
@every_model
@every_method
def test_rescaling_the_data_rescales_the_results(name, method):
    fit, small = fitted(name, method), fitted(name, method, 1e-4)
    # Resampling keeps the moments of the parameters themselves, and an intercept in logarithms or
    # powers changes its shape with the unit. So it may keep other draws of the same posterior.
    rtol, horizons = (0.05, 1) if method == "importance" else (1e-3, [1, 10])
    assert_allclose(1e4 * small.volatility()["volatility"], fit.volatility()["volatility"], rtol)
    if can_forecast(fit.model):
        risks = (each.risk(horizon=horizons, paths=5000)[["var", "es"]] for each in (fit, small))
        risk, small_risk = risks
        assert_allclose(1e4 * small_risk, risk, rtol)


@pytest.mark.slow
@every_model
def test_the_same_seed_gives_the_same_numbers(name):
    fit, again = fitted(name, "nuts"), fitted.__wrapped__(name, "nuts")
    assert_array_equal(again._posterior.draws, fit._posterior.draws)
    if can_forecast(fit.model):
        pd.testing.assert_frame_equal(again.risk(paths=5000), fit.risk(paths=5000))
        assert not again.risk(paths=5000, seed=6).equals(fit.risk(paths=5000))
        data, further = example_for(fit.model, DAYS)
        paths = [fit.model.simulate(20, seed=s, like=data, **further) for s in (1, 1, 2)]
        assert paths[0].equals(paths[1])
        assert not paths[0].equals(paths[2])


@pytest.mark.slow
@every_forecasting_model
def test_forecasts_are_finite_at_every_horizon(name):
    fit = fitted(name, "nuts")
    risk = fit.risk(level=0.99, horizon=[1, 2, 10, 500], paths=2000)
    assert np.isfinite(risk["var"]).all()
    # Over 500 days some models explode, and then no ES is given.
    assert risk.eval("es >= `var` or (horizon == 500 and es != es)").all()
    assert risk["es"].max() < 1e4 * fit.data.std()
    assert np.isfinite(fit.forecast(500, paths=1000)["volatility"]).all()


@pytest.mark.slow
@every_forecasting_model
def test_a_scenario_moves_the_state_as_real_days_would(name):
    fit = fitted(name, "importance")
    if fit.model.intraday:
        with pytest.raises(bg.InputError, match="whole curve of a day"):
            fit.scenario(1.0)
        return
    days = (
        np.array([3.0, 0.5]) if fit.model.upper_tail else np.array([-3.0, 1.0])
    ) * fit.data.std()
    after = fit.scenario(days)
    assert after.summary().equals(fit.summary())
    # The state that it carries is the one that filtering all the days from the start gives.
    afresh = type(fit)(
        dataclasses.replace(after._state, posterior=after._posterior.take(slice(None)))
    )
    assert_allclose(after.risk(0.99, 1)[["var", "es"]], afresh.risk(0.99, 1)[["var", "es"]])
    assert_array_equal(after.data, np.r_[fit.data, days])


@pytest.mark.slow
@each(x for x in MODELS if can_forecast(model_named(x)) and not model_named(x).upper_tail)
def test_it_can_be_held_where_correlations_move(name):
    fit = fitted(name, "importance")
    noise = np.random.default_rng(1).standard_normal(len(fit.data))
    plain = bg.GARCH(mean="zero", fixed={"omega": 1.0, "alpha": 0.0, "beta": 0.0})
    fits = {"it": fit, "other": plain.fit(0.8 * fit.residuals() + 0.6 * noise, input="percent")}
    book = bg.portfolio(fits, {"it": 1, "other": 1e-6}, dependence="dcc", method="mle")
    asked = {"level": 0.9, "horizon": 3, "paths": 4000}
    risk, parts = book.risk(**asked).iloc[0], book.contributions(**asked).iloc[1]
    assert risk["var_lower"] < risk["var"] < risk["var_upper"]
    # On its worst paths, a normal asset loses about the correlation times its own ES.
    rho = book.correlation().iloc[0, 1]
    assert parts["contribution"] / parts["standalone_es"] == pytest.approx(rho, abs=0.15)
    if fit.model.intraday:
        direct = bg.portfolio({"it": fit}, {"it": 1}, method="mle")
        assert_allclose(direct.fit.data, fit.data, atol=1e-9)


@pytest.mark.slow
@each(name for name in FORECASTERS if can_forecast(model_named(name)))
@every_method
def test_no_forecast_looks_ahead(name, method):
    model, first_changed = model_named(name), DAYS - 4
    settings = SETTINGS[method] | {"method": method}
    if name == "historical":
        settings = {"seed": 5, "window": 100 if method == "mle" else None}

    def forecasts(changed_from):
        data, further = example_for(model, DAYS, changed_from=changed_from)
        run = bg.backtest(
            model,
            data,
            test_days=7,
            refit_every=5,
            level=0.95,
            horizon=[1, 2],
            **settings,
            **further,
        )
        return run.forecasts, run._state.sample.frame.index[-4]

    (original, day), (changed, _) = forecasts(None), forecasts(first_changed)
    before = original["origin"] < day
    assert before.sum() == 8
    assert_allclose(changed.loc[before, ["var", "es"]], original.loc[before, ["var", "es"]], 1e-12)
    assert not np.allclose(changed.loc[~before, "return"], original.loc[~before, "return"])


@every_model
@every_method
def test_a_fit_survives_saving_and_pickling(name, method, tmp_path):
    fit = fitted(name, method)
    fit.save(tmp_path / "fit.nc")
    for copy in (bg.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (type(copy), copy.model, copy.to_dict()) == (type(fit), fit.model, fit.to_dict())
        if can_forecast(fit.model):
            assert copy.risk(horizon=[1, 2], paths=2000).equals(
                fit.risk(horizon=[1, 2], paths=2000)
            )


@each(FORECASTERS)
def test_models_are_immutable_and_picklable(name):
    model = model_named(name)
    copy = pickle.loads(pickle.dumps(model))
    assert (copy, hash(copy), copy.title) == (model, hash(model), model.title)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.name = "other"
