"""VaR and Hurst exponents by rule on EUR/USD, and exceedances by time of day on minute files."""

import argparse

import bayesgarch as bg
from bayesgarch.data.reading import read_prices
from benchmarks.common import DATA, verdict

FILES = ("eurusd_1min_2018_2019.csv.gz", "sp500_cfd_1min_session_2018_2019.csv.gz")


def by_rule() -> None:
    """As in Pranckevičiūtė (2011): a year of day-over-day curves at each minute, and 95%."""
    prices = read_prices(DATA / FILES[0]).values
    for year in ("2018", "2019"):
        days = prices[year:year]
        var = bg.aggregated_var(days, level=0.95, window=252, grid="1min")
        by_point = var[var["rule"] == "point"]["var"]
        gap = 1 - by_point.iloc[-1] / by_point.max()
        print(f"\n{year}: the VaR at the close is {gap:.0%} under the highest")
        print(var.groupby("rule", sort=False)["var"].agg(["min", "max", "last"]).round(3))
        hurst = bg.hurst(days)
        print(f"Hurst exponents; shuffled days give {hurst['shuffled'].mean():.3f}")
        print(hurst.groupby("rule", sort=False)["hurst"].agg(["min", "max", "std"]).round(3))


def hits(model: str, method: str) -> None:
    for file in FILES:
        curves = bg.Curves.read(DATA / file)
        run = bg.backtest(model, curves, test_days=250, level=0.95, method=method, seed=1)
        table = run.details["hits_by_time"]
        print(
            f"\n{file}: {table['hits'].min()} to {table['hits'].max()} exceedances "
            f"at {len(table)} times"
        )
        verdict("Share of times inside the 99% band", table["inside_band"].mean(), at_least=0.9)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["rules", "hits"])
    parser.add_argument("--model", default="functional-garch")
    parser.add_argument("--method", default="nuts")
    asked = parser.parse_args()
    by_rule() if asked.study == "rules" else hits(asked.model, asked.method)
