"""What `.ci/lowest` runs: checks that each lower bound is what is installed, then uses them all."""

import os
import re
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from distributed import Client

import bayesgarch as bg
from bayesgarch.cli import main

ASSET = "Société Générale"


def check_bounds(pyproject: Path) -> None:
    """A bound that other packages rule out has never been tried, so it is no true bound."""
    project = tomllib.loads(pyproject.read_text())["project"]
    untried = []
    for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        name, bound = re.split(">=|,", requirement)[:2]
        stated, installed = bound.split("."), version(name).split(".")
        print(f"{requirement:32} {version(name)}")
        if installed[: len(stated)] != stated:
            untried.append(name)
    if untried:
        sys.exit(f"Raise the lower bounds of {', '.join(untried)} to the versions above.")


def command(line: str) -> None:
    print(f"\n$ bayesgarch {line}", flush=True)
    try:
        main(line.split())
    except SystemExit as stop:
        if stop.code:
            raise


def write_prices() -> None:
    truth = {"mu": 0.03, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7}
    model, days = bg.model("garch-t", fixed=truth), pd.bdate_range("2015-01-01", periods=1500)
    paths = {
        name: model.simulate(len(days), seed=seed)["returns"].to_numpy()
        for seed, name in enumerate([ASSET, "B"])
    }
    prices = 100 * np.exp(pd.DataFrame(paths, days.rename("date")).cumsum() / 100)
    prices.to_csv("assets.csv", sep=";", decimal=",", encoding="cp1252")
    prices["B"].rename("close").to_csv("prices.csv")
    prices[["B"]].to_parquet("prices.parquet")


def run_jobs() -> None:
    command("risk prices.csv --position 1000000 --seed 1 --save fit.nc --report risk.html")
    command("risk fit.nc --calendar 24/5 --stressed --out risk.xlsx")
    command("fit fit.nc --checks --report fit.html")
    command("backtest prices.parquet --model garch-t --method mle --report backtest.html")
    command("batch assets.csv --model garch-t --seed 1 --out nightly")
    command("portfolio nightly --weight B=1")
    for report in ("risk.html", "fit.html", "backtest.html"):
        assert "<img" in (page := Path(report).read_text()), report
        assert "Not every picture could be drawn" not in page, report
    assert ASSET in set(pd.read_csv("nightly/summary.csv")["asset"])

    fit = bg.load("fit.nc")
    print(az.summary(fit.idata), az.loo(fit.idata), az.from_netcdf("fit.nc")["posterior"])
    with bg.model("garch").build(fit.data) as graph:
        print(pm.draw(graph.free_RVs[0], mode="FAST_COMPILE"))
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **local) as client:
        assert bg.fit_many("garch", "assets.csv", method="mle", scheduler=client).converged


if __name__ == "__main__":
    check_bounds(Path(sys.argv[1]))
    os.chdir(sys.argv[2])
    write_prices()
    run_jobs()
    print("\nEvery job ran on the lowest declared versions.")
