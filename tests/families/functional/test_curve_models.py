import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.families.functional.covariance import principal_components
from bayesgarch.families.functional.rho import NORMS, brownian_norm
from bayesgarch.inference.objective import objective_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
S = np.arange(1, 7) / 6
BROWNIAN = np.minimum.outer(S, S)
KNOWN = {"omega": 0.1, "beta": 0.7, "lambda_1": 0.5, "lambda_2": -0.8, "nu": 8.0}


def known_fit(table):
    model = bg.FunctionalGARCH(components=2, covariance="brownian", mean="zero", fixed=KNOWN)
    return model.fit(table, method="mle", seed=1)


def t_logpdf(x, covariance, nu):
    return stats.multivariate_t(shape=covariance * (nu - 2) / nu, df=nu).logpdf(x)


def test_likelihood_and_risk_curve_match_a_plain_loop(table):
    values, vectors = np.linalg.eigh(BROWNIAN / 6)
    mu2, phi = values[:-3:-1], vectors[:, :-3:-1] * np.sqrt(6)
    phi *= np.sign(phi[0])
    z = phi @ [0.5, -0.8]
    variance = 0.1 + (0.7 + mu2 @ [0.25, 0.64]) * np.mean(table["15:00"] ** 2)
    total = 0
    for curve in table.to_numpy():
        total += t_logpdf(curve @ phi / 6, np.diag(variance * mu2), 8)
        variance = 0.1 + 0.7 * variance + np.mean(curve * z) ** 2
    fit = known_fit(table)
    assert_allclose(fit.log_likelihood, total)
    assert_allclose(fit.weight_function()["z"], z)
    curve = fit.risk_curve(0.99)
    assert_allclose(curve["var"], stats.t.ppf(0.99, 8) * np.sqrt(variance * S * 6 / 8))
    assert_allclose(curve[["var", "es"]].iloc[-1], fit.risk(0.99, 1)[["var", "es"]].iloc[0])

    paths = stats.multivariate_t(shape=variance * BROWNIAN * 6 / 8, df=8).rvs(400_000, 1)
    worst = np.sort(-paths.min(axis=1))[380_000:]
    assert_allclose(fit.worst_loss(0.95)[["var", "es"]].iloc[0], [worst[0], worst.mean()], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["functional", "rho", "pointwise", "curve"])
def test_a_grid_of_one_point_is_garch(r, name):
    expected = bg.GARCH(innovations="t", mean="zero").fit(r, method="mle")
    fit = bg.model(f"{name}-garch", mean="zero").fit(r.to_frame("16:00"), method="mle")
    names = {"omega_1": "omega", "alpha_1_1": "alpha", "beta_1_1": "beta"}
    estimates = fit.summary()["estimate"].rename(names)[expected.summary().index]
    assert_allclose(estimates, expected.summary()["estimate"], rtol=2e-3)
    assert_allclose(fit.risk_curve(0.99)["var"], expected.risk(0.99, 1)["var"], rtol=2e-3)


def test_curve_garch_matches_a_plain_loop(table):
    alpha, beta = np.array([[0.1, 0.05], [0.02, 0.2]]), np.array([[0.5, 0.2], [0.3, 0.4]])
    fixed = {"omega_1": 0.1, "omega_2": 0.2, "nu": 7.0}
    for stem, matrix in (("alpha", alpha), ("beta", beta)):
        fixed |= {f"{stem}_{j + 1}_{i + 1}": x for (j, i), x in np.ndenumerate(matrix)}
    fit = bg.model("curve-garch", fixed=fixed).fit(table, method="mle")
    q = fit._posterior.inputs.learned["covariance"]
    basis = np.array([np.linspace(1, 0, 6), np.linspace(0, 1, 6)])
    curves = (table - table.mean()).to_numpy()
    levels, total = [0.1, 0.2] + (alpha + beta).sum(axis=1) * np.mean(curves[:, -1] ** 2), 0
    for curve in curves:
        sd = np.sqrt(levels @ basis)
        total += t_logpdf(curve, q * np.outer(sd, sd), 7)
        levels = [0.1, 0.2] + (alpha @ basis @ (curve**2 / np.diag(q)) + beta @ basis @ sd**2) / 3
    assert_allclose(fit.log_likelihood, total)
    var = stats.t.ppf(0.99, 7) * np.sqrt(levels @ basis * np.diag(q) * 5 / 7) - table.mean()
    assert_allclose(fit.risk_curve(0.99)["var"], var)
    radius = np.abs(np.linalg.eigvals((alpha + beta) @ basis @ basis.T / 3)).max()
    assert_allclose(fit.derived().loc["persistence", "estimate"], radius)


@pytest.mark.parametrize("name", NORMS)
def test_the_distribution_of_each_norm_is_that_of_brownian_paths(name):
    paths = np.random.default_rng(9).standard_normal((40_000, 26)).cumsum(axis=1) / np.sqrt(26)
    distribution = brownian_norm(name, 26)
    sizes = NORMS[name](np.c_[np.zeros(40_000), paths], np.full(26, 1 / 26))
    x = np.arange(0.0005, 6, 0.001)
    density = distribution.log_density(pytensor.tensor.constant(x)).eval(
        mode=pytensor.compile.Mode("py", None)
    )
    cdf = distribution.atom + np.exp(density).cumsum() / 1000
    assert_allclose(
        cdf, stats.ecdf(sizes).cdf.evaluate(x * np.sqrt(distribution.mean_square)), atol=0.015
    )
    # Sparre Andersen: a symmetric walk of n steps stays below zero with chance C(2n, n) / 4^n.
    atom = stats.binom.pmf(26, 52, 0.5) if name in ("max", "min") else 0
    assert distribution.atom == pytest.approx(atom, abs=0.004)


def test_components_are_those_of_brownian_motion():
    s, frequencies = np.arange(1, 401) / 400, (np.arange(3) + 0.5) * np.pi
    for splines in (None, 12):
        basis = principal_components(np.minimum.outer(s, s), s, 3, "l2", splines)
        assert_allclose(basis.sd, 1 / frequencies, rtol=0.005)
        assert_allclose(basis.functions, np.sqrt(2) * np.sin(np.outer(s, frequencies)), atol=0.03)
    sobolev = principal_components(np.minimum.outer(s, s), s, 3, "sobolev", None)
    assert_allclose(sobolev.sd**2, 1 + frequencies**-2.0, rtol=0.005)


def test_nuts_recovers_the_truth_with_one_sign(table):
    fit = bg.FunctionalGARCH().fit(table, seed=1)
    assert fit.converged
    for name, truth in {"omega": 0.1, "beta": 0.72, "nu": 8}.items():
        estimate, se = fit.summary().loc[name, ["estimate", "se"]]
        assert abs(estimate - truth) < 3 * se
    assert_allclose(fit.weight_function()["z"].mean(), np.sqrt(0.4), rtol=0.3)
    impact = fit.news_impact([-3, 0, 3])["volatility"].to_numpy()
    assert min(impact[[0, 2]]) > 1.2 * impact[1]


def test_each_time_has_its_own_garch_from_one_kernel(table):
    compiled = objective_of.cache_info().misses
    fit = bg.model("pointwise-garch", mean="zero", innovations="normal").fit(table, method="mle")
    by_time = fit.by_time()
    assert objective_of.cache_info().misses <= compiled + 1
    alone = bg.GARCH(mean="zero").fit(table["12:00"], method="mle")
    assert_allclose(by_time.loc["12:00", "alpha"], alone.summary()["estimate"]["alpha"], 1e-4)
    assert_allclose(fit.risk_curve(0.99)["var"][2], alone.risk(0.99, 1)["var"][0], 1e-4)
    assert (fit.envelope()["volatility"] >= alone.volatility()["volatility"] - 1e-4).all()


@pytest.mark.parametrize("kind", ["close", "day-over-day"])
def test_a_saved_fit_is_updated_by_one_day_of_prices_at_a_time(minutes, tmp_path, kind):
    model = bg.model("rho-garch", kind=kind, grid="1h")
    model.fit(minutes[:-780], method="mle").save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc").update(minutes[-780:-390]).update(minutes[-390:])
    pd.testing.assert_frame_equal(fit._sample.frame, model.prepare(minutes).frame, check_freq=False)
    later = bg.Curves.from_prices(minutes[-1170:], kind=kind, grid="1h")
    assert len(bg.load(tmp_path / "fit.nc").update(later).data) == len(fit.data)
    with pytest.raises(bg.InputError, match="made with 'open'"):
        fit.update(bg.Curves.from_prices(minutes, kind="open", grid="1h"))


@pytest.mark.slow
def test_exceedances_by_time_are_those_of_the_risk_curve(table):
    fit = known_fit(table[:-60])
    run = bg.backtest(fit.model, table, test_days=60, level=0.8, method="mle", refit_every=100)
    hits = 0
    for day in range(440, 500):
        hits += -table.to_numpy()[day] > fit.risk_curve(0.8)["var"].to_numpy()
        fit = fit.update(table[day : day + 1], refit=False)
    assert run.details["hits_by_time"]["hits"].tolist() == hits.tolist()


def test_an_overlapping_curve_is_judged_without_the_one_before(table):
    def hits(kind):
        shocked = table.copy()
        shocked.iloc[-2:] = [[200.0], [-20.0]]
        model = bg.FunctionalGARCH(components=2, covariance="brownian", fixed=KNOWN, kind=kind)
        run = bg.backtest(model, shocked, test_days=2, level=0.99, method="mle")
        return run.details["hits_by_time"]["hits"].tolist()

    assert hits("close") == [0] * 6
    assert hits("day-over-day") == [1, 1, 1, 1, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variable", "shape"),
    [("functional", "scores", (80, 3)), ("rho", "rho", (80,)), ("curve", "knots", (80, 6))],
)
def test_pymc_draws_from_the_built_model(table, name, variable, shape):
    import pymc as pm

    built = bg.model(f"{name}-garch").build(table[:80], engine="scan")
    drawn = pm.draw(built[variable], random_seed=1, mode=pytensor.compile.Mode("py", "merge"))
    assert drawn.shape == shape
    assert (
        0.2 < drawn.std() / built.rvs_to_values[built[variable]].eval(mode="FAST_COMPILE").std() < 5
    )


def test_unsuitable_data_are_refused(table, r):
    for data, options, reason in [
        (r, {}, "one price a day or fewer"),
        (r.to_numpy(), {}, "needs intraday prices"),
        (np.exp(r.cumsum() / 100).to_frame(), {}, "look like prices"),
        (table[:70], {"components": 5}, "70 days are too few for 5 components"),
        (table, {"components": 7}, "only 6 directions"),
        (table, {"covariance": np.eye(4)}, "has 4 rows"),
        (table.shift(1), {}, "Found nan"),
    ]:
        with pytest.raises(bg.InputError, match=reason):
            bg.FunctionalGARCH(**options).fit(data, method="mle")
