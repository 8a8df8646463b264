"""Each likelihood against a loop written straight from its equations, with SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesgarch as bg

GARCH_22 = {"omega": 0.04, "alpha_1": 0.06, "alpha_2": 0.04, "beta_1": 0.5, "beta_2": 0.3}
GARCH_11 = {"omega": 0.04, "alpha": 0.1, "beta": 0.8}
GAMMAS = {"gamma_1": 0.1, "gamma_2": -0.02}
ARMA = {"ar_1": 0.3, "ar_2": -0.2, "ma": -0.25}
CASES = [
    ({}, GARCH_11),
    ({"innovations": "t"}, GARCH_11 | {"nu": 6}),
    ({"innovations": "ged", "p": 2, "q": 2}, GARCH_22 | {"nu": 1.3}),
    ({"innovations": "gh"}, GARCH_11 | {"zeta": 1.5, "skew": -0.2}),
    ({"innovations": "gh", "gh_index": 1.0}, GARCH_11 | {"zeta": 0.8, "skew": 0.1}),
    ({"p": 2, "q": 0}, {"omega": 0.4, "alpha_1": 0.2, "alpha_2": 0.3}),
    ({"volatility": "gjr", "p": 2, "q": 2}, GARCH_22 | GAMMAS),
    ({"volatility": "tgarch", "p": 2, "q": 2}, GARCH_22 | GAMMAS),
    ({"volatility": "aparch", "p": 2, "q": 2}, GARCH_22 | GAMMAS | {"delta": 1.4}),
    ({"volatility": "egarch", "p": 2, "q": 2, "innovations": "t"}, GARCH_22 | GAMMAS | {"nu": 5}),
    ({"volatility": "component", "p": 2, "q": 2}, GARCH_22 | {"rho": 0.98, "phi": 0.03}),
    ({"volatility": "igarch"}, {"omega": 0.02, "alpha": 0.1}),
    ({"volatility": "ewma"}, {"alpha": 0.06}),
    ({"ar": 2, "ma": 1, "in_mean": "volatility"}, GARCH_11 | ARMA | {"in_mean": 0.1}),
    ({"in_mean": "variance"}, GARCH_11 | {"in_mean": 0.1}),
    ({"in_mean": "log-variance"}, GARCH_11 | {"in_mean": 0.1}),
    ({"mean_exog": "x", "variance_exog": "x"}, GARCH_11 | {"mean_x": -0.1, "variance_x": 0.03}),
    (
        {"volatility": "egarch", "variance_exog": "x"},
        GARCH_11 | {"gamma": -0.1, "variance_x": -0.1},
    ),
]


def scipy_distribution(options, v):
    name = options.get("innovations", "normal")
    if name == "gh":
        a = v["zeta"] / np.sqrt(1 - v["skew"] ** 2)
        distribution, shape = stats.genhyperbolic, (options.get("gh_index", -0.5), a, a * v["skew"])
    else:
        distribution = {"normal": stats.norm, "t": stats.t, "ged": stats.gennorm}[name]
        shape = (v["nu"],) if "nu" in v else ()
    sd = distribution.std(*shape)
    return distribution(*shape, loc=-distribution.mean(*shape) / sd, scale=1 / sd)


def plain_log_likelihood(options, v, returns, x):
    kind, distribution = options.get("volatility", "garch"), scipy_distribution(options, v)
    alpha, gamma, beta, ar, ma = (
        [value for name, value in v.items() if name.split("_")[0] == stem]
        for stem in ("alpha", "gamma", "beta", "ar", "ma")
    )
    beta = [1 - alpha[0]] if kind in ("igarch", "ewma") else beta
    gamma, delta = gamma or [0] * len(alpha), {"tgarch": 1}.get(kind, v.get("delta", 2))
    risk = {"volatility": np.sqrt, "log-variance": np.log}.get(options.get("in_mean"), np.positive)
    mean_size = (
        2 * integrate.quad(lambda z: z * distribution.pdf(z), 0, np.inf)[0]
        if kind == "egarch"
        else 0
    )
    steady = v["mu"] + v.get("mean_x", 0) * x
    rough = returns - steady - v.get("in_mean", 0) * risk(returns.var())
    s2 = np.mean(rough**2)
    e, h, trend, deviation = [], [], [], []

    def past(series, lag, before):
        return series[-lag] if lag <= len(series) else before

    def news(lag, a, g):
        early = lag > len(e)
        shock = past(e, lag, np.sqrt(s2))
        if kind == "egarch":
            z = shock / np.sqrt(past(h, lag, s2))
            return 0 if early else a * (abs(z) - mean_size) + g * z
        if kind == "aparch" and early:
            return a * np.mean((np.abs(rough) - g * rough) ** delta)
        if kind in ("aparch", "tgarch"):
            return a * (abs(shock) - (0 if early else g * shock)) ** delta
        if kind == "component":
            return a * (shock**2 - past(trend, lag, s2))
        return (a + g * (0.5 if early else shock < 0)) * shock**2

    for t, value in enumerate(returns):
        intercept = v.get("omega", 0) + v.get("variance_x", 0) * x[t]
        total = sum(news(i, a, g) for i, (a, g) in enumerate(zip(alpha, gamma, strict=True), 1))
        lagged = [(b, past(h, j, s2), past(trend, j, s2)) for j, b in enumerate(beta, 1)]
        if kind == "egarch":
            variance = np.exp(intercept + total + sum(b * np.log(old) for b, old, _ in lagged))
        elif kind == "component":
            surprise = e[-1] ** 2 - h[-1] if t else 0
            trend.append(intercept + v["rho"] * past(trend, 1, s2) + v["phi"] * surprise)
            variance = trend[-1] + total + sum(b * (old - slow) for b, old, slow in lagged)
        else:
            level = intercept + total + sum(b * old ** (delta / 2) for b, old, _ in lagged)
            variance = level ** (2 / delta)
        arma = sum(c * past(deviation, i, 0) for i, c in enumerate(ar, 1))
        arma += sum(c * past(e, i, 0) for i, c in enumerate(ma, 1))
        deviation.append(value - steady[t] - v.get("in_mean", 0) * risk(variance))
        e.append(deviation[-1] - arma)
        h.append(variance)
    return np.sum(distribution.logpdf(e / np.sqrt(h)) - np.log(h) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "values"), CASES, ids=[str(case[0]) for case in CASES])
def test_likelihood_matches_a_plain_loop(options, values, r):
    values, x = {"mu": 0.05, **values}, np.random.default_rng(0).random(len(r))
    further = (
        {"exog": pd.Series(x, r.index, name="x"), "known": "x"} if "variance_x" in values else {}
    )
    fit = bg.GARCH(**options, fixed=values).fit(r, **further)
    expected = plain_log_likelihood(options, values, r.to_numpy(), x)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-10)


def test_derived_quantities_match_their_formulas(r):
    alpha, beta = 0.1, 0.8
    found = bg.GARCH(fixed={"mu": 0, **GARCH_11}).fit(r).derived()["estimate"]
    lyapunov = stats.norm.expect(lambda z: np.log(alpha * z**2 + beta))
    assert found.to_dict() == pytest.approx(
        {
            "persistence": 0.9,
            "half_life": np.log(0.5) / np.log(0.9),
            "long_run_volatility": np.sqrt(0.4),
            "probability_stationary": 1,
            "kurtosis": 3 * (1 - 0.81) / (1 - 0.81 - 2 * alpha**2),
            "lyapunov": lyapunov,
            "probability_strictly_stationary": 1,
        }
    )


def test_igarch_is_strictly_but_not_weakly_stationary(r):
    found = bg.model("igarch").fit(r, seed=1).derived()["estimate"]
    assert (found["probability_stationary"], found["probability_strictly_stationary"]) == (0, 1)
    assert found["half_life"] == np.inf


def test_aparch_persistence_matches_the_normal_formula(r):
    gamma, delta = 0.4, 1.5
    fixed = {"mu": 0, **GARCH_11, "gamma": gamma, "delta": delta}
    size = ((1 + gamma) ** delta + (1 - gamma) ** delta) * 2 ** ((delta - 1) / 2)
    size *= special.gamma((delta + 1) / 2) / np.sqrt(2 * np.pi)
    found = bg.model("aparch", fixed=fixed).fit(r).derived()["estimate"]
    assert found["persistence"] == pytest.approx(0.1 * size + 0.8)


def test_simulated_kurtosis_matches_the_formula_where_there_is_one(r):
    fixed = {"mu": 0, "omega": 0.04, "alpha_1": 0.1, "alpha_2": 0, "beta": 0.8}
    found = bg.GARCH(2, 1, fixed=fixed).fit(r, seed=1).derived()["estimate"]
    assert found["kurtosis_simulated"] == pytest.approx(3 * 0.19 / 0.17, rel=0.05)
