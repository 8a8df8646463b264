"""A batch of 100 real series by importance sampling, against the first release's by NUTS.

python -m benchmarks.speed.batch_against_release [--model NAME]

Each run is the whole command, with VaR and ES at 1 and 10 days, after a small one that compiles.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import DATA, RELEASE, ROOT, checked_out, seconds, verdict

ASSETS, DAYS = 100, 5000


def real_prices() -> pd.DataFrame:
    """Windows of the Dow's stocks that start two years apart, under the same dates."""
    stocks = pd.read_csv(DATA / "dow30_adj_close.csv.gz", index_col=0).dropna(axis=1)
    windows = {
        f"{name}-{first}": prices.to_numpy()[first : first + DAYS + 1]
        for first in range(0, len(stocks) - DAYS, 500)
        for name, prices in stocks.items()
    }
    return pd.DataFrame(windows, stocks.index[-DAYS - 1 :]).iloc[:, :ASSETS]


def wall_time(tree: Path, model: str, method: str, prices: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(Path(folder, "prices.csv"))
        command = [sys.executable, "-m", "bayesgarch", "batch", "prices.csv", "--out", "out"]
        command += ["--model", model, "--method", method, "--seed", "1"]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        run = partial(subprocess.run, command, cwd=folder, env=environment, capture_output=True)
        wall = seconds(run)
        summary = pd.read_csv(Path(folder, "out", "summary.csv")).drop_duplicates("asset")
    if len(summary) != prices.shape[1] or (summary["status"] == "failed").any():
        sys.exit("An asset failed, so the timing would flatter.")
    by_nuts, passed = summary["divergences"].notna().sum(), (summary["status"] == "ok").sum()
    print(f"{model}, {method}: {wall:.1f} s; {by_nuts} of {len(summary)} by NUTS, {passed} ok")
    return wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append")
    prices = real_prices()
    with checked_out(RELEASE) as release:
        for model in parser.parse_args().model or ("garch-t", "component-egarch-skewt"):
            walls = []
            for tree, method in ((ROOT, "importance"), (release, "nuts")):
                wall_time(tree, model, method, prices.iloc[-500:, :2])
                walls.append(wall_time(tree, model, method, prices))
            verdict(f"{model}: a batch over the release's", walls[0] / walls[1], at_most=0.1)


if __name__ == "__main__":
    main()
