"""The page of a portfolio, against figures that are worked out by hand."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500

import bayesgarch as bg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")]

PRICES = pd.DataFrame({"a": sp500.load()["Close"], "b": nasdaq.load()["Close"]})["2015":]
SHARES = pd.Series({"a": 1000, "b": -100})


def book_at(day, prices=PRICES, **options):
    return bg.portfolio(prices[:day], shares=SHARES, currency="USD", seed=1, **options)


def text_of(book, folder):
    bg.write_report(book, folder / "page.html")
    body = (folder / "page.html").read_text().split("<main>")[1].split("<details>")[0]
    return html.unescape(re.sub(r"(\s*<[^>]*>\s*)+", "|", body))


def figure_after(words, text):
    return float(re.search(rf"{words}\|?([-+\d,.]+)", text)[1].replace(",", ""))


@pytest.mark.parametrize(("day", "verdict"), [("2018-02-05", "BEYOND"), ("2018-12-26", "within")])
def test_it_opens_with_the_var_its_change_and_the_last_result(day, verdict, tmp_path):
    text, (before, last) = text_of(book_at(day), tmp_path), PRICES[:day].index[-2:]
    var, earlier = (book_at(each).risk(0.99, 1)["var"][0] for each in (last, before))
    value = PRICES.loc[last] @ SHARES
    assert text.startswith(f"|VaR, 99%, 1 day|{var:,.0f} USD|{var / value:.2%} of the value")
    gain = value - PRICES.loc[before] @ SHARES
    assert figure_after("The last day's result", text) == pytest.approx(gain, abs=1)
    assert figure_after(f"{verdict} its VaR of ", text) == pytest.approx(earlier, rel=0.04)
    change = 1 + figure_after("VaR since the day before", text) / 100
    assert change == pytest.approx(var / earlier, rel=0.04)
    titles = ["Exposures", "Contributions by asset", "Stressed VaR", "The recent backtest"]
    assert sorted(titles, key=text.index) == titles


def test_it_names_a_failure_but_no_flag(tmp_path):
    split = PRICES.assign(a=PRICES["a"] * np.where(PRICES.index < "2018-12-28", 4, 1))
    with pytest.warns(bg.DataWarning, match="--split"):
        book = book_at("2018-12-31", split)
    text = text_of(book, tmp_path)
    assert "Do not rely on these figures" in text
    assert "like a split of 4 for 1" in text
    assert not re.search(r"--[a-z]|[a-z]=", text)


def test_many_contributions_are_the_largest_and_the_rest(tmp_path):
    noise = np.exp(np.random.default_rng(1).normal(0, 0.005, (len(PRICES), 40)).cumsum(axis=0))
    prices = pd.DataFrame(noise * PRICES[["a"]].to_numpy(), PRICES.index).add_prefix("S")
    positions = dict.fromkeys(prices, 10000.0) | {"S39": 1e6, "S7": 5e5}
    text = text_of(bg.portfolio(prices, positions=positions, method="mle"), tmp_path)
    rows = text.split("Contributions by asset")[1]
    assert re.findall(r"\|(S\d+)\|", rows)[:2] == ["S39", "S7"]
    assert "|28 others|280,000|" in rows
