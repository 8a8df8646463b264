"""No unit or kind is guessed where a figure depends on it."""

import json
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.data import units

DIRTY = Path(__file__).parent / "dirty"
HISTORICAL = ("--model=historical", "--level=0.99", "--horizon=1")
KNOWN = bg.GARCH(fixed={"mu": 0, "alpha": 0.1, "beta": 0.8})


def noise(sd, name, days=250, mean=0.0):
    values = np.random.default_rng(3).standard_normal(days)
    values = mean + sd * (values - values.mean()) / values.std()
    return pd.Series(values, pd.bdate_range("2021-01-04", periods=days, name="Date"), name=name)


def third_worst(returns):
    """The 99% VaR of 250 days by historical simulation."""
    return -np.sort(returns)[2]


@pytest.fixture
def saved(tmp_path):
    def save(series, name="data.csv"):
        series.to_csv(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture(params=["file", "frame", "series"])
def money(request, run, saved):
    """The VaR in money of a million, by each way in."""

    def of(series, **stated):
        if request.param == "file":
            flags = [f"--{name}={value}" for name, value in stated.items()]
            found = run("risk", saved(series), *HISTORICAL, "--position=1e6", "--json", *flags)
            return found["risk"][0]["var_money"]
        data = series.to_frame() if request.param == "frame" else series
        fit = bg.model("historical").fit(data, **stated)
        return fit.risk(0.99, 1, position=1e6)["var_money"][0]

    return of


@pytest.mark.parametrize("header", ["return_pct", "Return (%)", "Rendite in Prozent"])
def test_a_header_marks_calm_returns_as_percent(money, header):
    returns = noise(2 / 252**0.5, header)
    assert money(returns) == pytest.approx(-1e6 * np.expm1(-third_worst(returns) / 100))


@pytest.mark.parametrize(
    "returns",
    [
        noise(2 / 252**0.5, "return"),
        noise(0.02, "return", days=750, mean=0.015),
        noise(100, "return"),
    ],
    ids=["short bonds", "money fund", "basis points"],
)
def test_a_unit_in_doubt_is_asked_for_only_where_it_matters(run, saved, returns):
    file = saved(returns)
    assert run("risk", file, *HISTORICAL, "--json")["warnings"] == []
    error = run("risk", file, *HISTORICAL, "--position=1e6", status=2)[1]
    assert "percentages or fractions" in error
    with pytest.raises(bg.InputError, match="percentages or fractions"):
        KNOWN.fit(returns, method="mle").scenario("-7%")


def test_a_files_header_that_the_size_belies_is_no_answer(run, saved):
    returns = noise(0.01, "pct_return")
    error = run("risk", saved(returns), *HISTORICAL, "--position=1e6", status=2)[1]
    assert "percentages or fractions" in error


def test_a_stated_unit_decides(money):
    returns = noise(0.3 / 252**0.5, "return")
    expected = -1e6 * np.expm1(-third_worst(returns) / 100)
    assert money(returns, input="percent") == pytest.approx(expected)


def test_cells_in_the_format_of_percentages_hold_fractions(run, tmp_path):
    returns, book = noise(0.1, "Return (%)"), openpyxl.Workbook()
    book.active.append(["Date", returns.name])
    for day, value in returns.items():
        book.active.append([day, value])
        book.active.cell(book.active.max_row, 2).number_format = "0.00%"
    book.save(file := tmp_path / "returns.xlsx")
    found = run("risk", file, *HISTORICAL, "--position=1e6", "--input=simple", "--json")
    assert found["risk"][0]["var_money"] == pytest.approx(1e6 * third_worst(returns))
    assert "--input fraction" in run("inspect", file, "--input=percent", status=2)[1]


def test_a_unit_that_was_read_follows_a_division_by_100(saved):
    returns = bg.read_returns(saved(noise(1.0, "return_pct")))
    fits = [bg.model("historical").fit(each) for each in (returns, returns / 100)]
    first, second = (each.risk(0.99, 1, position=1e6)["var_money"][0] for each in fits)
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("header", "stated", "is_simple"),
    [
        ("RET", {}, True),
        ("Change %", {}, True),
        ("log_return_pct", {}, False),
        ("return", {"input": "simple-fraction"}, True),
        ("simple_return", {"input": "log-fraction"}, False),
    ],
)
def test_simple_or_log_is_as_the_header_or_the_user_says(money, header, stated, is_simple):
    returns = noise(0.05, header)
    loss, scale = third_worst(returns), 100 if "%" in header or "pct" in header else 1
    expected = 1e6 * (loss if is_simple else -np.expm1(-loss))
    assert money(scale * returns, **stated) == pytest.approx(expected)


def test_simple_or_log_is_asked_for_only_where_it_matters(run, saved):
    asked = *HISTORICAL, "--position=1e6"
    assert "simple or log" in run("risk", saved(noise(5, "return_pct")), *asked, status=2)[1]
    assert run("risk", saved(noise(2, "return_pct")), *asked)[1] == ""


@pytest.mark.slow
@pytest.mark.parametrize("position", [1e6, -1e6])
def test_simple_returns_give_money_in_proportion_also_when_saved(run, tmp_path, position):
    asked = f"--position={position}", "--paths=10000", "--json"
    fitted = "--model=garch", "--method=mle", "--save", tmp_path / "fit.nc"
    table = pd.DataFrame(run("risk", DIRTY / "simple-returns.csv", *fitted, *asked)["risk"])
    np.testing.assert_allclose(table[["var_money", "es_money"]], 1e6 * table[["var", "es"]])
    assert table.equals(pd.DataFrame(run("risk", tmp_path / "fit.nc", *asked)["risk"]))


def test_simple_returns_compound():
    returns = noise(5, "simple_return_pct")
    ten_days = (1 + returns / 100).rolling(10).apply(np.prod).dropna()
    fit = bg.model("historical").fit(returns)
    expected = 100 * third_worst(ten_days - 1)
    row = fit.risk(0.99, 10).iloc[0]
    assert (row["var"], row["var_simple"]) == pytest.approx((expected, expected))
    with pytest.warns(bg.FitWarning, match="2007"):
        assert fit.stressed(level=0.99, horizon=10)["var"][0] == pytest.approx(expected)
    test = bg.backtest("historical", returns, test_days=50, level=0.9, horizon=10)
    np.testing.assert_allclose(test.forecasts["return"], 100 * (ten_days[-41:] - 1))


@pytest.mark.slow
def test_simulated_simple_returns_compound():
    returns = noise(5, "simple_return_pct")
    model = bg.GARCH(fixed={"mu": 0, "alpha": 1e-9, "beta": 1e-9})
    fit = model.fit(returns, method="mle", seed=1)
    days = np.random.default_rng(1).normal(0, 0.05, (400_000, 10))
    expected = -100 * np.quantile((1 + days).prod(axis=1) - 1, 0.01)  # 32, where the sum has 37
    assert fit.risk(0.99, 10)["var"][0] == pytest.approx(expected, rel=0.025)
    assert fit.scenario("-20%").data.iloc[-1] == pytest.approx(-20)


def test_an_update_does_not_mix_simple_and_log_returns():
    prices = 100 * np.exp(noise(0.01, "Close", days=260).cumsum())
    fit = KNOWN.fit(prices[:-2], input="prices", method="mle")
    with pytest.raises(bg.InputError, match="fit is of log returns"):
        fit.update(100 * prices.pct_change()[-2:], input="simple-percent")


def test_a_bond_fund_takes_the_unit_of_its_table():
    sizes = {"stock": 1.5, "bonds": 0.12, "bills": 0.02}
    samples = {name: KNOWN.prepare(noise(sd, name)) for name, sd in sizes.items()}
    both = units.in_one_unit({name: samples[name] for name in ("stock", "bonds")})
    assert [units.unit_of(each) for each in both.values()] == ["percent", "percent"]
    with pytest.raises(bg.InputError, match="some of these returns are percentages"):
        units.in_one_unit(samples)


@pytest.mark.parametrize(
    "header", ["Yield", "10 Yr", "DGS10", "Rate", "US 2Y", "SOFR", "IG OAS", "Spread (bp)", "Zins"]
)
def test_a_yield_is_not_taken_for_a_price(run, saved, header):
    levels = (3 + noise(0.05, header).cumsum()) * (
        100 if header in ("IG OAS", "Spread (bp)") else 1
    )
    assert "--input levels" in run("risk", saved(levels), *HISTORICAL, status=2)[1]
    with pytest.raises(bg.InputError, match="yields, rates or spreads"):
        bg.model("historical").fit(levels.to_frame())
    found = run("risk", saved(levels), *HISTORICAL, "--input=levels", "--json")
    assert found["data"]["sd"] == pytest.approx(levels.diff().std())


@pytest.mark.parametrize(
    ("header", "price"),
    [("Exchange rate", 1.1), ("EUR/USD rate", 1.1), ("High Yield ETF", 20), ("3M", 20), ("BP", 9)],
)
def test_prices_with_such_words_are_prices(saved, header, price):
    returns = noise(0.5, header)
    found = bg.read_returns(saved(price * np.exp(returns.cumsum() / 100)))
    np.testing.assert_allclose(found, returns[1:], atol=1e-9)


@pytest.mark.parametrize(
    ("last", "sd", "given", "new", "taken_as"),
    [
        (1.12, 0.5, "returns", 1.03, None),
        (1.12, 0.5, "returns", 1.121, None),
        (20, 2, "returns", 8, None),
        (1.12, 0.5, "returns", 0.3, "return"),
        (1.12, 0.5, "returns", -8, "return"),
        (2500, 1, "returns", 1.03, "return"),
        (2500, 1, "returns", -20, "return"),
        (2500, 1, "returns", 2300, "price"),
        (1.12, 0.5, "prices", 1.03, None),
        (8, 2, "prices", 2, None),
        (1.12, 0.5, "prices", 1.121, "price"),
        (2500, 1, "prices", 1.03, "return"),
    ],
)
def test_one_new_value_is_asked_about_if_it_can_be_either(saved, last, sd, given, new, taken_as):
    prices = np.exp(noise(sd / 100, "x", days=260).cumsum())
    prices *= last / prices.iloc[-1]
    data, kind = (prices, "prices") if given == "prices" else (bg.read_returns(saved(prices)), None)
    fit, day = KNOWN.fit(data, input=kind, method="mle"), pd.Series({"2022-01-03": new})
    if taken_as is None:
        with pytest.raises(bg.InputError, match="could be prices or returns"):
            fit.update(day)
        assert fit.update(day, input="returns", refit=False).data.iloc[-1] == new
    else:
        expected = new if taken_as == "return" else 100 * np.log(new / last)
        assert fit.update(day, refit=False).data.iloc[-1] == pytest.approx(expected)


def test_a_price_that_a_header_names_is_no_return(run, saved, tmp_path):
    KNOWN.fit(noise(0.5, "return"), method="mle").save(tmp_path / "fit.nc")
    new = saved(pd.Series({"2021-12-20": 1.03}, name="Close"))
    assert "price" in run("risk", tmp_path / "fit.nc", "--update", new, status=2)[1]


def test_negative_adjusted_prices_are_not_called_levels(run):
    out, err = run("inspect", DIRTY / "negative-adj.csv")
    assert "levels" not in out + err


def test_a_decimal_comma_in_a_scenario_is_refused(run):
    error = run("risk", DIRTY / "hundredfold.clean.csv", "--scenario=-7,5%", status=2)[1]
    assert "-7.5% for one day" in error


def test_a_few_returns_take_no_history_of_prices_along(tmp_path):
    few = bg.read_returns(DIRTY / "hundredfold.clean.csv").tail(3)
    few.to_frame().to_parquet(tmp_path / "few.parquet")
    assert len(json.dumps(pd.read_parquet(tmp_path / "few.parquet").attrs)) < 500
    assert pd.read_parquet(tmp_path / "few.parquet").attrs["source"] == "prices"
    assert len(pickle.dumps(few)) < 2000  # the 500 prices alone take 4,000 bytes
