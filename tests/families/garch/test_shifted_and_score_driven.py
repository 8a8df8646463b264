"""Hentschel's family, NAGARCH and Beta-t-EGARCH against rugarch, betategarch and arch."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.families.garch.power import NAGARCH, Hentschel
from bayesgarch.families.garch.quadratic import Quadratic


@pytest.fixture(scope="module")
def spx(shared_data):
    close = pd.read_csv(shared_data / "sp500_daily.csv.gz", index_col=0, parse_dates=True)["close"]
    return (100 * np.log(close).diff())["2010-01-04":"2019-12-31"]


def as_rugarch(kind):
    """Its first level is the mean of |e|^delta."""

    class Started(kind):
        def start(self, p, shocks):
            return {"level": (abs(shocks) ** (p.delta if "delta" in p else 2)).mean()}

    return Started()


def require_match(model, returns, values, log_likelihood):
    there = dataclasses.replace(model, fixed={**model.fixed, **values}).fit(returns, method="mle")
    assert there.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
    best = model.fit(returns, method="mle")
    assert best.log_likelihood >= there.log_likelihood - 1e-9
    table = best.summary().loc[list(values)]
    assert ((table["estimate"] - pd.Series(values)).abs() < 0.05 * table["se"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "innovations", "published", "others", "log_likelihood"),
    [
        (
            NAGARCH,
            "normal",
            [0.02277459, 0.03028095, 0.10473805, 0.68142816, 1.37449166],
            {},
            -2902.480026,
        ),
        (
            NAGARCH,
            "t",
            [0.04635518, 0.02571716, 0.11723351, 0.64185824, 1.42062113],
            {"nu": 5.873227},
            -2834.595955,
        ),
        (
            Hentschel,
            "normal",
            [0.02288714, 0.03234742, 0.14826525, 0.69999862, 1.26912775],
            {"gamma": -0.07880107, "delta": 1.73155081},
            -2901.616586,
        ),
    ],
)
def test_the_fits_of_rugarch(spx, kind, innovations, published, others, log_likelihood):
    values = dict(zip(("mu", "omega", "alpha", "beta", "theta"), published, strict=True)) | others
    model = bg.GARCH(volatility=as_rugarch(kind), innovations=innovations)
    require_match(model, spx, values, log_likelihood)


@pytest.mark.parametrize(
    ("innovations", "nu", "skew", "log_likelihood"),
    [
        ("sged", 1.24737, (0.92813**2 - 1) / (0.92813**2 + 1), -2911.229011),
        ("jsu", 1.66567, -0.30686, -2910.676287),
    ],
)
def test_rugarchs_fits_of_the_skewed_distributions(spx, innovations, nu, skew, log_likelihood):
    fit = bg.GARCH(volatility=as_rugarch(Quadratic), innovations=innovations).fit(spx, method="mle")
    assert fit.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
    assert fit.log_likelihood > log_likelihood - 1e-6
    assert_allclose(fit.summary().loc[["nu", "skew"], "estimate"], [nu, skew], atol=2e-3)


@pytest.mark.filterwarnings("ignore:The persistence of the estimated NGARCH process")
@pytest.mark.parametrize("lags", [1, 2])
def test_nagarch_agrees_with_arch(r, lags):
    from arch.univariate import NGARCH, ConstantMean, StudentsT

    peer = ConstantMean(r, volatility=NGARCH(lags, lags, 1), distribution=StudentsT())
    theirs = peer.fit(disp="off", backcast=0.8)
    names = {"beta[1]": "beta"} | {
        f"{x}[{lag}]": f"{x}_{lag}" if lags > 1 else x for x in ("alpha", "theta") for lag in (1, 2)
    }
    model = bg.model("nagarch-t", p=lags, presample=0.8, stationary=False)
    there = dataclasses.replace(model, fixed=theirs.params.rename(names).to_dict())
    fit = there.fit(r, method="mle")
    assert fit.log_likelihood == pytest.approx(theirs.loglikelihood, rel=1e-9)
    assert_allclose(fit.forecast(5)["variance"], theirs.forecast(horizon=5).variance.iloc[-1], 1e-6)
    if lags == 1:
        assert model.fit(r, method="mle").log_likelihood > theirs.loglikelihood - 1e-6


def test_the_familys_persistence_is_the_mean_growth_of_its_level(r):
    from scipy import stats

    fixed = {"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.8, "theta": 0.9, "gamma": 0.2}
    fit = bg.model("family-garch", fixed=fixed | {"delta": 1.1}).fit(r, method="mle")
    size = stats.norm.expect(lambda z: (abs(z - 0.9) - 0.2 * (z - 0.9)) ** 1.1)
    assert fit.derived().loc["persistence", "estimate"] == pytest.approx(0.8 + 0.1 * size, 1e-6)


def test_the_fits_of_betategarch(shared_data):
    nasdaq, dem2gbp = (
        pd.read_csv(shared_data / file)["return_pct"]
        for file in ("nasdaq100_sucarrat.csv", "dem2gbp.csv")
    )
    values = {"omega": 1.04212, "phi": 0.99654348, "kappa": 0.02350869, "nu": 10.33643}
    values |= {"kappa_leverage": 0.03203294, "skew": (0.85670439**2 - 1) / (0.85670439**2 + 1)}
    require_match(bg.model("beta-t-egarch", mean="zero"), nasdaq, values, -5586.666891)
    plain = bg.model("beta-t-egarch", mean="zero", innovations="t", fixed={"kappa_leverage": 0})
    values = {"omega": -1.150344, "phi": 0.96800566, "kappa": 0.0865868, "nu": 4.531952}
    require_match(plain, dem2gbp, values, -992.10981)


def test_one_wild_day_has_a_bounded_effect_on_beta_t_egarch(r):
    fit = bg.model("beta-t-egarch").fit(r, method="mle")
    at = fit.summary()["estimate"]
    ordinary, wild = fit.news_impact([at["mu"], -1e4])["volatility"]
    most = (at["kappa"] + at["kappa_leverage"]) * (at["nu"] + 1)
    assert wild / ordinary == pytest.approx(np.exp(most), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"innovations": "ged"}, "follows the score of a t"),
        ({"presample": 1.0}, "Remove presample"),
        ({"p": 2}, "do not apply"),
    ],
)
def test_what_beta_t_egarch_cannot_use_is_refused(options, message):
    with pytest.raises(bg.InputError, match=message):
        bg.model("beta-t-egarch", **options)
