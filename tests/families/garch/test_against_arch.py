"""Every model that `arch` also has, on the three real series that it ships."""

from functools import cache

import numpy as np
import pytest
from arch import univariate as arch
from arch.data import nasdaq, sp500, wti

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")

DISTRIBUTIONS = {
    "normal": arch.Normal,
    "t": arch.StudentsT,
    "skewt": arch.SkewStudent,
    "ged": arch.GeneralizedError,
}
VOLATILITIES = {
    "garch": lambda p, q: arch.GARCH(p, 0, q),
    "gjr": lambda p, q: arch.GARCH(p, p, q),
    "tgarch": lambda p, q: arch.GARCH(p, p, q, power=1.0),
    "egarch": lambda p, q: arch.EGARCH(p, p, q),
    "aparch": lambda p, q: arch.APARCH(p, p, q),
    "ewma": lambda p, q: arch.EWMAVariance(None),
}
MODELS = [
    *(
        (volatility, distribution, 1, 1)
        for volatility in VOLATILITIES
        for distribution in ("normal", "t")
    ),
    ("gjr", "skewt", 1, 1),
    ("egarch", "skewt", 1, 1),
    ("garch", "ged", 1, 1),
    ("garch", "normal", 3, 0),
    ("garch", "t", 2, 2),
    ("egarch", "normal", 2, 1),
]


@cache
def returns_of(name):
    prices = {"sp500": sp500, "nasdaq": nasdaq, "wti": wti}[name].load()
    close = prices["Adj Close"] if "Adj Close" in prices else prices.iloc[:, 0]
    return 100 * np.log(close.dropna()).diff().dropna()


def in_our_terms(theirs, volatility, distribution, p, q):
    names = {"eta": "nu", "lambda": "skew"}
    for stem, order in (("alpha", p), ("gamma", p), ("beta", q)):
        names |= {
            f"{stem}[{i + 1}]": stem if order == 1 else f"{stem}_{i + 1}" for i in range(order)
        }
    values = {names.get(name, name): value for name, value in theirs.params.items()}
    if volatility == "ewma":
        values["alpha"] = 1 - values.pop("lam")
    if volatility == "tgarch":  # arch weighs |e| by alpha, and by alpha + gamma after a loss
        alpha = values["alpha"] + values["gamma"] / 2
        values |= {"alpha": alpha, "gamma": values["gamma"] / 2 / alpha}
    if (
        volatility == "egarch" and distribution != "normal"
    ):  # arch takes E|z| of the normal for every distribution
        distribution = theirs.model.distribution
        shape = theirs.params.to_numpy()[-distribution.num_params :]
        mean_size = -2 * distribution.partial_moment(1, 0, shape)
        values["omega"] += values["alpha"] * (mean_size - np.sqrt(2 / np.pi))
    return values


def their_log_likelihood(theirs, volatility, values, first_variance):
    """arch's own recursion and density at its estimate, from our start-up."""
    model, parameters = theirs.model, theirs.params.to_numpy()
    shocks, split = theirs.resid.to_numpy(), 1 + model.volatility.num_params
    bounds = np.tile([1e-12, 1e12], (len(shocks), 1))
    backcast = model.volatility.backcast_transform(np.mean(shocks**2))
    if volatility == "aparch":  # its backcast is a variance, and ours uses the mean news
        power = values["delta"] / 2
        level = (first_variance**power - values["omega"]) / (values["alpha"] + values["beta"])
        backcast = level ** (1 / power)
    if volatility == "egarch":  # it drops early news along with the shift in omega
        backcast += (values["omega"] - theirs.params["omega"]) / values["beta"]
    variance = model.volatility.compute_variance(
        parameters[1:split], shocks, np.empty(len(shocks)), backcast, bounds
    )
    return model.distribution.loglikelihood(parameters[split:], shocks, variance)


@pytest.mark.slow
@pytest.mark.parametrize("series", ["sp500", "nasdaq", "wti"])
@pytest.mark.parametrize(("volatility", "distribution", "p", "q"), MODELS)
def test_same_likelihood_and_no_worse_an_optimum(series, volatility, distribution, p, q):
    returns = returns_of(series)
    parts = {
        "volatility": VOLATILITIES[volatility](p, q),
        "distribution": DISTRIBUTIONS[distribution](),
    }
    theirs = arch.ConstantMean(returns, **parts).fit(disp="off")
    values = in_our_terms(theirs, volatility, distribution, p, q)

    options = {"volatility": volatility, "innovations": distribution}
    free = {} if volatility == "ewma" else {"stationary": False}
    at_theirs = bg.GARCH(p, q, **options, **free, fixed=values).fit(returns, method="mle")
    first_variance = at_theirs.volatility()["volatility"].iloc[0] ** 2
    expected = their_log_likelihood(theirs, volatility, values, first_variance)
    assert at_theirs.log_likelihood == pytest.approx(expected, rel=1e-9)

    ours = bg.GARCH(p, q, **options).fit(returns, method="mle")
    assert ours.converged
    assert ours.log_likelihood >= expected - 1e-6


def test_an_autoregressive_mean_with_a_regressor_gives_archs_estimates():
    returns = returns_of("nasdaq")
    monday = (returns.index.day_of_week == 0).astype(float)
    theirs = arch.ARX(returns, monday[:, None], lags=1, volatility=arch.GARCH()).fit(disp="off")
    ours = bg.GARCH(ar=1).fit(returns, exog=monday, method="mle").summary()
    pairs = {"ar": 1, "mean_x1": 2, "omega": 3, "alpha": 4, "beta": 5}
    for name, position in pairs.items():
        gap = ours.loc[name, "estimate"] - theirs.params.iloc[position]
        assert abs(gap) < 0.25 * ours.loc[name, "se"]
