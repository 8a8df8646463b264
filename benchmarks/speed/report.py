"""The size of a report for 5,030 days, and the time to write it beside that of the fit."""

import argparse
import tempfile
import warnings
from pathlib import Path

import bayesgarch as bg
from benchmarks.common import alternate, seconds, show, sp500, verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="garch-t")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    returns, model, fits = sp500(), bg.model(arguments.model), []

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "report.html"
        jobs = {
            "fit by NUTS": lambda: seconds(lambda: fits.append(model.fit(returns, seed=1))),
            "report": lambda: seconds(lambda: bg.write_report(fits.pop(), path)),
        }
        for title, rounds in (("The first in a process", 1), ("Later ones", arguments.rounds)):
            found = show(f"{title}, in seconds", alternate(jobs, rounds))
            verdict("Report over fit", found["report"] / found["fit by NUTS"], at_most=1)
        verdict("Megabytes", path.stat().st_size / 1e6, at_most=3)


if __name__ == "__main__":
    main()
