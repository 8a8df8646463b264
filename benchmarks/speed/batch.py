"""A nightly batch: its time against its sampling alone, and its memory at two numbers of assets.

    python -m benchmarks.speed.batch [--assets 100] [--days 5000]

Each run is the whole command, from a wide file of prices to saved fits and `summary.csv`.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil

import bayesgarch as bg
from benchmarks.common import verdict

TRUTH = {"mu": 0.04, "omega": 0.02, "alpha": 0.09, "beta": 0.9, "nu": 6.0}
BOOK = 10_000


def simulated_prices(assets: int, days: int) -> pd.DataFrame:
    paths = bg.model("garch-t", fixed=TRUTH).simulate(days, paths=assets, seed=1)
    returns = paths["returns"].to_numpy().reshape(assets, days).T
    dates = pd.bdate_range("2000-01-03", periods=days, name="date")
    names = [f"S{number:03}" for number in range(assets)]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0) / 100), dates, names)


def run(prices: pd.DataFrame, out: Path, job: str = "risk") -> dict[str, float]:
    """Wall time, the sum of the sampling times, and the peak memory of all processes together."""
    prices.to_csv(file := out.with_suffix(".csv"))
    command = [sys.executable, "-m", "bayesgarch", "batch", file, "--out", out, "--seed", "1"]
    command += ["--model", "garch-t", "--job", job]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as client:
        while client.is_running():
            with suppress(psutil.NoSuchProcess):
                family = [client, *client.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            # Seldom, since finding the children takes time from the run.
            with suppress(psutil.TimeoutExpired):
                client.wait(timeout=1)
    wall = time.perf_counter() - began
    summary = pd.read_csv(out / "summary.csv").drop_duplicates("asset")
    if len(summary) != prices.shape[1] or (summary["status"] == "failed").any():
        sys.exit("An asset failed, so the timing would flatter.")
    done = summary[summary["action"] != "skipped"]
    return {
        "assets": len(summary),
        "not converged": (summary["status"] != "ok").sum(),
        "wall s": wall,
        "sampling s": done["sample_seconds"].sum(),
        "peak MB": peak / 1e6,
        "disk MB": sum(path.stat().st_size for path in out.rglob("*")) / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=100)
    parser.add_argument("--days", type=int, default=5000)
    size, cores = parser.parse_args(), joblib.cpu_count()
    prices = simulated_prices(size.assets, size.days + 2)
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        runs = {
            "a tenth of the assets": run(prices.iloc[:-1, : max(size.assets // 10, 2)], small),
            "first night": run(prices[:-1], large),
            "the same again": run(prices[:-1], large),
            "one day more": run(prices, large),
            "fits alone": run(prices[:-1], Path(folder, "fits"), "fit"),
        }
    table = pd.DataFrame(runs).T
    print(f"garch-t on {size.days:,} days, {cores} cores\n{table.round(1).to_string()}")
    tenth, first = table.iloc[0], table.iloc[1]
    overhead = table["wall s"] * cores / table["sampling s"]
    for name in ("first night", "fits alone"):
        verdict(f"{name}: wall time ÷ sampling time per core", overhead[name], at_most=1.3)
    verdict(
        "Peak memory ÷ that of a tenth of the assets",
        first["peak MB"] / tenth["peak MB"],
        at_most=1.2,
    )
    for night in ("first night", "one day more"):
        each = table.loc[night, "wall s"] * cores / size.assets
        print(f"{night}: {each:.2f} core-s per asset, {each * BOOK / 3600:.1f} core-h for {BOOK:,}")
    print(f"Disk for {BOOK:,}: {first['disk MB'] / size.assets * BOOK / 1e3:.1f} GB")


if __name__ == "__main__":
    main()
