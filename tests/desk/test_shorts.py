"""Short positions: on the upper tail everywhere, and with a finite ES in money."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesgarch as bg

FIGURES = ["return", "var", "es", "pit"]


def constant_t(sd, nu=4.0):
    data = sd * np.random.default_rng(1).standard_t(nu, 300) * (1 - 2 / nu) ** 0.5
    fixed = {"omega": sd**2, "alpha": 0.0, "beta": 0.0, "nu": nu}
    model = bg.GARCH(mean="zero", innovations="t", fixed=fixed)
    return model.fit(data, input="percent", method="mle", seed=1)


def by_quadrature(sd, position, level=0.99, nu=4.0):
    distribution = stats.t(nu, scale=sd / 100 * (1 - 2 / nu) ** 0.5)
    side, limit = np.sign(position), max(np.log(2), distribution.ppf(0.999)) if position < 0 else 50

    def loss(x):
        return -position * np.expm1(-side * x)

    within = integrate.quad(
        lambda x: loss(x) * distribution.pdf(x), distribution.ppf(level), limit, points=[0.5]
    )[0]
    return loss(distribution.ppf(level)), (within + loss(limit) * distribution.sf(limit)) / (
        1 - level
    )


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("sd", [1.0, 9.0, 20.0])
@pytest.mark.parametrize("position", [1e6, -1e6])
def test_every_route_to_the_es_in_money_follows_the_one_rule(sd, position):
    fit, expected = constant_t(sd), by_quadrature(sd, position)
    test = bg.backtest(fit.model, fit.data, input="percent", test_days=3, position=position)
    for table in (
        fit.risk(0.99, 1, position=position),
        fit.risk_history(0.99, position=position),
        test.forecasts.query("level == 0.99"),
    ):
        assert_allclose(table[["var_money", "es_money"]].iloc[-1], expected, rtol=1e-3)
    book = bg.portfolio({"a": fit}, positions={"a": position}).risk(0.99, 1)
    assert_allclose(book[["var", "es"]].iloc[0], expected, rtol=2e-3)


@pytest.mark.filterwarnings("error")
def test_the_rule_is_told_where_it_matters_and_only_there():
    constant_t(1.0).risk(position=-1)
    wild = constant_t(9.0)
    for ask in (
        lambda: wild.risk(0.99, 1, position=-1),
        lambda: bg.portfolio({"a": wild}, positions={"a": -1}).risk(0.99, 1),
    ):
        with pytest.warns(bg.FitWarning, match="limit of 100% of the short position"):
            ask()


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
def test_the_es_of_ten_days_is_stable_from_seed_to_seed():
    fit = constant_t(6.0, nu=3.0)
    found = [fit.risk(0.99, 10, position=-1, seed=seed)["es_money"][0] for seed in range(6)]
    # Its Monte Carlo error is about 1.4%. Without the limit it has none that is finite.
    assert np.std(found) < 0.03 * np.mean(found)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["garch-t", "historical", "filtered-historical"])
def test_a_shorts_backtest_is_the_long_one_of_the_negated_series(r, model):
    options = {"test_days": 60, "input": "percent", "seed": 1, "horizon": [1, 2]}
    options |= {"method": "mle"} if model == "garch-t" else {}
    model = bg.model(model, filter="garch") if model == "filtered-historical" else model
    short, long = bg.backtest(model, r, position=-2e6, **options), bg.backtest(model, -r, **options)
    ours, theirs = (each.forecasts.set_index("horizon") for each in (short, long))
    assert_allclose(ours.loc[1, FIGURES], theirs.loc[1, FIGURES], rtol=1e-4, atol=1e-5)
    assert ours.loc[2, "var"].mean() == pytest.approx(theirs.loc[2, "var"].mean(), rel=0.01)
    assert_allclose(ours["return_money"], -2e6 * np.expm1(-ours["return"] / 100))
    assert_allclose(ours["var_money"], 2e6 * np.expm1(ours["var"] / 100))
    assert short.summary()["hits"][:2].equals(long.summary()["hits"][:2])
    assert short.to_dict()["position"] == -2e6


def test_so_is_its_comparison(r):
    options = {"test_days": 80, "input": "percent", "method": "mle", "seed": 1}
    short = bg.compare(["garch", "garch-t"], r, position=-1e6, **options)
    long = bg.compare(["garch", "garch-t"], -r, **options)
    for name in ("elpd", "quantile_loss", "fz0", "weight"):
        assert_allclose(short.summary()[name], long.summary()[name], rtol=1e-3, atol=1e-3)
    assert short.stack() == pytest.approx(long.stack(), rel=1e-3)
    assert_allclose(short.risk(horizon=1)["es"], long.risk(horizon=1)["es"], rtol=1e-3)
    assert (short.summary()["es_money"] > 1e4).all()


def test_the_history_and_its_plot_are_of_the_upper_tail(held, r):
    table, spread = held.risk_history(0.95, position=-1), held.volatility()["volatility"]
    upper = 0.03 + spread * stats.t.ppf(0.95, 5) * 0.6**0.5
    assert_allclose(table["var"], upper)
    assert table["hit"].tolist() == (r > upper).tolist()
    ax = bg.plot.var_hits(held, Figure().add_subplot(), level=0.95, position=-1)
    assert_allclose(ax.lines[1].get_ydata(), upper)
    assert_allclose(ax.lines[2].get_ydata(), r[r > upper])
    edge = bg.plot.fan(held, Figure().add_subplot(), horizon=1, position=-1).lines[-1].get_ydata()
    assert edge[1] == pytest.approx(held.risk(0.99, 1, position=-1)["var"][0], rel=0.05)


def test_the_commands_take_a_position(run, file, tmp_path):
    asked = (file, "--input=percent", "--method=mle", "--test-days=20", "--position", -1e6)
    text, _ = run("backtest", *asked, "--model=garch", "--forecasts", out := tmp_path / "f.csv")
    assert "for a short position" in text
    assert list(pd.read_csv(out))[-3:] == ["return_money", "var_money", "es_money"]
    assert run("compare", *asked, "--model=garch", "--model=ewma", "--json")["position"] == -1e6


def test_a_position_of_zero_or_in_durations_is_refused(held, r):
    for ask in (held.risk, held.risk_history, held.stressed):
        with pytest.raises(bg.InputError, match=r"position of zero has no risk\. Give"):
            ask(position=0)
    with pytest.raises(bg.InputError, match="position of zero"):
        bg.backtest("garch", r, position=0)
    with pytest.raises(bg.InputError, match="A position applies to returns"):
        bg.backtest("acd", r.abs() + 0.1, position=-1)
