"""What a classical fit says about clustering, and about regressors that press on their bound."""

import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

METHODS = [{"method": "mle"}, {"chains": 2, "draws": 300, "tune": 300}]
DAYS = np.arange(1000)
DUMMIES = {"weekly": DAYS % 5 == 0, "blocks": DAYS // 100 % 2 == 1, "break": DAYS >= 500}


def says(fit, words):
    return any(words in each for each in fit.warnings)


def codes(fit):
    return {each.code for each in fit.findings}


@pytest.mark.parametrize("options", METHODS)
def test_small_weights_with_a_long_memory_are_clustering(options, shared_data):
    table = pd.read_csv(shared_data / "german_stocks_daily.csv.gz", index_col=0, parse_dates=True)
    bmw = 100 * np.log(table.query("symbol == 'bmw'")["close"]).diff()[-1500:]
    assert not says(bg.model("gjr-t").fit(bmw, seed=1, **options), "no clear volatility clustering")
    shuffled = np.random.default_rng(1).permutation(bmw.to_numpy())
    fit = bg.model("gjr-t").fit(shuffled, seed=1, **options)
    assert says(fit, "no clear volatility")
    assert "fit.no_clustering" in codes(fit)


@pytest.mark.slow
@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("dummy", DUMMIES)
@pytest.mark.parametrize(("factor", "presses"), [(0.5, True), (1, False), (2, False)])
def test_a_dummy_that_lowers_the_variance_presses_on_its_bound(factor, presses, dummy, options):
    truth = {"mu": 0, "omega": 0.1, "alpha": 0.08, "beta": 0.82}
    plain = bg.GARCH(fixed=truth).simulate(1000, seed=3)["returns"].to_numpy()
    calm = pd.Series(DUMMIES[dummy], dtype=float, name="calm")
    returns = pd.Series(plain * np.where(calm, factor, 1))
    fit = bg.GARCH(variance_exog="calm").fit(returns, exog=calm, seed=1, **options)
    assert says(fit, "variance_calm presses on its bound") == presses
    assert says(fit, '1 minus it), or use volatility="egarch"') == presses
    assert ("fit.regressor_bound" in codes(fit)) == presses


def test_the_cure_finds_the_halving():
    calm = pd.Series(DUMMIES["weekly"], dtype=float, name="calm")
    returns = np.random.default_rng(0).standard_normal(1000) * (1 - calm / 2)
    fit = bg.GARCH(q=0, volatility="egarch", variance_exog="calm").fit(
        returns, exog=calm, method="mle"
    )
    assert not says(fit, "presses")
    assert fit.summary().loc["variance_calm", "estimate"] == pytest.approx(np.log(0.25), abs=0.25)
