"""Importance sampling against long runs of NUTS, on random windows of real data.

python -m benchmarks.studies.importance [--windows 100] [--model NAME] [--only-nuts]

Results are kept in build/importance, so that a run resumes. Those of NUTS take an hour, and hold
for as long as the models do; delete the others once the sampler has changed.
"""

import argparse
import warnings
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, real_returns, replicated, verdict
from benchmarks.studies.functional_real_data import FILES

MODELS = (
    *("garch-t", "gjr-skewt", "egarch-t", "aparch-t", "component-egarch-skewt"),
    *("cgarch-s", "crash-garch", "realized-garch", "realized-hygarch-t", "functional-garch"),
)
# For each length of window, the draws of each of four chains. A short one has a less certain VaR.
LENGTHS = {250: 6000, 500: 4000, 1000: 3000, 2500: 2000, 5000: 2000}
CURVES = (250, 300, 350, 400, 450)
LONGER = 10
LEVELS = (0.975, 0.99)
LIMITS = {"mean, in sd": 0.15, "sd": 0.10, "VaR": 0.005}


@cache
def sources(kind: str) -> list[dict[str, Any]]:
    """Whole series, as the arguments of `fit`."""
    if kind == "curves":
        return [{"data": bg.Curves.read(DATA / file, grid="30min").to_pandas()} for file in FILES]
    panel = pd.read_csv(DATA / "oxfordman_panel_2000_2021.csv.gz", index_col=0, parse_dates=True)
    indices = [days for _, days in panel.groupby("symbol")]
    if kind == "realized":
        return [{"data": days["return_pct"], "realized": days["rv"]} for days in indices]
    stocks = pd.read_csv(DATA / "dow30_adj_close.csv.gz", index_col=0, parse_dates=True)
    series = [100 * np.log(prices.dropna()).diff()[1:] for _, prices in stocks.items()]
    series += [days["return_pct"] for days in indices]
    series += map(real_returns, ("dax_daily.csv", "sp500_daily.csv.gz", "ftse100_close.csv"))
    return [{"data": each} for each in series]


def window(name: str, number: int) -> dict[str, Any]:
    model, rng = bg.model(name), np.random.default_rng([number, *name.encode()])
    kind = "curves" if model.intraday else "realized" if "realized" in model.further_data else ""
    days = [*(CURVES if model.intraday else LENGTHS)][number % len(LENGTHS)]
    long_enough = [each for each in sources(kind) if len(each["data"]) >= days]
    whole = long_enough[rng.integers(len(long_enough))]
    first = rng.integers(len(whole["data"]) - days + 1)
    return {key: values.iloc[first : first + days] for key, values in whole.items()}


def figures(fit: Any) -> dict[str, Any]:
    table = fit.summary()
    table = table[table["se"] > 0]
    return {
        "days": len(fit.data),
        "method": fit.method,
        "converged": fit.converged,
        "mean": list(table["estimate"]),
        "sd": list(table["se"]),
        "var": list(fit.risk(LEVELS, horizon=1)["var"]),
        "diagnostics": fit.to_dict()["diagnostics"],
    }


def by_nuts(name: str, number: int, times: int = 1) -> dict[str, Any]:
    given = window(name, number)
    draws = times * LENGTHS.get(len(given["data"]), max(LENGTHS.values()))
    options = {"draws": draws, "tune": 500, "target_accept": 0.92, "seed": number}
    return figures(bg.model(name).fit(**given, **options))


def by_longer_nuts(name: str, number: int) -> dict[str, Any]:
    """For a gap past a limit, which may be the Monte Carlo error of NUTS itself."""
    file = f"importance/longer-{name}-{number}"
    return replicated(file, 1, lambda _: by_nuts(name, number, LONGER))[0]


def by_importance(name: str, number: int) -> dict[str, Any]:
    return figures(bg.model(name).fit(**window(name, number), method="importance", seed=number))


def gaps(ours: dict[str, Any], reference: dict[str, Any]) -> dict[str, float]:
    found = (
        np.subtract(ours["mean"], reference["mean"]) / reference["sd"],
        np.divide(ours["sd"], reference["sd"]) - 1,
        np.divide(ours["var"], reference["var"]) - 1,
    )
    return {name: np.abs(each).max() for name, each in zip(LIMITS, found, strict=True)}


def is_outside(found: Mapping[str, float]) -> bool:
    return any(found[name] > limit for name, limit in LIMITS.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=100, help="for each model")
    parser.add_argument("--model", action="append", choices=MODELS)
    parser.add_argument("--only-nuts", action="store_true")
    asked, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in asked.model or MODELS:
        references = replicated(f"importance/nuts-{name}", asked.windows, partial(by_nuts, name))
        if asked.only_nuts:
            continue
        fits = replicated(f"importance/{name}", asked.windows, partial(by_importance, name))
        for number, (ours, reference) in enumerate(zip(fits, references, strict=True)):
            row = {"model": name, "window": number, "days": ours["days"]}
            row |= {"fell back": ours["method"] == "nuts", "NUTS converged": reference["converged"]}
            row["at first"] = not row["fell back"] and is_outside(gaps(ours, reference))
            if row["at first"]:
                reference = by_longer_nuts(name, number)
            rows.append(row | gaps(ours, reference))
    if rows:
        report(pd.DataFrame(rows))


def report(table: pd.DataFrame) -> None:
    accepted = table[~table["fell back"]]
    by_model = table.groupby("model", sort=False)["fell back"].agg(["size", "sum"])
    by_model.columns = ["windows", "fell back"]
    print(by_model.join(accepted.groupby("model")[[*LIMITS]].max()).round(4).to_string())
    print(table.pivot_table("fell back", "model", "days", "sum", sort=False).to_string())
    outside = accepted[accepted.apply(is_outside, axis=1)]
    print(f"Of {len(accepted)} accepted fits, {accepted['at first'].sum()} were outside a limit.")
    print(f"Against {LONGER} times as many draws of NUTS, {len(outside)} still are:")
    print(outside.round(4).to_string())
    for name, limit in LIMITS.items():
        verdict(f"Largest gap of a {name}", accepted[name].max(), at_most=limit)


if __name__ == "__main__":
    main()
