"""Faults are planted in real series, and sound series and real shocks are left as they are.

A planted fault is handled if the default model's one-day 99% VaR is within 10% of that on the
clean series, or if the run stops: it is refused, or has a failure. A sound series
passes if it has no failure and nothing was mended.

    python -m benchmarks.studies.dirty_data [--series N] [--only WORDS] [--misses] [--stops]
"""

import argparse
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import bayesgarch as bg
from bayesgarch.data.sample import Sample
from bayesgarch.support.findings import collected_findings, failures_among
from benchmarks.common import DATA, verdict

DAYS, BAR = 750, ["open", "high", "low", "close"]
PANELS = ("ohlc_panel", "us_stocks_panel", "japan_panel", "other_assets_panel")
LARGE, SMALL = (2, 2, 2, 3, 4, 10, 1 / 5, 1 / 10), (3 / 2, 4 / 3, 5 / 4)

type Table = pd.DataFrame
type Plant = Callable[[Table, Generator], Table]


class Run(NamedTuple):
    var: float = np.nan
    origin: pd.Timestamp | None = None
    stopped: bool = False
    mended: bool = False
    reason: str = ""


_FORECASTS: dict[bytes, tuple[pd.Series, list[bg.Finding]]] = {}


def forecast(sample: Sample, method: str) -> tuple[pd.Series, list[bg.Finding]]:
    """The row of risk, and what the fit found. Data that were mended exactly are fitted once."""
    key = sha256(pd.util.hash_pandas_object(sample.frame.round(8) + 0.0).to_numpy()).digest()
    if key not in _FORECASTS:
        fit = bg.model("auto").chosen_for(sample).fit(sample, method=method, seed=1)
        with collected_findings() as issued:
            row = fit.risk(0.99, 1).iloc[0]
        _FORECASTS[key] = row, [x for x in (*fit.findings, *issued) if x not in sample.findings]
    return _FORECASTS[key]


def run(table: Table, method: str) -> Run:
    """As `bayesgarch risk` would, from a file."""
    try:
        sample = bg.model("auto").read(io.BytesIO(table.to_csv().encode()))
        if not (failures := failures_among(sample.findings)):
            row, found = forecast(sample, method)
            failures = failures_among(found)
    except bg.InputError as error:
        return Run(stopped=True, reason=str(error))
    if failures:
        return Run(stopped=True, reason=failures[0].text)
    mends = [each.text for each in sample.findings if each.code.startswith("mended.")]
    return Run(row["var"], row["origin"], False, bool(mends), " ".join(mends))


def scaled(table: Table, rows: slice, factor: float, columns: list[str] = BAR) -> Table:
    table = table.copy()
    table.iloc[rows, table.columns.isin(columns)] *= factor
    return table


def split(
    earliest: int, latest: int, shown_by: str = "", ratios: Sequence[float] = LARGE + SMALL
) -> Plant:
    """The prices before one of these last days are those of the old shares."""

    def plant(table: Table, rng: Generator) -> Table:
        day, ratio = -int(rng.integers(latest, earliest + 1)), rng.choice(ratios)
        raw, close = scaled(table, slice(day), ratio), table["close"]
        columns = {
            "Adj Close": close,
            "return": close.pct_change(),
            "pre_close": raw["close"] * close.shift() / close,
            "Stock Splits": np.where(table.index == table.index[day], ratio, 0),
        }
        return raw.assign(**{shown_by: columns[shown_by]}) if shown_by else raw

    return plant


def tick(earliest: int, latest: int) -> Plant:
    def plant(table: Table, rng: Generator) -> Table:
        day = len(table) - int(rng.integers(latest, earliest + 1))
        return scaled(table, slice(day, day + 1), rng.choice([10, 0.1, 2, 0.5, 100]), ["close"])

    return plant


def pence(table: Table, rng: Generator) -> Table:
    first = len(table) - int(rng.integers(1, 100))
    return scaled(table, slice(first, first + int(rng.integers(2, 60))), rng.choice([100, 0.01]))


def gap(earliest: int, latest: int) -> Plant:
    def plant(table: Table, rng: Generator) -> Table:
        after = int(rng.integers(latest, earliest + 1))
        return table.drop(table.index[-after - 105 : -after])

    return plant


def blanks(table: Table, rng: Generator) -> Table:
    table = table.copy()
    table.iloc[-rng.choice(np.arange(5, 100), 5, replace=False)] = np.nan
    return table


def weekends(table: Table, rng: Generator) -> Table:
    """Every calendar day has a row, with the last close where the market was shut."""
    filled = table.asfreq("D")
    return filled.apply(lambda column: column.fillna(filled["close"].ffill()))


def live_row(table: Table, rng: Generator) -> Table:
    """The last day comes again, as a quote with its time."""
    again = table.iloc[-1:].set_axis(table.index[-1:] + pd.Timedelta(hours=15, minutes=59))
    return pd.concat([table, again])


def wrong_extreme(table: Table, rng: Generator) -> Table:
    day = len(table) - int(rng.integers(1, 4))
    column, factor = [("low", 0.1), ("high", 10), ("low", 0.01), ("low", 0.5)][rng.integers(4)]
    return scaled(table, slice(day, day + 1), factor, [column])


def filled_extremes(table: Table, rng: Generator) -> Table:
    table, rows = table.copy(), table.index[-int(rng.integers(5, 20)) :]
    ends = table.loc[rows, ["open", "close"]]
    table.loc[rows, "high"], table.loc[rows, "low"] = ends.max(axis=1), ends.min(axis=1)
    return table


def unfinished(table: Table, rng: Generator) -> Table:
    """The last bar has only its first minutes: a tenth to a fiftieth of its move and range."""
    table, last = table.copy(), table.iloc[-1]
    table.iloc[-1] = last["open"] + (last - last["open"]) / rng.uniform(10, 50)
    return table


def close_is_open(table: Table, rng: Generator) -> Table:
    """Each row has the close before it, and the high and low of the day that follows that."""
    before = table["close"].shift()
    late = table.assign(open=before, close=before)
    late = late.assign(high=late[BAR].max(axis=1), low=late[BAR].min(axis=1))
    tomorrow = pd.DataFrame(table["close"].iloc[-1], table.index[-1:], BAR)
    return pd.concat([late.iloc[1:].set_axis(table.index[:-1]), tomorrow])


def yearly_extremes(table: Table, rng: Generator) -> Table:
    high, low = table["high"].rolling(252, 1).max(), table["low"].rolling(252, 1).min()
    return table[["open", "close"]].assign(**{"52 Week High": high, "52 Week Low": low})


def other_unit(column: str, factors: list[float], most: int) -> Plant:
    def plant(table: Table, rng: Generator) -> Table:
        rows = slice(-int(rng.integers(1, most + 1)), None)
        return scaled(table, rows, rng.choice(factors), [column])

    return plant


def price_among_returns(table: Table, rng: Generator) -> Table:
    table = table.copy()
    table.iloc[-int(rng.integers(1, 20)), 0] = rng.uniform(100, 3000)
    return table


CONTROL = "The first five months left out"
OF_PRICES: dict[str, Plant] = {
    "Split of 2:1 or more, last day": split(1, 1, ratios=LARGE),
    "Split of 2:1 or more, last 60 days": split(60, 2, ratios=LARGE),
    "Split of 3:2 to 5:4, last day": split(1, 1, ratios=SMALL),
    "Split of 3:2 to 5:4, last 60 days": split(60, 2, ratios=SMALL),
    "Split longer ago": split(DAYS - 20, 61),
    "Split beside an adjusted price": split(20, 1, "Adj Close"),
    "Split beside returns": split(20, 1, "return"),
    "Split beside the previous close": split(20, 1, "pre_close"),
    "Split beside its ratio": split(20, 1, "Stock Splits"),
    "Wrong close that comes back": tick(20, 2),
    "Wrong last close": tick(1, 1),
    "Pence and pounds": pence,
    "Five blank rows": blanks,
    "Five months missing, 20 to 100 days ago": gap(100, 20),
    "Five months missing, 1 to 19 days ago": gap(19, 1),
    # No fault: it shows how far the VaR moves when just as many days are unknown.
    CONTROL: lambda table, rng: table.iloc[105:],
    "Weekends and holidays filled": weekends,
    "Live row": live_row,
}
OF_BARS: dict[str, Plant] = {
    "Wrong high or low": wrong_extreme,
    "Highs and lows filled in": filled_extremes,
    "Unfinished bar": unfinished,
    "Bars a day ahead of the close": close_is_open,
    "52-week high and low": yearly_extremes,
}
OF_MEASURES: dict[str, Plant] = {
    "Last measures in another unit": other_unit("rv", [1e-4, 1e4], 5),
    "Measure a day ahead": lambda table, rng: table.assign(rv=table["rv"].shift(-1)),
    "Price among returns": price_among_returns,
    "Five blank returns": blanks,
}
OF_QUOTES: dict[str, Plant] = {"Last VIX in another unit": other_unit("vix", [0.1, 0.01, 10], 3)}


def panel(name: str) -> list[tuple[str, pd.DataFrame]]:
    table = pd.read_csv(DATA / f"{name}.csv.gz", index_col="date", parse_dates=True)
    return [(str(symbol), rows.drop(columns="symbol")) for symbol, rows in table.groupby("symbol")]


def windows(
    series: list[tuple[str, pd.DataFrame]], count: int, seed: int
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Of each series in turn, the days up to a random one."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(series))
    for place in range(count):
        name, table = series[order[place % len(series)]]
        end = int(rng.integers(min(DAYS, len(table)), len(table) + 1))
        yield f"{name} to {table.index[end - 1]:%Y-%m-%d}", table.iloc[max(end - DAYS, 0) : end]


def cases(count: int, seed: int) -> Iterator[tuple[str, str, pd.DataFrame, dict[str, Plant]]]:
    """Sound tables, each with its group, its name and the faults to plant in it."""
    shocks = panel("us_shocks")
    before = [(name, table.iloc[:-11]) for name, table in shocks]
    for name, bars in windows([*(x for each in PANELS for x in panel(each)), *before], count, seed):
        yield "bars", name, bars, OF_PRICES | OF_BARS
        yield "closes", name, bars[["close"]], OF_PRICES
    for name, table in windows(panel("oxfordman_panel_2000_2021"), count, seed):
        yield "measures", name, table, OF_MEASURES
    quoted = pd.read_csv(DATA / "mfgarch_sp500.csv.gz", index_col="date", parse_dates=True)
    for name, table in windows([("spx", quoted[["return", "vix"]].dropna())], count, seed):
        yield "quotes", name, table, OF_QUOTES
    for name, table in shocks[:count]:
        yield "shocks, bars", name, table.iloc[:-10], {}
        yield "shocks, closes", name, table.iloc[:-10][["close"]], {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=209)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", default="mle")
    parser.add_argument("--only", default="", help="plant only the faults with this in their name")
    parser.add_argument("--misses", action="store_true", help="print each case that goes wrong")
    parser.add_argument("--stops", action="store_true", help="print why each run stops")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    sound, planted = defaultdict(list), defaultdict(list)
    for place, (group, name, table, faults) in enumerate(cases(asked.series, asked.seed)):
        clean = run(table, asked.method)
        sound[group].append((not clean.stopped and not clean.mended, clean.stopped))
        if asked.misses and (clean.stopped or clean.mended):
            print(f"Sound, {group}: {name}: {clean.reason[:200]}", flush=True)
        for number, (fault, plant) in enumerate(faults.items()):
            if clean.stopped or asked.only not in fault:
                continue
            dirty = run(plant(table, np.random.default_rng([place, number])), asked.method)
            truth = clean
            if not dirty.stopped and dirty.origin < clean.origin:  # the last day was left out
                truth = run(table.loc[: dirty.origin], asked.method)
            if plant is yearly_extremes:  # that file has no bars
                truth = run(table[["close"]], asked.method)
            ratio = dirty.var / truth.var
            planted[fault, group].append((abs(ratio - 1) <= 0.1, dirty.stopped, ratio))
            if asked.stops and dirty.stopped:
                print(f"{fault}, {group}: {name}: {dirty.reason[:200]}", flush=True)
            if asked.misses and not dirty.stopped and not abs(ratio - 1) <= 0.1:
                print(f"{fault}, {group}: {name}: {ratio:.2f} {dirty.reason[:150]}", flush=True)

    print(
        "\n| Fault | In | Series | Within 10% | Stopped | Together | Worst ratio |\n" + "|---" * 7
    )
    rates = []
    for (fault, group), rows in planted.items():
        near, stopped, ratios = np.transpose(rows)
        rates.append(near.mean() + stopped.mean())
        worst = max(ratios[~np.isnan(ratios)], key=lambda x: max(x, 1 / x), default=np.nan)
        shares = " | ".join(f"{each:.1%}" for each in (near.mean(), stopped.mean(), rates[-1]))
        print(f"| {fault} | {group} | {len(rows)} | {shares} | {worst:.2f} |")
    print("\n| Sound data | Series | Untouched | Stopped |\n" + "|---" * 4)
    for group, rows in sound.items():
        untouched, stopped = np.mean(rows, axis=0)
        print(f"| {group} | {len(rows)} | {untouched:.1%} | {stopped:.1%} |")
    verdict("The worst kind of fault", min(rates, default=1), at_least=0.95)
    verdict("The worst sound data", min(np.mean(x, 0)[0] for x in sound.values()), at_least=0.95)


if __name__ == "__main__":
    main()
