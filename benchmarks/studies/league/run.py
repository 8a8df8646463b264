"""The league table: VaR and ES out of sample, against `arch`'s GJR with skew-t errors.

    python -m benchmarks.studies.league.run [--set validation] [--only gjr-skewt_mle ...]
        [--results FOLDER]

Each backtest is stored as it ends, so the same command resumes. Delete the stored ones of a model
that has changed.
"""

import argparse
import pickle
import sys
import time
from pathlib import Path

from benchmarks.common import BUILD, DATA
from benchmarks.studies.league.entries import ENTRIES, OPPONENT, Entry, Result
from benchmarks.studies.league.series import SERIES, SETS, Series, worst_days
from benchmarks.studies.league.tables import report


def result_of(entry: Entry, series: Series, folder: Path) -> Result:
    path = folder / entry.key / f"{series.name}.pickle"
    if not path.exists():
        began = time.process_time()
        result = entry.run(series)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(result))
        unfinished.replace(path)
        print(f"{entry.key} on {series.name}: {time.process_time() - began:.0f} s", file=sys.stderr)
    return pickle.loads(path.read_bytes())


def main() -> None:
    entries = {entry.key: entry for entry in ENTRIES}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", choices=SETS, default="test")
    parser.add_argument("--only", nargs="+", choices=entries, default=entries, metavar="ENTRY")
    parser.add_argument("--results", type=Path, default=BUILD / "league")
    options = parser.parse_args()
    if not DATA.is_dir():
        sys.exit("This study needs the market data in ../shared/data.")

    played = [series for series in SERIES if series.half == options.set]
    played += worst_days(options.set)
    results = {
        entry: {x: result_of(entry, x, options.results) for x in played if x.holds in entry.plays}
        for entry in dict.fromkeys([OPPONENT, *(entries[key] for key in options.only)])
    }
    report(results)


if __name__ == "__main__":
    main()
