"""How near a portfolio's marginal VaR is to the truth, and to what fitting a trade again gives.

python -m benchmarks.studies.contributions
"""

import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA
from tests.portfolios.loops import Market, one_factor

MARKETS, DAYS, LEVEL = 40, 1000, 0.99
# The dynamics of the correlations and of each asset's variance.
DYNAMICS = {
    "constant correlations": {"a": 0.0, "b": 0.0, "alpha": 0.08, "beta": 0.9},
    "slowly moving": {"a": 0.02, "b": 0.97, "alpha": 0.07, "beta": 0.91},
    "quickly moving": {"a": 0.06, "b": 0.9, "alpha": 0.12, "beta": 0.8},
}
ENDS = ("2018-02-09", "2019-06-28", "2020-03-13", "2020-08-31", "2022-06-30", "2023-09-29")


def show(title: str, errors: list[np.ndarray]) -> None:
    size = np.abs(errors)
    print(f"{title}: mean {size.mean():.1%}, worst {size.max():.0%}")


def against_truth(name: str) -> None:
    """The errors of the shares, so that the error of the VaR itself is left out."""
    weights, errors, of_equal_betas = np.linspace(1, 3, 8), [], []
    for seed in range(MARKETS):
        target = one_factor(np.linspace(0.5, 0.85, len(weights)))
        market = Market(target, nu=6, mu=0.03, omega=0.03, **DYNAMICS[name])
        returns = market.history(np.random.default_rng(seed), DAYS)
        held = dict(zip(returns, weights, strict=True))
        book = bg.portfolio(returns, held, input="percent", model="garch-t", method="mle")
        var, steps = market.var(weights, LEVEL), 1e-6 * np.eye(len(weights))
        true = weights * [market.var(weights + each, LEVEL) / var - 1 for each in steps] / 1e-6
        errors.append(book.contributions(LEVEL, 1)["share"].to_numpy() / true - 1)
        of_equal_betas.append(weights / weights.sum() / true - 1)
    show(name, errors)
    show("  with equal betas", of_equal_betas)


def against_new_fits() -> None:
    """Eight stocks that did not help to choose the estimator, each traded by half either way."""
    panel = pd.read_csv(DATA / "us_stocks_panel.csv.gz", parse_dates=["date"])
    closes, errors = panel.pivot_table("close", "date", "symbol").iloc[:, 1:16:2], []
    held = dict.fromkeys(closes, 1e6)
    for end in ENDS:
        book = bg.portfolio(closes[:end].tail(DAYS), positions=held, seed=1)
        marginal = book.contributions(LEVEL, 1)["marginal_var"].to_numpy()
        for name, expected in zip(held, marginal, strict=True):
            up, down = (
                bg.portfolio(closes[:end].tail(DAYS), positions=held | {name: amount}, seed=1)
                .risk(LEVEL, 1)["var"]
                .item()
                for amount in (1.5e6, 0.5e6)
            )
            errors.append(((up - down) / 1e6 - expected) / marginal.mean())
    show("against new fits, as a share of the mean marginal VaR", errors)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.FitWarning)
    for each in DYNAMICS:
        against_truth(each)
    against_new_fits()
