"""Every variant, at fixed parameters, against a plain loop and against simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.inference.posterior import Inputs
from bayesgarch.modelling.parameters import Parameters
from tests.families.crash import oracle

VALUES = {
    "mu": 0.05, "delta": -0.8, "omega": 0.06, "alpha": 0.08, "gamma": 0.06, "beta": 0.8,
    "a": -2.5, "b": -0.3, "c": 0.2, "d": -0.6, "e": 0.3, "d_rate": 0.4,
    "nu": 12.0, "crash_m": 1.2, "crash_s": 0.4,
}  # fmt: skip
RNG = np.random.default_rng(4)
RETURNS = RNG.standard_t(5, 120)
RETURNS[[30, 31, 80]] = 0.0, 0.0, -7.0
MARKET = 0.5 * RETURNS + RNG.standard_normal(120)
RATE = RNG.standard_normal(121)
INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")


def whole_product():
    """Appendix A of the thesis, with the centred and the restricted forms."""
    forms = ("plain", "sign", "plain+exog", "exog", "shock")
    for form, recursion, alternative, q, centred in product(
        forms, ("scale", "variance"), (False, True), (1, 0), (False, True)
    ):
        if alternative or form != "shock":
            yield bg.model(
                "cgarch-s",
                probability=form,
                market="exog" in form,
                recursion=recursion,
                alternative=alternative,
                q=q,
                centred=centred,
            )


# Between them, these have every value of every choice.
VARIANTS = {
    **{name: bg.model(name) for name in ("cgarch-s", "cgarch-sb", "cgarch-sx", "cgarch-v")},
    "acgarch-v": bg.model("acgarch-v"),
    "carch-vp-centred": bg.model("cgarch-sp", recursion="variance", q=0, centred=True, crash_m=1),
    "acgarch-sr": bg.model("cgarch-s", alternative=True, probability="shock", crash_s=0.5),
    "learned": bg.CrashGARCH(innovations="t", max_probability=0.3),
    "normal-crashes": bg.model(
        "cgarch-sp", market=False, crash_law="normal", crash_m=-2, crash_s=2, mean="zero"
    ),
}
WITHOUT_A_DISTRIBUTION = {
    "threshold": bg.model("crash-threshold", threshold=-2),
    "quasi": bg.model("cgarch-s", likelihood="gaussian"),
}


def at_fixed_values(model):
    """The model bound to its data, its parameters, its further data, and the loop's table."""
    further, regressors = {}, None
    if model.market:
        further, regressors = {"exog": MARKET}, oracle.market_regressors(MARKET, 20)
    elif model.further_data:
        further, regressors = (
            {"exog": pd.DataFrame({"rate": RATE}), "known": "rate"},
            [{"d_rate": x} for x in RATE],
        )
    bound = model.bound_to(model.sample_of(RETURNS, **further))
    values = {name: VALUES[name] for name in bound.parameter_names()}
    return bound, values, further, oracle.run(model, values, RETURNS, regressors)


def fitted(model):
    model, values, further, table = at_fixed_values(model)
    return replace(model, fixed=values).fit(RETURNS, method="mle", **further), values, table


@pytest.mark.slow
def test_the_whole_product_matches_the_plain_loop():
    """The equations alone, through the interpreter, since 72 compilations would take too long."""
    models = list(whole_product())
    assert len(models) == 72
    for model in models:
        model, values, further, table = at_fixed_values(model)
        inputs = Inputs.of(model, model.prepare(RETURNS, **further))
        constants = {name: pt.as_tensor(np.float64(x)) for name, x in inputs.learned.items()}
        model.declare(p := Parameters(constants, None, fixed=values))
        first = model.start(p, {"returns": pt.as_tensor(RETURNS)})
        state, day = ({name: pt.dscalar() for name in each} for each in (first, model.series_names))
        outputs = [model.log_likelihood(p, state, day), *model.step(p, state, day).values()]
        step = pytensor.function([*state.values(), *day.values()], outputs, mode=INTERPRETER)
        now = [pt.as_tensor(x).eval(mode=INTERPRETER) for x in first.values()]
        for series, expected in zip(inputs.series.T[:12], table.likelihood, strict=False):
            found, *now = step(*now, *series)
            assert np.exp(found) == pytest.approx(expected, rel=1e-10), model


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS | WITHOUT_A_DISTRIBUTION)
def test_likelihood_and_probability_match_the_plain_loop(name):
    fit, _, table = fitted((VARIANTS | WITHOUT_A_DISTRIBUTION)[name])
    assert fit.log_likelihood == pytest.approx(np.log(table.likelihood[:-1]).sum(), rel=1e-10)
    assert_allclose(fit.crash_probability()["probability"], table.crash[:-1], rtol=1e-10)
    if name != "threshold":
        assert_allclose(fit.crash_days()["probability"], table.was_crash[:-1], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_A_DISTRIBUTION)
def test_the_pymc_model_has_the_likelihood_that_is_fitted(name):
    model, values, _, table = at_fixed_values(WITHOUT_A_DISTRIBUTION[name])
    (terms,) = replace(model, fixed=values).build(RETURNS).logp(sum=False)
    assert_allclose(terms.eval(mode=INTERPRETER), np.log(table.likelihood[:-1]), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_variance_risk_and_split_match_simulation(name):
    fit, values, table = fitted(VARIANTS[name])
    day, rng = table.iloc[-1], np.random.default_rng(1)
    draws, crashed = oracle.draw(fit.model, values, day, 2_000_000, rng)
    tomorrow = fit.tomorrow()["estimate"]
    assert_allclose(tomorrow[:3], day[["crash", "sigma", "volatility"]], rtol=1e-10)
    assert tomorrow["volatility"] == pytest.approx(draws.std(), rel=0.02)

    risk, split = fit.risk(0.975, 1).iloc[0], fit.es_split(0.975).iloc[0]
    tail = draws <= np.quantile(draws, 0.025)
    assert_allclose([risk["var"], risk["es"]], [-draws[tail].max(), -draws[tail].mean()], 0.015)
    parts = [-(draws * kind)[tail].mean() for kind in (~crashed, crashed)]
    assert_allclose(split[["es_ordinary", "es_crash"]], parts, atol=0.015 * risk["es"])
    assert split["es"] == pytest.approx(risk["es"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["learned", "acgarch-sr", "acgarch-v", "normal-crashes"])
def test_skewness_and_kurtosis_match_the_moments_of_the_parts(name):
    fit, values, table = fitted(VARIANTS[name])
    ordinary, loss = oracle.distributions(fit.model, values)
    crash = table.crash[:-1].to_numpy()
    mean = -crash * loss.mean()
    central = {
        k: sum(
            stats.binom.pmf(j, k, 0.5) * 2**k * (-mean) ** (k - j)
            * ((1 - crash) * ordinary.moment(j) + crash * (-1) ** j * loss.moment(j))
            for j in range(k + 1)
        )
        for k in (2, 3, 4)
    }  # fmt: skip
    found = fit.conditional_moments()
    assert_allclose(found["skewness"], central[3] / central[2] ** 1.5, rtol=1e-6, atol=1e-9)
    assert_allclose(found["kurtosis"], central[4] / central[2] ** 2, rtol=1e-6)


def test_moments_that_do_not_exist_are_not_given_a_number():
    model, values, _, _ = at_fixed_values(VARIANTS["learned"])
    tomorrow = replace(model, fixed=values | {"nu": 2.8}).fit(RETURNS).tomorrow()["estimate"]
    assert np.isnan(tomorrow["skewness"])
    assert tomorrow["kurtosis"] == np.inf


def test_effective_persistence_counts_the_crashes():
    fit, _, table = fitted(VARIANTS["cgarch-s"])
    square = np.mean(1 + table.crash[:-1] * (np.e**2 - 1))
    assert fit.derived()["estimate"]["effective_persistence"] == pytest.approx(0.08 * square + 0.8)

    fit, _, table = fitted(VARIANTS["learned"])
    crash, size = table.crash[:-1].mean(), np.exp(2 * 1.2 + 2 * 0.4**2)
    expected = (1 - crash) * (0.08 + 0.03) + crash * size * (0.08 + 0.06) + 0.8
    assert fit.derived()["estimate"]["effective_persistence"] == pytest.approx(expected)

    fit, _, _ = fitted(VARIANTS["acgarch-v"])
    assert fit.derived()["estimate"]["effective_persistence"] == pytest.approx(0.88)
