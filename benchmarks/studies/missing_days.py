"""What missing days cost in a fit, and how near the expected state comes to the model's own truth.

The truth is the 99% VaR of the day after the missing ones, from paths simulated through them. The
last observed day is a wild one, 2018-12-24, or a calm one, 2017-11-30, of the S&P 500.

    python -m benchmarks.studies.missing_days [accuracy] [cost]
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.data.sample import Sample
from bayesgarch.families.base import Model
from bayesgarch.results.base import state_of
from bayesgarch.risk.table import next_day
from benchmarks.common import DATA

MODELS = ("gjr-skewt", "egarch-t", "aparch-t", "component-egarch-skewt", "bar-garch")
FURTHER = ("crash-garch", "ms-gjr-t", "figarch-t")
GAPS = (1, 5, 100)
BARS = pd.read_csv(DATA / "sp500_daily.csv.gz", index_col="date", parse_dates=True)
BARS = BARS.loc["2009":"2018", ["open", "high", "low", "close"]]


def sample_for(model: Model, end: str) -> Sample:
    bars = BARS[:end]
    return model.sample_of(bars if model.family == "bars" else bars["close"], input="prices")


def accuracy() -> None:
    print(f"VaR over the simulated one, after {GAPS} missing days: calm | wild")
    for name in (*MODELS, *FURTHER):
        model, ratios = bg.model(name), []
        for end in ("2017-11-30", "2018-12-24"):
            fit = model.fit(sample := sample_for(model, end), method="mle", seed=1)
            paths = fit.sample_paths(max(GAPS) + 1, paths=200_000).to_numpy()
            for days in GAPS:
                labels = pd.DatetimeIndex(sample.days_ahead(range(1, days + 1)))
                frame = sample.frame.reindex(sample.frame.index.append(labels))
                if "date" in frame:
                    frame["date"] = frame.index.to_numpy().astype("M8[D]").astype(float)
                later = state_of(fit).advanced(replace(sample, frame=frame)).posterior
                ratios.append(next_day(later).risk(0.99)[0] / -np.quantile(paths[:, days], 0.01))
        print(f"{name:24}", "{:.3f} {:.3f} {:.3f} | {:.3f} {:.3f} {:.3f}".format(*ratios))


def cost() -> None:
    print("CPU seconds with none, and the ratio with 5 scattered and with 100 in a row")
    for name in ("garch-t", "egarch-t", "component-egarch-skewt", "bar-garch"):
        model = bg.model(name)
        sample = sample_for(model, "2018")
        for method in ("nuts", "importance", "mle"):
            seconds = []
            for rows in ([], [100, 700, 1200, 1900, 2300], range(2000, 2100)):
                frame = sample.frame.copy()
                frame.iloc[list(rows), frame.columns != "date"] = np.nan
                seconds.append(
                    min(_timed(model, replace(sample, frame=frame), method) for _ in "12")
                )
            none, *others = seconds
            print(f"{name:24}{method:12}{none:6.2f}", *(f"{each / none:5.2f}" for each in others))


def _timed(model: Model, sample: Sample, method: str) -> float:
    began = time.process_time()
    model.fit(sample, method=method, seed=1)
    return time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (accuracy, cost):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
