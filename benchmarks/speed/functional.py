"""How long curves take beside pandas.read_csv, and how that grows with ten times the rows."""

import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, alternate, peak_megabytes, seconds, show, verdict

FILE = DATA / "eurusd_1min_2018_2019.csv.gz"


def read_csv() -> pd.Series:
    return pd.read_csv(FILE, parse_dates=["time_utc"], index_col="time_utc")["close"]


def main() -> None:
    prices = read_csv()
    # Whole weeks keep the weekends in place; the fixed clock spares the copies' summer times.
    local = prices.tz_convert("America/New_York").tz_localize(None)
    tenfold = pd.concat(local.shift(freq=pd.Timedelta(weeks=105 * i)) for i in range(10))
    jobs = {
        "pandas.read_csv": read_csv,
        "curves from the file": lambda: bg.Curves.read(FILE),
        "curves from memory": lambda: bg.Curves.from_prices(local),
        "ten times the rows": lambda: bg.Curves.from_prices(tenfold),
    }
    timed = alternate({name: lambda job=job: seconds(job) for name, job in jobs.items()}, 5)
    found = show(f"Seconds, for {len(prices):,} rows", timed)
    verdict(
        "File to curves over read_csv",
        found["curves from the file"] / found["pandas.read_csv"],
        at_most=3,
    )
    verdict(
        "Ten times the rows", found["ten times the rows"] / found["curves from memory"], at_most=12
    )
    verdict("Peak memory in MB", peak_megabytes(), at_most=2000)


if __name__ == "__main__":
    main()
