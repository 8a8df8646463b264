"""Every recipe refuses what it cannot use with an InputError, and in the same words."""

import dataclasses

import pytest

import bayesgarch as bg
from tests.contract.cases import FORECASTERS, MODELS, RECIPES, example_for, model_named

every_recipe = pytest.mark.parametrize("name", RECIPES)
BASELINES = sorted(set(FORECASTERS) - set(MODELS))


@every_recipe
def test_an_unknown_option_is_named_beside_the_known_ones(name):
    with pytest.raises(bg.InputError, match=r"^Unknown option 'colour'\..* Choose from: .*name"):
        bg.model(name, colour="red")


@pytest.mark.slow
@every_recipe
def test_a_senseless_value_of_any_option_is_refused(name):
    for option in dataclasses.fields(bg.model(name)):
        for value in (float("nan"), [[None]], {"a": []}, b"1"):
            with pytest.raises(bg.InputError):
                bg.model(name, **{option.name: value})
                pytest.fail(f"{option.name}={value!r} was accepted")


@pytest.mark.parametrize("name", FORECASTERS)
def test_data_that_a_model_has_no_use_for_are_refused(name):
    model = model_named(name)
    data, further = example_for(model, 120)
    for keyword in {"weather", "exog", "realized", "implied", "bars"} - set(model.further_data):
        for use in (model.fit, lambda *data, **more: bg.backtest(model, *data, **more)):
            with pytest.raises(bg.InputError) as refusal:
                use(data, **further, **{keyword: data})
            assert str(refusal.value) == (
                f"The model {model.title} takes no {keyword}. Remove it, or choose a model that "
                "does."
            )
        assert len(model.prepare(data, **further, **{keyword: None})) == 120


@pytest.mark.slow
@every_recipe
def test_columns_that_a_model_has_no_use_for_are_refused(name, run, sp500, tmp_path):
    model = bg.model(name)
    sp500[:100].abs().add(50).cumsum().to_frame("close").assign(x=1).to_csv(tmp_path / "a.csv")
    for option in {"exog", "realized", "implied"} - set(model.further_data):
        _, error = run("fit", tmp_path / "a.csv", "--model", name, f"--{option}", "x", status=2)
        assert f"The model {name} takes no {option}." in error


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_parameters_and_settings_that_a_model_lacks_are_refused(name):
    model = model_named(name)
    for option, value in (("priors", "Normal(mu=0, sigma=1)"), ("fixed", 0.1)):
        with pytest.raises(bg.InputError, match="Unknown parameter 'alhpa'"):
            dataclasses.replace(model, **{option: {"alhpa": value}})
    data, further = example_for(model, 120)
    with pytest.raises(bg.InputError, match="chains is a setting of NUTS"):
        model.fit(data, method="mle", chains=2, **further)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_refuses_all_that_needs_parameters(name, r, tmp_path):
    model = bg.model(name)
    fit = model.fit(r)
    for call in (
        lambda: model.simulate(10),
        lambda: model.build(r),
        lambda: fit.save(tmp_path / "fit.nc"),
        lambda: bg.fit_many(model, {"a": r}, job="fit"),
    ):
        with pytest.raises(bg.InputError, match=f"{name} has no parameters"):
            call()
