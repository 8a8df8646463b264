"""Contributions and correlations of a portfolio, against plain loops and a market's known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from tests.portfolios.conftest import DYNAMICS, market, true_fits
from tests.portfolios.loops import unit_diagonal

QUICK = {"input": "percent", "method": "mle", "model": "garch-t", "seed": 1}
STEADY = bg.model("garch", fixed={"alpha": 0.01, "beta": 0.5})
ASKED = {"level": [0.975, 0.99], "horizon": [1, 5], "paths": 10_000}
AMOUNTS = {"S000": 1e6, "S001": -1e6, "S002": 2e6, "S003": 1e6}
GROUPS = {"S000": "pair", "S001": "pair", "S002": "large"}


def recent_covariance(returns):
    """The mean of two exponential averages, which start from that of the first 50 days."""
    quick = slow = returns[:50].T @ returns[:50] / 50
    for day in returns:
        quick = 0.92 * quick + 0.08 * np.outer(day, day)
        slow = 0.995 * slow + 0.005 * np.outer(day, day)
    return (quick + slow) / 2


def book_of(table, kind="direct", amounts=AMOUNTS, **options):
    if kind == "direct":
        return bg.portfolio(table, positions=amounts, **QUICK | options)
    options |= {"fixed": DYNAMICS} if kind == "dcc" else {}
    return bg.portfolio(true_fits(table), positions=amounts, dependence=kind, **options)


def days_of(assets=5, seed=2, days=700):
    return market(assets).history(np.random.default_rng(seed), days)


@pytest.fixture(scope="module")
def table():
    return days_of()


@pytest.mark.parametrize("kind", ["direct", "resample", "t", "dcc"])
def test_contributions_add_up_by_asset_and_by_group(table, kind):
    book = book_of(table, kind, groups=GROUPS)
    risk = book.risk(**ASKED).set_index(["horizon", "level"])
    assets, groups = (book.contributions(**ASKED, by=by) for by in ("asset", "group"))
    for parts in (assets, groups):
        sums = parts.groupby(["horizon", "level"]).sum(numeric_only=True)
        assert_allclose(sums[["var_contribution", "contribution"]], risk[["var", "es"]], rtol=1e-10)
        assert_allclose(sums["share"], 1)
        assert (parts["standalone_es"] >= parts["contribution"]).all()
    assert_allclose(assets["marginal_var"] * assets["position"], assets["var_contribution"])
    alone = assets.groupby(["horizon", "level"])["standalone_es"].sum()
    assert_allclose(alone, risk["undiversified_es"])
    assert (assets.query("asset == 'S001'")["contribution"] < 0).all()

    assert list(groups["group"][:3]) == ["large", "other", "pair"]
    columns = ["position", "contribution", "standalone_es", "marginal_var"]
    assert_allclose(groups.query("group == 'large'")[columns], assets[2::4][columns])
    pair, members = groups.iloc[2], assets[:2]
    assert pair["position"] == 0
    assert pair["marginal_var"] == pytest.approx(members["marginal_var"].mean())
    assert pair["standalone_es"] < 0.8 * members["standalone_es"].sum()


@pytest.mark.parametrize("amount", [1e6, -1e6])
@pytest.mark.filterwarnings("ignore:.*limit of .* of the short:bayesgarch.FitWarning")
def test_one_asset_has_all_of_the_risk(table, amount):
    book = book_of(table, amounts={"S000": amount})
    risk, parts = book.risk(**ASKED), book.contributions(**ASKED)
    assert_allclose(parts["standalone_es"], risk["es"])
    assert_allclose(parts["marginal_var"], risk["var"] / amount)


@pytest.mark.parametrize("kind", ["direct", "resample"])
def test_a_perfect_hedge_has_zeros(table, kind):
    twins = table.assign(twin=table["S000"])
    book = book_of(twins, kind, {"S000": 1e6, "twin": -1e6}, groups={"S000": "a", "twin": "a"})
    whole = book.contributions(0.99, 1, by="group", paths=10_000)
    assert_allclose(whole[["contribution", "share", "standalone_es", "var_contribution"]], 0)
    parts = book.contributions(0.99, 1, paths=10_000)
    assert np.isfinite(parts.select_dtypes("number")).all(axis=None)
    assert (parts["standalone_es"] > 1e4).all()
    assert not parts[["var_contribution", "marginal_var"]].to_numpy().any()


def test_no_long_position_loses_more_than_itself(table):
    book = book_of(4 * table, amounts={"S000": 1e6, "S004": -1e6}, model=STEADY)
    parts = book.contributions(0.99, 250, paths=2000)
    assert parts["standalone_es"][0] == max(1e6, parts["contribution"][0])


@pytest.mark.slow
def test_contributions_are_near_the_truth():
    weights, errors, of_equal_betas, alone = np.linspace(1, 3, 6), [], [], []
    for seed in range(12):
        world = market(6, a=0.02, b=0.97, alpha=0.07, beta=0.91, omega=0.03)
        returns = world.history(np.random.default_rng(seed), 1000)
        book = bg.portfolio(returns, dict(zip(returns, weights, strict=True)), **QUICK)
        var, parts = world.var(weights, 0.99), book.contributions(0.99, 1)
        true = weights * [world.var(weights + 1e-6 * x, 0.99) / var - 1 for x in np.eye(6)] / 1e-6
        errors.append(parts["var_contribution"] / parts["var_contribution"].sum() / true - 1)
        of_equal_betas.append(weights / weights.sum() / true - 1)
        # The ES of a t with 6 degrees of freedom is 3.29 of its standard deviations.
        alone.append(parts["standalone_es"] / (3.29 * weights * world.variance[0] ** 0.5) - 1)
    assert np.abs(errors).mean() < min(0.12, 0.6 * np.abs(of_equal_betas).mean())
    assert np.abs(alone).mean() < 0.15


def staggered(days=1500):
    """Two markets bear the same news, but Tokyo has closed before most of it comes."""
    rng = np.random.default_rng(5)
    news, own = rng.standard_normal(days + 1), 0.3 * rng.standard_normal((2, days))
    columns = {"ny": news[1:] + own[0], "tokyo": 0.2 * news[1:] + 0.8 * news[:-1] + own[1]}
    return pd.DataFrame(columns, pd.bdate_range("2010-01-04", periods=days))


def test_over_ten_days_a_market_that_closes_early_has_caught_up():
    book = bg.portfolio(staggered(), {"ny": 0.8, "tokyo": 0.2}, **QUICK | {"model": STEADY})
    shares = book.contributions(0.99, [1, 10], paths=5000).query("asset == 'tokyo'")["share"]
    one_day = recent_covariance(staggered().to_numpy()) @ [0.8, 0.2] * [0.8, 0.2]
    assert shares.iloc[0] == pytest.approx(one_day[1] / one_day.sum())
    # In truth Tokyo has 0.09 of one day's risk, and 0.18 of ten days'. Either errs by about 0.02.
    assert shares.iloc[1] == pytest.approx(0.18, abs=0.04)
    assert book.scenario({"ny": -5}).scenario_returns["tokyo"][1] == pytest.approx(-4.6, abs=0.5)


def test_the_matrices_are_those_of_a_plain_loop(table):
    book, held = book_of(table), table[list(AMOUNTS)]
    volatilities = (held**2).ewm(alpha=0.06).mean() ** 0.5
    z = (held / volatilities.shift().bfill()).clip(-4, 4).to_numpy()
    assert_allclose(book.residuals, z)
    last = recent = usual = z.T @ z / len(z)
    for day in z:
        last, recent = recent, 0.97 * recent + 0.03 * np.outer(day, day)
    last, tomorrow = unit_diagonal(usual + last), unit_diagonal(usual + recent)
    assert_allclose(book.correlation(), tomorrow)
    assert_allclose(book.covariance(), tomorrow * np.outer(*[volatilities.iloc[-1]] * 2))
    covariance = last * np.outer(*[volatilities.iloc[-2]] * 2)
    assert_allclose(book.history()["covariance"][-1], covariance)
    pair = book.correlation_history(("S000", "S002"))
    assert_allclose(pair[["correlation", "covariance"]].iloc[-1], [last[0, 2], covariance[0, 2]])
    assert pair["correlation"].between(pair["lower"], pair["upper"]).all()


def test_the_members_of_a_dependence_are_those_of_the_fit(table):
    book = book_of(table, method="importance", draws=500)
    assert book.summary(interval=0.5).equals(book.fit.summary(interval=0.5))
    assert (book.diagnostics, book.log_likelihood) == (
        book.fit.diagnostics,
        book.fit.log_likelihood,
    )
    assert book.nu is None
    described = book.to_dict()
    assert described["positions"] == AMOUNTS
    assert described["models"] == dict.fromkeys(AMOUNTS, "garch-t")
    assert described["dependence"]["parameters"].keys() == set(book.summary().index)
    assert (described["value"], described["dependence"]["n"]) == (3e6, 700)
    assert "garch-t fitted to its own 700 days" in repr(book)


@pytest.mark.slow
def test_the_draws_are_a_posterior_of_the_model_that_is_built(table):
    book = book_of(table, method="importance", draws=500)
    graph = book.build()
    assert {each.name for each in graph.free_RVs} <= set(book.idata["posterior"].data_vars)
    assert_allclose(graph["returns_data"].get_value(), book.fit.data)


def test_groups_that_are_not_there_are_asked_for(table):
    with pytest.raises(bg.InputError, match="Give --group"):
        book_of(table).contributions(by="group")
    with pytest.raises(bg.InputError, match="Choose from: asset, group"):
        book_of(table).contributions(by="sector")
