"""Time the reader against `pandas.read_csv`, and refuse oversized files under a memory cap.

Run as `python -m benchmarks.speed.reading`. The memory cap needs Linux.
"""

import gzip
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayesgarch.data.files import containers
from bayesgarch.data.reading import read

ROWS = 1_000_000
REPEATS = 5
MEMORY_CAP = 10**9
REFUSAL = """
import sys
from bayesgarch.data.reading import read
from bayesgarch import InputError
try:
    read(sys.argv[1])
except InputError as error:
    print(error)
"""


def minute_bars() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    close = 100 * np.exp(np.cumsum(rng.normal(0, 3e-4, ROWS)))
    bars = {"open": np.roll(close, 1), "high": close * 1.001, "low": close * 0.999, "close": close}
    index = pd.date_range("2020-01-01", periods=ROWS, freq="min", name="time")
    return pd.DataFrame(bars, index).round(4).assign(volume=rng.integers(1, 10_000, ROWS))


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def compare(name: str, frame: pd.DataFrame, path: Path) -> None:
    frame.to_csv(path)
    jobs = [lambda: read(path), lambda: pd.read_csv(path, index_col=0, parse_dates=True)]
    # The two take turns, so that a busy machine slows both alike.
    ours, theirs = np.min([[seconds(job) for job in jobs] for _ in range(REPEATS)], axis=0)
    print(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")


def refuse(name: str, path: Path) -> None:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))

    started = time.perf_counter()
    command = [sys.executable, "-c", REFUSAL, str(path)]
    result = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True, check=True)
    if "limit" not in result.stdout:
        raise SystemExit(f"{name} was not refused: {result.stdout}")
    print(f"{name}: refused in {time.perf_counter() - started:.1f} s with start-up, under 1 GB")


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "prices"
        bars = minute_bars()
        compare(f"{ROWS:,} rows of time and close", bars[["close"]], path)
        compare(f"{ROWS:,} rows of time and five columns", bars, path)

        with path.open("wb") as file:
            file.truncate(4 * containers.MAX_BYTES)
        refuse("A file of 2 GB", path)
        path.write_bytes(gzip.compress(b"2020-01-01,100.25\n" * 10**6) * 112)
        refuse("A gzip file that unpacks to 2 GB", path)
        path.write_bytes(b"1.5\n" * (2 * containers.MAX_ROWS))
        refuse(f"A file of {2 * containers.MAX_ROWS:,} rows", path)


if __name__ == "__main__":
    main()
