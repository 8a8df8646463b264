"""Portfolios on 2,500 days: the default from a file of 500 assets, and DCC against its peers.

python -m benchmarks.speed.portfolios [direct] [mle] [posterior] [growth]
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, alternate, peak_megabytes, seconds, show, verdict

DAYS = 2500


def stocks(count: int) -> pd.DataFrame:
    """The 29 Dow stocks that have these days, and the S&P 500 as a thirtieth."""
    prices = pd.read_csv(DATA / "dow30_adj_close.csv.gz", index_col=0, parse_dates=True)
    index = pd.read_csv(DATA / "sp500_daily.csv.gz", index_col=0, parse_dates=True)["close"]
    returns = 100 * np.log(prices.assign(SP500=index)).diff()[-DAYS:]
    return returns.dropna(axis=1).iloc[:, :count]


def joined(fits: dict[str, bg.Fit], **options: Any) -> Any:
    return bg.portfolio(fits, dict.fromkeys(fits, 1 / len(fits)), dependence="dcc", **options)


def margins(returns: pd.DataFrame, model: str, method: str) -> dict[str, bg.Fit]:
    options = {"input": "percent", "method": method, "seed": 1}
    chosen = bg.model(model)
    return {name: chosen.fit(returns[name], **options) for name in returns}


def peers(returns: pd.DataFrame) -> dict[str, Callable[[], Any]]:
    """Each fits GARCH(1,1)-t margins and a t DCC, in its quickest ways and with standard errors."""
    import multiarch
    import pymgarch

    def of_multiarch(se: str | None, **options: str) -> Any:
        return multiarch.DCC(returns, dist="t", **options).fit(se=se)

    pairs = {"estimator": "composite", "pairs": "adjacent"}
    spec, model = pymgarch.UnivariateSpec(dist="t"), pymgarch.DCC(dist="t")
    method = "full" if returns.shape[1] <= 6 else "composite"
    jobs = {
        "multiarch, pairs": partial(of_multiarch, "two-step", **pairs),
        "multiarch, pairs, no errors": partial(of_multiarch, None, **pairs),
        f"pymgarch, {method}, no errors": partial(model.fit, returns, spec, False, method),
    }
    if method == "full":
        jobs["multiarch, full"] = partial(of_multiarch, "two-step")
        jobs["multiarch, full, no errors"] = partial(of_multiarch, None)
    return jobs


def mle() -> None:
    for count in (5, 30):
        returns = stocks(count)
        jobs = {"bayesgarch": lambda x=returns: joined(margins(x, "garch-t", "mle")).summary()}
        jobs |= peers(returns)
        for job in jobs.values():
            job()  # all of them compile at first
        timers = {name: partial(seconds, job) for name, job in jobs.items()}
        found = show(
            f"Margins and DCC by MLE, {returns.shape[1]} assets, seconds", alternate(timers, 3)
        )
        ours = found.pop("bayesgarch")
        verdict(f"{count} assets, to the fastest peer", ours / min(found.values()), at_most=1)


def posterior() -> None:
    returns = stocks(30)
    for model in ("garch-t", "component-egarch-skewt"):
        joined(margins(returns.iloc[:, :9], model, "nuts"))
        began = time.perf_counter()
        fits = margins(returns, model, "nuts")
        of_margins = time.perf_counter() - began
        found = {x: seconds(partial(joined, fits, method=x)) for x in ("nuts", "importance")}
        print(
            f"{model}: margins {of_margins:.1f} s; the dependence", np.round([*found.values()], 1)
        )
        verdict(f"NUTS on the dependence, to {model}", found["nuts"] / of_margins, at_most=1)


def download(count: int) -> pd.DataFrame:
    """Bars of stocks with one factor, in a long table. A day is a night and 13 half hours."""
    rng = np.random.default_rng(count)
    betas, last = rng.uniform(0.6, 1.4, count), np.log(rng.uniform(20, 300, count))
    variances, bars = np.ones(count + 1), np.empty((DAYS, count, 4))
    for bar in bars:
        moves = np.sqrt(variances / 14) * rng.standard_t(8, (14, count + 1)) * 0.75**0.5
        variances = 0.02 + 0.1 * np.square(moves).sum(axis=0) + 0.88 * variances
        path = last + np.cumsum(betas * moves[:, :1] + 1.3 * moves[:, 1:], axis=0) / 100
        bar[:] = np.transpose([path[0], path.max(axis=0), path.min(axis=0), last := path[-1]])
    labels = [pd.bdate_range("2010-01-04", periods=DAYS), [f"S{i:03}" for i in range(count)]]
    index = pd.MultiIndex.from_product(labels, names=["date", "symbol"])
    table = pd.DataFrame(np.exp(bars).reshape(-1, 4), index, ["open", "high", "low", "close"])
    return table.round(4).assign(volume=rng.lognormal(14, 0.4, len(table)).astype(int))


def from_the_file(file: str) -> None:
    """Seconds by turns, after a first round that fills the caches, and the peak memory."""

    def plain(method: str) -> None:
        table = pd.read_csv(file, parse_dates=["date"], index_col="date")
        bg.model("auto").fit(table[table["symbol"] == "S000"].drop(columns="symbol"), method=method)

    def whole() -> None:
        book = bg.portfolio(file, positions={f"S{i:03}": 1e6 for i in range(500)})
        book.risk()
        book.contributions()

    # A single series is fitted by NUTS by default, and a portfolio by importance sampling.
    jobs = {f"pandas and a fit by {x}": partial(plain, x) for x in ("nuts", "importance")}
    jobs |= {"portfolio": whole}
    for job in jobs.values():
        job()
    timers = {name: partial(seconds, job) for name, job in jobs.items()}
    found = show("500 assets, from the file to the contributions, seconds", alternate(timers, 3))
    ours = found.pop("portfolio")
    for name, theirs in found.items():
        verdict(f"To {name}", ours / theirs, at_most=10)
    verdict("Peak memory, gigabytes", peak_megabytes() / 1000, at_most=2)


def direct() -> None:
    """In a process of its own, so that the making of the file is not in its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        download(500).to_csv(file := Path(folder) / "bars.csv")
        subprocess.run([sys.executable, "-m", "benchmarks.speed.portfolios", file], check=True)


def one_size(count: int) -> dict[str, float]:
    """Stocks with one factor whose strength drifts. A tenth of them start late."""
    rng = np.random.default_rng(count)
    strength = 0.55 + 0.2 * np.sin(np.arange(DAYS) / 90)[:, None] + rng.uniform(-0.1, 0.1, count)
    z = strength * rng.standard_normal((DAYS, 1))
    z += np.sqrt(1 - strength**2) * rng.standard_normal((DAYS, count))
    z *= np.sqrt(4 / rng.chisquare(6, (DAYS, 1)))
    variance = np.ones(count)
    for day in z:
        day *= np.sqrt(variance)
        variance = 0.03 + 0.07 * day**2 + 0.9 * variance
    table = pd.DataFrame(z, pd.bdate_range("2010-01-04", periods=DAYS)).rename(columns=str)
    starts = rng.integers(0, 2000, count) * (rng.random(count) < 0.1)
    series = {name: table[name].iloc[start:] for name, start in zip(table, starts, strict=True)}
    found, model = {}, bg.model("garch-t")

    def timed(name: str, job: Callable[[], Any]) -> Any:
        began, result = time.perf_counter(), job()
        found[name] = time.perf_counter() - began
        return result

    options = {"input": "percent", "method": "importance", "seed": 1}
    fits = timed("margins", lambda: {x: model.fit(each, **options) for x, each in series.items()})
    book = timed("by importance", lambda: joined(fits))
    timed("by NUTS", lambda: joined(fits, method="nuts"))
    for horizon in (1, 10):
        timed(f"risk at {horizon}", partial(book.risk, horizon=horizon))
    return found | {"megabytes": peak_megabytes()}


def growth() -> None:
    """Each size has a process of its own, for its peak memory. The first fills the cache."""
    command = [sys.executable, "-m", "benchmarks.speed.portfolios"]
    runs = {n: json.loads(subprocess.check_output([*command, str(n)])) for n in (12, 30, 125, 500)}
    print(pd.DataFrame(runs).T[1:].round(1))
    verdict("500 assets, gigabytes", runs[500]["megabytes"] / 1000, at_most=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for asked in sys.argv[1:] or ["direct", "mle", "posterior", "growth"]:
        if asked.isdecimal():
            print(json.dumps(one_size(int(asked))))
        elif asked.endswith(".csv"):
            from_the_file(asked)
        else:
            {"direct": direct, "mle": mle, "posterior": posterior, "growth": growth}[asked]()
