"""A portfolio's intervals allow for the volatility that its one series cannot show."""

import numpy as np
import pytest

import bayesgarch as bg
from tests.portfolios.loops import Market, one_factor

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


def widths(returns, weights):
    """Of the portfolio's interval and of its fit's, as log ratios of their ends."""
    book = bg.portfolio(returns, weights, input="percent", method="mle", seed=1)
    rows = (each.risk(0.99, 1).iloc[0] for each in (book, book.fit))
    return [np.log(row["var_upper"] / row["var_lower"]) for row in rows]


def test_assets_with_volatilities_of_their_own_widen_the_interval_and_copies_do_not():
    alpha = np.full(4, 0.1)
    market = Market(one_factor(np.full(4, 0.6)), 0, 0, 6, 0.0, alpha / 5, alpha, 0.98 - alpha)
    returns = market.history(np.random.default_rng(1), 2000)
    whole, of_fit = widths(returns, dict.fromkeys(returns, 0.25))
    assert 1.15 * of_fit < whole < 2.5 * of_fit
    copies = returns[["S000"]].assign(again=returns["S000"])
    for weights in ({"S000": 1.0}, {"S000": 0.5, "again": 0.5}):
        whole, of_fit = widths(copies, weights)
        assert whole == pytest.approx(of_fit, rel=1e-3)
