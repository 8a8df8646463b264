"""The dependences out of sample, on long, concentrated and hedged portfolios of real stocks.

python -m benchmarks.studies.portfolios.forecasts [dow] [panel]

Each year is a backtest of its own, made of the parts of `Portfolio.backtest`. They are put together
here so that all portfolios and dependences share the assets' forecasts.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.evaluate.rolling import Plan
from bayesgarch.modelling.settings import Settings
from bayesgarch.portfolios.dependence import Joining
from bayesgarch.portfolios.joining import DEPENDENCES
from bayesgarch.portfolios.rolling import RolledAsset, RolledDependence
from bayesgarch.portfolios.scenarios import arranged
from bayesgarch.results.base import state_of
from bayesgarch.risk.predictive import empirical_risk
from benchmarks.common import DATA, replicated, verdict

MODEL, LEVELS = "gjr-skewt", [0.975, 0.99]
YEARS = {"dow": range(2005, 2016), "panel": range(2008, 2021)}
TARGETS = {"dow": 0.97, "panel": 0.995}
NOT_STOCKS = "AUDUSD BRENT BTCUSD EURUSD GBPJPY QQQ SPY XAUUSD XLI XLU"
# Each one's kind, and the days that it is estimated from.
ENTRIES = {
    "resample": ("resample", None),
    "resample 500": ("resample", 500),
    "dcc": ("dcc", None),
    "adcc": ("adcc", None),
}


def joining(kind: str, days: int | None) -> Joining:
    return Joining(kind, DEPENDENCES[kind], days, Settings.checked("mle", seed=1))


@cache
def returns_of(market: str) -> pd.DataFrame:
    """The stocks that have at least two years before the first test day."""
    if market == "dow":
        prices = pd.read_csv(DATA / "dow30_adj_close.csv.gz", index_col=0, parse_dates=True)
    else:
        bars = pd.read_csv(DATA / "ohlc_panel.csv.gz", parse_dates=["date"])
        prices = bars.pivot_table("close", "date", "symbol").drop(columns=NOT_STOCKS.split())
    returns = (100 * np.log(prices.dropna(how="all"))).diff().iloc[1:]
    return returns.loc[:, returns.loc[: str(YEARS[market][0] - 1)].count() > 500]


def groups(assets: int) -> list[tuple[np.ndarray, list[str], np.ndarray]]:
    """Sets of assets, each with the kinds and the weights of its portfolios."""
    rng = np.random.default_rng(22)
    of_all = np.r_[np.ones((1, assets)), rng.standard_normal((6, assets))] / assets
    found = [(np.arange(assets), ["equal weights", *["random, long and short"] * 6], of_all)]
    for kind, weights, count in (("five, long", [0.2] * 5, 4), ("pairs, hedged", [1, -1], 6)):
        for _ in range(count):
            chosen = np.sort(rng.choice(assets, len(weights), replace=False))
            found.append((chosen, [kind], np.array([weights])))
    return found


def one_year(market: str, number: int) -> list[dict]:
    """Each portfolio's summed quantile loss and exceedances of the 99% VaR, by dependence."""
    year = str(YEARS[market][number])
    returns = returns_of(market).loc[:year]
    days = returns.loc[year].index
    plan = Plan.checked(len(returns), len(days), None, 260, LEVELS, 1, seed=number)
    fits = {x: bg.model(MODEL).fit(returns[x].dropna(), method="mle") for x in returns}
    assets = [RolledAsset(x, state_of(fit), days, plan) for x, fit in fits.items()]
    sets = groups(len(assets))
    rolled = {
        (k, x): RolledDependence(joining(*ENTRIES[x]), plan)
        for k in range(len(sets))
        for x in ENTRIES
    }
    var: dict[tuple[int, str], list] = {key: [] for key in rolled}
    for day in range(len(returns) - len(days), len(returns)):
        for asset in assets:
            asset.advance()
        margins = [asset.returns([1])[1] for asset in assets]
        for (k, name), dependence in rolled.items():
            chosen, _, weights = sets[k]
            joined, rising = (
                dependence.on(day, [assets[i] for i in chosen]),
                (margins[i] for i in chosen),
            )
            scenarios = arranged(joined.scores([], 1, plan.paths, plan.rng(day, 3)), rising)
            var[k, name].append([empirical_risk(-weights @ scenarios, x)[0] for x in LEVELS])
    rows = []
    for (k, name), forecasts in var.items():
        chosen, kinds, weights = sets[k]
        excess = -(returns.loc[days].to_numpy()[:, chosen] @ weights.T)[:, None] - forecasts
        loss = (excess * (np.array(LEVELS)[:, None] - (excess < 0))).sum(axis=(0, 1))
        rows += [
            {"dependence": name, "kind": kind, "portfolio": f"{k}.{j}", "year": year}
            | {"loss": loss[j], "exceedances": int((excess[:, 1, j] > 0).sum()), "days": len(days)}
            for j, kind in enumerate(kinds)
        ]
    return rows


def ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Of each portfolio's loss to that of resampling: each kind's mean, and the mean of those."""
    losses = rows.pivot_table("loss", ["kind", "portfolio"], "dependence", aggfunc="sum")
    by_kind = losses.div(losses["resample"], axis=0).groupby("kind").mean().T
    return by_kind.assign(mean=by_kind.mean(axis=1))


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    for market in sys.argv[1:] or YEARS:
        years = replicated(f"portfolio-{market}", len(YEARS[market]), partial(one_year, market))
        rows = pd.DataFrame([row for year in years for row in year])
        table = ratios(rows)
        left_out = np.array([ratios(rows[rows["year"] != x])["mean"] for x in set(rows["year"])])
        table["se"] = left_out.std(axis=0) * (len(years) - 1) ** 0.5  # by a jackknife over years
        gaps = left_out - left_out[:, [table.index.get_loc("resample 500")]]
        table["se against 500"] = gaps.std(axis=0) * (len(years) - 1) ** 0.5
        sums = rows.groupby(["dependence", "kind"])[["exceedances", "days"]].sum()
        rates = (100 * sums["exceedances"] / sums["days"]).unstack()
        print(f"{market}: {returns_of(market).shape[1]} stocks\nQuantile loss\n{table.round(4)}")
        print(f"Exceedances of the 99% VaR, %\n{rates.assign(mean=rates.mean(axis=1)).round(2)}")
        for name in ("dcc", "adcc"):
            ratio = table.loc[name, "mean"]
            verdict(f"{name} to resampling", ratio, at_most=TARGETS[market])
            verdict(
                f"{name} to the last 500 days", ratio / table.loc["resample 500", "mean"], at_most=1
            )
            verdict(f"{name}, exceedances", rates.loc[name].mean(), at_least=0.7, at_most=1.3)


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20)
    main()
