"""Markov-switching GARCH against MSGARCH's published fits and a plain Hamilton filter."""

import dataclasses
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesgarch as bg
from tests.contract.fits import INTERPRETER

pytestmark = pytest.mark.xdist_group("switching")
NAMES = ("omega", "alpha", "gamma", "beta")
TRUTH = {
    **{"mu": 0.03, "nu": 8.0, "p_1_1": 0.99, "p_2_2": 0.975},
    **{"omega_1": 0.06, "alpha_1": 0.01, "gamma_1": 0.03, "beta_1": 0.75},
    **{"omega_2": 0.7, "alpha_2": 0.03, "gamma_2": 0.15, "beta_2": 0.75},
}
THREE = TRUTH | {
    **{"omega_3": 3.0, "alpha_3": 0.1, "gamma_3": 0.1, "beta_3": 0.6},
    **{"p_1_1": 0.9, "p_2_2": 0.8, "p_3_3": 0.6, "p_1_2": 0.07, "p_2_1": 0.05, "p_3_1": 0.3},
}


def parts(values):
    """The rows omega, alpha, gamma and beta, the transition matrix, and the distribution."""
    numbers = range(1, 4 if "omega_3" in values else 3)
    rows = np.array([[values.get(f"{name}_{k}", 0.0) for k in numbers] for name in NAMES])
    matrix = np.array([[values.get(f"p_{i}_{j}", np.nan) for j in numbers] for i in numbers])
    matrix = np.where(np.isnan(matrix), 1 - np.nansum(matrix, axis=1, keepdims=True), matrix)
    nu = values.get("nu")
    return rows, matrix, stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()


def simulated(values, days, seed):
    """The returns and their regimes."""
    (omega, alpha, gamma, beta), matrix, distribution = parts(values)
    rng, variances, regime, found = np.random.default_rng(seed), omega / (1 - beta), 0, []
    for z in distribution.rvs(days, random_state=rng):
        shock = np.sqrt(variances[regime]) * z
        found.append((values["mu"] + shock, regime))
        variances = omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variances
        regime = rng.choice(len(matrix), p=matrix[regime])
    return np.transpose(found)


def hamilton(returns, values):
    """Each day's prior probabilities and regime densities, and tomorrow's variances."""
    (omega, alpha, gamma, beta), matrix, distribution = parts(values)
    variances = [(omega + (alpha + gamma / 2) * np.var(returns)) / (1 - beta)]
    for shock in (shocks := returns - values["mu"]):
        variances.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variances[-1])
    sizes = np.sqrt(variances[:-1])
    densities = distribution.pdf(shocks[:, None] / sizes) / sizes
    weights = [np.linalg.matrix_power(matrix, 10**5)[0]]
    for density in densities:
        weights.append(weights[-1] * density / (weights[-1] @ density) @ matrix)
    return np.array(weights), densities, variances[-1]


def held_at(values, returns):
    regimes = len(parts(values)[1])
    return bg.model("ms-gjr-t", regimes=regimes, fixed=values).fit(returns, method="mle")


@pytest.mark.slow
@pytest.mark.parametrize("values", [TRUTH, THREE], ids=["two", "three"])
def test_the_filter_and_tomorrows_risk_equal_a_plain_loop(values):
    returns = simulated(values, 300, 1)[0]
    fit, (weights, densities, variances) = held_at(values, returns), hamilton(returns, values)
    joint, columns = weights[:-1] * densities, [f"regime_{k + 1}" for k in range(len(variances))]
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum(), rel=1e-8)
    assert_allclose(fit.regime_probabilities("predicted")[columns], weights[:-1], atol=1e-7)
    filtered = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(fit.regime_probabilities("filtered")[columns], filtered, atol=1e-7)

    table, (_, matrix, distribution), sizes = fit.regimes(), parts(values), np.sqrt(variances)
    assert_allclose(table[["probability", "volatility"]].T, [weights[-1], sizes], rtol=1e-7)
    assert_allclose(table["expected_duration"], 1 / (1 - np.diag(matrix)))
    assert_allclose(table["long_run_share"], weights[0])
    cut = optimize.brentq(lambda x: weights[-1] @ distribution.cdf(x / sizes) - 0.01, -50, 0)
    tail = [size * distribution.expect(ub=cut / size) for size in sizes] @ weights[-1] / 0.01
    expected = -values["mu"] - np.array([cut, tail])
    assert_allclose(fit.risk(0.99, 1)[["var", "es"]].iloc[0], expected, rtol=1e-6)


def test_smoothed_probabilities_are_sums_over_all_paths_of_the_chain():
    returns = np.array([0.3, -2.0, 4.0, -0.1, 0.2, -5.0, 0.1])
    (weights, densities, _), matrix = hamilton(returns, THREE), parts(THREE)[1]
    paths = np.array(list(product(range(3), repeat=len(returns))))
    chances = weights[0, paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= densities[np.arange(len(returns)), paths].prod(axis=1)
    found = held_at(THREE, returns).regime_probabilities()
    for k in range(3):
        assert_allclose(found[f"regime_{k + 1}"], chances @ (paths == k) / chances.sum(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At the MLE alpha_1")
@pytest.mark.parametrize(
    ("file", "name", "published", "log_likelihood", "risk"),
    [
        (
            "dem2gbp.csv",
            "ms-garch",
            [
                *(0.0006816, 0.05147454, 0.91782238, 0.28128015, 0.4804928, 0.39960416),
                *(0.91087373, 0.40527105),
            ],
            -971.911,
            [1.2115, 1.5486],
        ),
        (
            "smi_ardia.csv",
            "ms-gjr-t",
            [
                *(0.2071422, 0.00050113, 0.2137068, 0.52635946, 0.09218077, 0.00516915, 0.15161664),
                *(0.87155, 9.246959, 0.99770352, 0.99729587),
            ],
            -3350.84675,
            [2.1602, 2.7774],
        ),
    ],
)
def test_the_fits_of_msgarch(shared_data, file, name, published, log_likelihood, risk):
    first, *returns = pd.read_csv(shared_data / file)["return_pct"]

    class AsMSGARCH(bg.SwitchingGARCH):
        """The variances start at their long-run values, and the first day only moves them."""

        def start(self, p, days):
            state = dict(super().start(p, days))
            for k in self.numbers:
                omega, alpha, beta = (p[f"{x}_{k}"] for x in ("omega", "alpha", "beta"))
                gamma = p[f"gamma_{k}"] if self.volatility == "gjr" else 0
                news = (alpha + gamma * float(first < 0)) * first**2
                state[f"variance_{k}"] = (
                    omega + news + beta * omega / (1 - alpha - gamma / 2 - beta)
                )
            return state

    model = AsMSGARCH(**bg.model(name, mean="zero").options())
    values = dict(zip(model.parameter_names(), published, strict=True))
    there = dataclasses.replace(model, fixed=values).fit(returns, method="mle")
    assert there.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
    var, es = there.risk(0.99, 1)[["var", "es"]].iloc[0]
    # MSGARCH works on a grid. The plain loop above holds the ES to six digits.
    assert (var, es) == (pytest.approx(risk[0], abs=0.007), pytest.approx(risk[1], rel=0.015))
    best = model.fit(returns, method="mle")
    assert there.log_likelihood <= best.log_likelihood < log_likelihood + 0.5


@pytest.mark.slow
def test_the_posterior_finds_the_truth_and_the_days_of_each_regime():
    returns, regimes = simulated(TRUTH, 2000, 2)
    fit = bg.model("ms-gjr-t").fit(returns, seed=1, chains=2, draws=500)
    assert (fit.converged, fit.warnings) == (True, [])
    table = fit.summary()
    assert ((table["estimate"] - pd.Series(TRUTH)[table.index]).abs() < 3.5 * table["se"]).all()
    found = fit.regime_probabilities()
    assert np.mean((found["regime_2"] > 0.5) == regimes) > 0.93
    assert (found["regime_2_upper"] - found["regime_2_lower"]).max() > 0.1
    draws = fit.idata["posterior"]
    news = [(draws[f"alpha_{k}"] + draws[f"gamma_{k}"] / 2) * returns.var() for k in (1, 2)]
    calm, wild = ((draws[f"omega_{k}"] + news[k - 1]) / (1 - draws[f"beta_{k}"]) for k in (1, 2))
    assert (calm < wild).all()


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_data_of_one_regime_say_so(method):
    same = TRUTH | {f"{name}_1": TRUTH[f"{name}_2"] for name in NAMES}
    settings = {"chains": 2, "draws": 300} if method == "nuts" else {}
    with pytest.warns(bg.FitWarning) as said:
        fit = bg.model("ms-gjr-t").fit(
            simulated(same, 1000, 3)[0], method=method, seed=1, **settings
        )
    assert any("no more than one regime" in str(each.message) for each in said)
    assert any("no more than one regime" in each for each in fit.to_dict()["warnings"])
    assert "fit.fewer_regimes" in {each.code for each in fit.findings}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning", "ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("zeros", [slice(300, 360), slice(0, 600, 6)], ids=["run", "scattered"])
def test_no_regime_collapses_on_zero_returns(zeros, tmp_path):
    returns, model = simulated(TRUTH, 800, 4)[0], bg.model("ms-garch")
    returns[zeros] = 0
    fit, without = (model.fit(x, method="mle") for x in (returns, returns[returns != 0]))
    assert any("taken for days without trading" in each for each in fit.warnings)
    assert "fit.stale_prices" in {each.code for each in fit.findings}
    for figure in ("volatility", "average_volatility"):
        assert_allclose(fit.regimes()[figure], without.regimes()[figure], rtol=0.1)
    fit.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").risk(horizon=1).equals(fit.risk(horizon=1))

    fixed = fit.summary()["estimate"].to_dict()
    graph = dataclasses.replace(model, fixed=fixed).build(returns, engine="scan")
    assert graph.datalogp.eval(mode=INTERPRETER) == pytest.approx(fit.log_likelihood)


def test_fixed_values_in_the_wrong_order_are_refused():
    swapped = TRUTH | {f"{x}_{k}": TRUTH[f"{x}_{3 - k}"] for x in NAMES for k in (1, 2)}
    with pytest.raises(bg.InputError, match=r"omega_1.* cannot stay within"):
        held_at(swapped, simulated(TRUTH, 300, 1)[0])


def test_the_command_names_tomorrows_regime(run, tmp_path):
    returns = simulated(TRUTH, 600, 5)[0]
    pd.DataFrame({"return": np.r_[returns, 6, -7]}).to_csv(tmp_path / "a.csv", index=False)
    asked = "risk", tmp_path / "a.csv", "--model", "ms-garch", "--method", "mle", "--horizon", 1
    assert "regime 2 is the likeliest" in " ".join(run(*asked)[0].split())
    calm, wild = run(*asked, "--json")["regimes"]
    assert calm["probability"] + wild["probability"] == pytest.approx(1)
