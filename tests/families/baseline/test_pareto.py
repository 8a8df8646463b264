"""The Pareto tails against evir, SciPy and a plain filter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesgarch as bg
from bayesgarch.families.baseline.pareto import Spliced


@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
def test_the_tail_of_evir(shared_data):
    returns = 100 * pd.read_csv(shared_data / "bmw_siemens_returns.csv")["bmw"]
    fit = bg.model("filtered-evt", filter=None, tail=100).fit(returns)
    assert_allclose(fit.tails().loc["losses"], [100, 3.42151, 0.197165, 1.201887], rtol=1e-3)
    risk = fit.risk([0.99, 0.999], 1)[["var", "es"]]
    assert_allclose(risk, [[4.03557, 5.68342], [7.89094, 10.48562]], rtol=1e-3)
    rng = np.random.default_rng(1)
    sums = rng.choice(returns, (200_000, 5)).sum(axis=1)
    assert fit.risk(0.95, 5, seed=1)["var"][0] == pytest.approx(-np.quantile(sums, 0.05), rel=0.02)


@pytest.mark.parametrize("side", [1, -1])
def test_it_is_the_filters_forecast_with_scipys_pareto_tail(r, side):
    garch = bg.model("garch").fit(r, method="mle")
    threshold, *largest = np.sort(-side * garch.residuals())[-101:]
    shape, _, scale = stats.genpareto.fit(np.array(largest) - threshold, floc=0)
    mean, volatility = garch.forecast(1)[["mean", "volatility"]].iloc[0]
    losses = stats.genpareto(shape, volatility * threshold - side * mean, volatility * scale)
    var = losses.isf(0.005 / 0.1)
    es = losses.expect(lb=var, conditional=True)
    money = losses.expect(lambda x: -side * 100 * np.expm1(-side * x / 100), lb=var, ub=69) / 0.05
    fit = bg.model("filtered-evt").fit(r, input="percent", seed=1)
    risk = fit.risk(0.995, [1, 10], position=100 * side)
    assert_allclose(risk[["var", "es", "es_money"]].iloc[0], [var, es, money], rtol=1e-3)
    assert 2 < risk["var"][1] / var < 5


@pytest.mark.parametrize("draw", [stats.t(3).rvs, stats.uniform().rvs], ids=["heavy", "bounded"])
@pytest.mark.parametrize("level", [0.6, 0.9, 0.99])
def test_the_es_is_the_mean_of_the_quantiles_in_the_tail_and_in_the_body(draw, level):
    distribution = Spliced.fitted(draw(size=400, random_state=1), 40).placed(0.3, 2.0, -1)
    body = np.linspace(0.1, max(1 - level, 0.1), 120_001)
    total = integrate.quad(distribution.quantile, 0, min(1 - level, 0.1))[0]
    total += integrate.trapezoid(distribution.quantile(body), body)
    assert distribution.risk(level)[1] == pytest.approx(-total / (1 - level), rel=1e-4)
    u = np.array([0.001, 0.05, 0.95, 0.999])
    assert_allclose(distribution.cdf(distribution.quantile(u)), u)


@pytest.mark.parametrize(
    ("options", "days", "message"),
    [
        ({}, 200, "holds 20 losses, and a Pareto fit needs 25. Use at least 250 days"),
        ({"tail": 10}, 1000, "a count of at least 25"),
        ({"tail": 500}, 1000, "are no tail"),
    ],
)
def test_too_few_or_too_many_tail_losses_are_refused(r, options, days, message):
    with pytest.raises(bg.InputError, match=message):
        bg.model("filtered-evt", **options).fit(r[:days])


@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
def test_a_tail_of_equal_values_is_refused_and_one_without_a_mean_is_flagged(r):
    model = bg.model("filtered-evt", filter=None)
    with pytest.raises(bg.InputError, match="as many are equal"):
        model.fit(r.clip(-0.5, 0.5))
    with pytest.warns(bg.FitWarning, match="the ES may be infinite"):
        assert not model.fit(stats.t(0.6).rvs(2000, random_state=1), input="returns").converged
