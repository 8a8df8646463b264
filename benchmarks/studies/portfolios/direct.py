"""The default portfolio out of sample, against `arch`'s GJR with skew-t errors on its own returns.

python -m benchmarks.studies.portfolios.direct [STUDY ...] [--choosing]

The design was chosen on every second stock of the alphabet. The figures are those of the others,
unless --choosing is given.
"""

import sys
import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, replicated, verdict
from benchmarks.studies.league.opponent import opponent_forecasts

LEVELS, FIRST_TEST, SPRING = (0.975, 0.99), "2014", ("2020-02-20", "2020-05-31")
IS_CHOOSING = "--choosing" in sys.argv
# The default method and schedule of refits, with a tenth of the draws.
FITTING = {"draws": 200, "seed": 1}
# How many portfolios or horizons each has.
STUDIES = {"bars": 12, "closes": 12, "ten-days": 4, "mixed": 2, "indices": 1}


@cache
def panel(name: str) -> pd.DataFrame:
    file = next(DATA.glob(f"{name}_panel*"))
    return pd.read_csv(file, parse_dates=["date"], dtype={"symbol": str})


@cache
def stocks() -> pd.DataFrame:
    bars, funds = panel("us_stocks"), panel("ohlc")
    half = sorted(set(bars["symbol"]))[1 - IS_CHOOSING :: 2]
    spy = funds[(funds["symbol"] == "SPY") & funds["date"].isin(bars["date"])]
    return pd.concat([bars[bars["symbol"].isin(half)], spy])


def portfolios() -> list[tuple[str, dict[str, float]]]:
    names, rng = sorted(set(stocks()["symbol"]) - {"SPY"}), np.random.default_rng(5)

    def held(amounts: Any) -> dict[str, float]:
        return dict(zip(rng.choice(names, len(amounts), replace=False), amounts, strict=True))

    found = [("long", dict.fromkeys(names, 1.0))]
    found += [("long", held(rng.uniform(0.5, 2, 12))) for _ in range(2)]
    found += [("concentrated", held(rng.uniform(0.5, 2, count))) for count in (3, 4, 5)]
    found += [("hedged", held([1.0] * count) | {"SPY": -0.95 * count}) for count in (5, 10, 20)]
    return found + [("long-short", held([1.0, -1.0] * count)) for count in (3, 5, 10)]


def losses(data: Any, amounts: dict[str, float], first: str, horizon: int, **options: Any) -> dict:
    """Each side's quantile loss by year and in the spring of 2020, and its share of exceedances."""
    weights = pd.Series(amounts) / sum(map(abs, amounts.values()))
    book = bg.portfolio(data, weights, **options)
    returns, days = book.fit.data.dropna(), len(book.fit.data[first:])
    ours = book.backtest(days, level=LEVELS, horizon=horizon, refit_every=250).forecasts
    theirs = opponent_forecasts(returns, days, LEVELS, (horizon, 1) if horizon > 1 else None)[0]
    both = ours.merge(theirs, on=["target", "horizon", "level"], suffixes=("_ours", "_arch"))
    found: dict[str, Any] = {}
    for side in ("ours", "arch"):
        excess = -both["return_ours"] - both[f"var_{side}"]
        loss = (excess * (both["level"] - (excess < 0))).groupby(both["target"]).sum()
        found[side] = loss.groupby(loss.index.year).sum().tolist()
        found[f"{side} spring"] = loss[slice(*SPRING)].sum()
        found[f"{side} exceeded"] = 100 * (excess[both["level"] == 0.99] > 0).mean()
    return found


def of_stocks(study: str, number: int) -> dict:
    kind, amounts = portfolios()[3 * number + 1 if study == "ten-days" else number]
    data = stocks()[["date", "symbol", "close"]] if study == "closes" else stocks()
    if study == "ten-days":
        return {"kind": kind} | losses(data, amounts, FIRST_TEST, 10, method="mle", seed=1)
    return {"kind": kind} | losses(data, amounts, FIRST_TEST, 1, **FITTING)


def mixed(number: int) -> dict:
    """Tokyo 30%, New York 30%, bond funds 30% and sterling 10%, in dollars."""
    tokyo, others = panel("japan"), panel("other_assets")
    data = pd.concat([tokyo, stocks(), others]).query("'2017-04-17' <= date <= '2022-04-13'")
    japanese, american = sorted(set(tokyo["symbol"])), sorted(set(stocks()["symbol"]) - {"SPY"})
    amounts = dict.fromkeys(japanese, 0.3 / 15) | dict.fromkeys(american, 0.3 / 20)
    amounts |= {"TLT": 0.1, "LQD": 0.1, "HYG": 0.1, "GBPUSD": 0.1}
    money = {"currency": "USD", "currencies": dict.fromkeys(japanese, "JPY")}
    horizon = (1, 10)[number]
    found = losses(data, amounts, "2019-04", horizon, **money, **FITTING)
    return {"kind": f"horizon {horizon}"} | found


def indices(number: int) -> dict:
    """Half the S&P 500 and half the Nikkei, which closes first, over ten days."""
    data = panel("oxfordman").query("symbol in ('sp500', 'n225')")[["date", "symbol", "return_pct"]]
    amounts = {"sp500": 0.5, "n225": 0.5}
    return {"kind": "horizon 10"} | losses(data, amounts, "2008", 10, input="percent", **FITTING)


def table_of(runs: pd.DataFrame) -> pd.DataFrame:
    """Each portfolio's ratios, averaged by kind. Errors come from leaving out a year at a time."""
    ours, theirs = np.array(runs["ours"].tolist()), np.array(runs["arch"].tolist())
    columns = {"loss": ours.sum(axis=1) / theirs.sum(axis=1)}
    columns["spring 2020"] = runs["ours spring"] / runs["arch spring"]
    table = pd.DataFrame(columns).join(runs.filter(like="exceeded"))
    by_kind = table.groupby(runs["kind"], sort=False).mean()
    by_kind.loc["mean"], by_kind.loc["worst"] = table.mean(), table.max()
    without = (ours.sum(axis=1)[:, None] - ours) / (theirs.sum(axis=1)[:, None] - theirs)
    by_kind.loc["mean", "se"] = without.mean(axis=0).std() * (ours.shape[1] - 1) ** 0.5
    return by_kind


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    asked = [each for each in sys.argv[1:] if not each.startswith("--")]
    for study in asked or STUDIES:
        job = {"mixed": mixed, "indices": indices}.get(study) or partial(of_stocks, study)
        count = STUDIES[study]
        runs = replicated(f"portfolio-direct-{study}" + "-choosing" * IS_CHOOSING, count, job)
        table = table_of(pd.DataFrame(runs))
        print(f"{study}: quantile loss over arch's, and % of days beyond the 99% VaR")
        print(table.round(3), flush=True)
        if study in ("bars", "closes"):
            most = 0.96 if study == "bars" else 1
            verdict("Quantile loss", table.loc["mean", "loss"], at_most=most)
            verdict("Exceedances", table.loc["mean", "ours exceeded"], at_least=0.8, at_most=1.3)
        if study == "bars":
            verdict("In spring 2020", table.loc["mean", "spring 2020"], at_most=0.97)
            verdict("The worst kind", table["loss"].drop("worst").max(), at_most=1)


if __name__ == "__main__":
    main()
