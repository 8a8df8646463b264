"""Is any VaR or ES impossible without being flagged? And how many are flagged?

    python -m benchmarks.studies.soundness [--windows N] [--fresh]

Windows of real returns, short ones and crises among them, are each fitted with two of six models
by both methods. A figure is judged here, by rules that owe nothing to the package's own checks.
Each fit is appended to build/soundness_study.jsonl, so a stopped run resumes.
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import BUILD, DATA

RECORDS = BUILD / "soundness_study.jsonl"
MODELS = ("garch-t", "egarch-t", "component-egarch-skewt", "gjr-skewt", "aparch", "crash-garch")
METHODS = {"mle": {}, "nuts": {"chains": 2, "draws": 750, "tune": 500}}
LENGTHS = (100, 250, 500, 1000, 2000)
LEVELS, HORIZONS, PATHS = (0.975, 0.99), (1, 10, 250), 2000
# Each series, with the last days of its windows in a crisis. Five more are drawn at random.
SERIES = {
    ("sp500_daily.csv.gz", "close"): ("1987-10-19", "1987-11-30", "2008-10-15", "2018-02-05"),
    ("dax_daily.csv", "close"): ("1989-10-16", "2001-09-21", "2020-03-12"),
    ("ftse100_close.csv", "close"): ("1987-10-20", "2008-10-10", "2011-08-10"),
    ("nikkei_laurent.csv", "return_pct"): ("1987-10-20", "1990-10-02", "1997-11-19"),
    ("bmw_siemens_returns.csv", "siemens"): ("1987-10-28", "1989-10-16", "1991-08-19"),
    ("german_stocks_daily.csv.gz", "bmw"): ("2008-10-28", "2011-08-18"),
    ("microsoft_adj_close.csv", "adj_close"): ("1987-10-26", "2000-04-24", "2013-07-19"),
    ("ohlc_panel.csv.gz", "C"): ("2008-11-21", "2009-02-27", "2020-03-16"),
    ("ohlc_panel.csv.gz", "BA"): ("2008-10-09", "2020-03-18"),
    ("ohlc_panel.csv.gz", "EURUSD"): ("2008-12-19", "2015-03-11"),
    ("ohlc_panel.csv.gz", "GBPJPY"): ("2008-10-24", "2016-06-24"),
    ("ohlc_panel.csv.gz", "XAUUSD"): ("2011-09-23", "2013-04-15"),
    ("ohlc_panel.csv.gz", "BRENT"): ("2016-01-20", "2020-03-09", "2020-04-21"),
    ("ohlc_panel.csv.gz", "BTCUSD"): ("2018-02-05", "2020-03-12"),
}


def returns_of(file: str, name: str) -> pd.Series:
    table = pd.read_csv(DATA / file, index_col="date", parse_dates=True).sort_index()
    values = table.loc[table["symbol"] == name, "close"] if "symbol" in table else table[name]
    if (values < 0).any():
        return values if name == "return_pct" else 100 * values
    return 100 * np.log(values.dropna()).diff().dropna()


def windows() -> list[tuple[str, bool, pd.Series]]:
    """Each with its name and whether it ends in a crisis, in an order that mixes all kinds."""
    rng, found = np.random.default_rng(18), []
    for (file, name), crises in SERIES.items():
        series = returns_of(file, name)
        ends = [(series.index.searchsorted(day, side="right"), True) for day in crises]
        ends += [(end, False) for end in rng.integers(250, len(series), 5)]
        for end, is_crisis in ends:
            days = series[:end][-LENGTHS[len(found) % len(LENGTHS)] :]
            title = f"{file.split('.')[0]} {name}, {len(days)} days to {days.index[-1].date()}"
            found.append((title, is_crisis, days))
    return [found[position] for position in rng.permutation(len(found))]


def impossibilities(row: Any, days: pd.Series) -> Iterator[str]:
    """What is wrong with one row, from the row and two plain standard deviations alone."""
    figures = [row[name + end] for name in ("var", "es") for end in ("_lower", "", "_upper")]
    low, high = np.sqrt(row["horizon"]) * np.sort([days.std(), days[-20:].std()])
    if not np.isfinite(figures).all():
        yield "not finite"
    if row["var"] <= 0:
        yield "VaR is a gain"
    elif row["var"] < 0.25 * low:
        yield "VaR too small"
    if row["var"] > 15 * high or row["es"] > 30 * high:
        yield "VaR or ES too large"
    if row["es"] < row["var"]:
        yield "ES below VaR"
    if figures[:3] != sorted(figures[:3]) or figures[3:] != sorted(figures[3:]):
        yield "interval misses its estimate"
    if row["var_lower"] <= 0 < row["var"]:
        yield "interval reaches into gains"


def examine(days: pd.Series, model: str, method: str) -> list[dict[str, Any]]:
    """A record for each horizon. Only a warning of the call that gave a figure flags it."""
    with warnings.catch_warnings(action="ignore"):
        fit = bg.model(model).fit(days, method=method, seed=1, progress=False, **METHODS[method])
    records = []
    for horizon in HORIZONS:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rows = fit.risk(LEVELS, horizon, paths=PATHS).to_dict("records")
        records.append(
            {
                "horizon": horizon,
                "converged": fit.converged,
                "impossible": sorted({each for row in rows for each in impossibilities(row, days)}),
                "said": [str(each.message) for each in caught if each.category is bg.FitWarning],
                "var": rows[-1]["var"],
            }
        )
    return records


def run(count: int | None) -> pd.DataFrame:
    lines = RECORDS.read_text().splitlines(keepends=True) if RECORDS.exists() else []
    fits = [json.loads(line) for line in lines if line.endswith("\n")]
    RECORDS.write_text("".join(f"{json.dumps(each)}\n" for each in fits))
    done = {(each["window"], each["model"], each["method"]) for each in fits}
    for number, (title, is_crisis, days) in enumerate(windows()[:count]):
        for model in MODELS[number % 3 :: 3]:
            for method in METHODS:
                if (title, model, method) in done:
                    continue
                began = time.process_time()
                fit = {"window": title, "crisis": is_crisis, "days": len(days), "model": model}
                fit |= {"method": method, "tables": examine(days, model, method)}
                fits.append(fit | {"seconds": time.process_time() - began})
                with RECORDS.open("a") as file:
                    print(json.dumps(fits[-1]), file=file)
    return pd.DataFrame(fit | table for fit in fits for table in fit["tables"])


def report(tables: pd.DataFrame) -> int:
    shares = pd.DataFrame(
        {
            "cannot be trusted": tables["said"].map(lambda x: "cannot be trusted:" in " ".join(x)),
            "any warning": tables["said"].map(bool),
            "impossible": tables["impossible"].map(bool),
            "not converged": ~tables["converged"],
        }
    )
    silent = tables[shares["impossible"] & ~shares["any warning"]]
    each = tables.drop_duplicates("window")
    print(
        f"{len(each)} windows, {each['crisis'].sum()} in a crisis, {(each['days'] <= 250).sum()} "
        f"of 250 days or fewer; {len(tables) // len(HORIZONS)} fits in "
        f"{tables['seconds'].sum() / len(HORIZONS):.0f} CPU-seconds. Percent of tables:"
    )
    pd.set_option("display.width", 120, "display.max_columns", None)
    length = pd.Series(np.where(tables["days"] < 1000, "under 1,000", "1,000 or more"), name="days")
    for split in (tables["method"], length, tables["model"]):
        print((100 * shares.groupby([tables["horizon"], split]).mean()).round(1), end="\n\n")
    print((100 * shares.mean()).round(1).to_string(), end="\n\n")
    kinds = tables.assign(is_fault=shares["cannot be trusted"]).explode("impossible")
    counts = kinds.groupby(["impossible", "horizon"])["is_fault"].agg(["size", "sum"])
    print(counts.set_axis(["tables", "of which cannot be trusted"], axis=1))
    print(f"\nImpossible and not flagged: {len(silent)} of {len(tables)} tables.")
    if len(silent):
        print(silent[["window", "model", "method", "horizon", "var", "impossible"]].to_string())
    return int(len(silent) > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=int, help="only the first so many")
    parser.add_argument("--fresh", action="store_true", help="forget earlier runs")
    asked = parser.parse_args()
    if not DATA.is_dir():
        sys.exit("This study needs the market data in ../shared/data.")
    BUILD.mkdir(exist_ok=True)
    if asked.fresh:
        RECORDS.unlink(missing_ok=True)
    sys.exit(report(run(asked.windows)))
