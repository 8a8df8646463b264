"""Tables 4.3 and 4.4 of Zhang (2019), for the DAX and the Euro Stoxx 50.

As there, each model is fitted once by maximum likelihood, and forecasts the last 250 days.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.families.semiparametric.smoothing import Smoother, long_run_variance
from benchmarks.common import real_returns

FILES = {"DAX": "dax_daily.csv", "Euro Stoxx 50": "eurostoxx50_daily.csv"}
MODELS = ("garch-t", "aparch-t", "egarch-t")
TEST_DAYS = 250
SCALES: dict[str, dict[str, Any]] = {
    "as published": {"end": "smoother"},
    "as published, lambda 0": {"end": "smoother", "power": 0},
    "as published, bandwidth 0.2": {"end": "smoother", "bandwidth": 0.2},
    "default": {},
    "default, lambda 0": {"power": 0},
    "default, lambda by regulator": {"power": "regulator"},
    "default, lambda by sarma": {"power": "sarma"},
    "default, Nadaraya-Watson": {"smoother": "nadaraya-watson"},
}


def exceedances(model: Any, returns: pd.Series) -> str:
    options = {"test_days": TEST_DAYS, "refit_every": TEST_DAYS, "method": "mle", "seed": 1}
    run = bg.backtest(model, returns, level=(0.99, 0.975), **options)
    return " / ".join(str(run.assessments[level, 1].hits) for level in (0.99, 0.975))


def with_look_ahead(returns: pd.Series) -> pd.Series:
    """Over a scale that has seen the test days, though it is held from the last fitted one on."""
    scale = bg.model("semi-garch-t", end="smoother").fit(returns, method="mle").scale()["scale"]
    scale.iloc[-TEST_DAYS:] = scale.iloc[-TEST_DAYS - 1]
    return (returns - returns.mean()) / scale


def explain_bandwidth(returns: pd.Series) -> None:
    for end in ("smoother", "level"):
        fit = bg.model("semi-garch-t", end=end).fit(returns, method="mle")
        chosen, persistence = fit.smoothing(), fit.derived().loc["persistence", "estimate"]
        print(
            f"end={end}: bandwidth {chosen['bandwidth']:.3f}, persistence {persistence:.3f}, "
            f"last scale {fit.scale()['scale'].iloc[-1]:.2f}"
        )
    sizes = np.abs(returns - returns.mean()).to_numpy() ** chosen["lambda"]
    for bandwidth in (chosen["bandwidth"], 0.2):
        rest = sizes / Smoother(len(sizes), bandwidth)(sizes)
        sums = {lags: long_run_variance(rest, lags) / rest.var() for lags in ("fixed", 100, 400)}
        shown = ", ".join(f"{lags}: {total:.1f}" for lags, total in sums.items())
        print(f"Summed autocorrelations about a smooth of {bandwidth:.3f}, by lag window: {shown}")


def main() -> None:
    warnings.simplefilter("ignore")
    for index, file in FILES.items():
        returns = real_returns(file, end="2018-09-28")
        print(f"\n{index}, from {returns.index[0]:%Y-%m-%d}")
        print(f"The test days have a standard deviation of {returns[-TEST_DAYS:].std():.2f}.")
        explain_bandwidth(returns[:-TEST_DAYS])
        table = {
            name: {
                "no scale": exceedances(name, returns),
                "as published, with look-ahead": exceedances(name, with_look_ahead(returns)),
            }
            | {
                title: exceedances(bg.Semiparametric(name, **options), returns)
                for title, options in SCALES.items()
            }
            for name in MODELS
        }
        print(f"Exceedances at 99% / 97.5%\n{pd.DataFrame(table).to_string()}", flush=True)


if __name__ == "__main__":
    main()
