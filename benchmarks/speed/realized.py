"""The cost of long memory: python -m benchmarks.speed.realized"""

from functools import partial

import pandas as pd

import bayesgarch as bg
from bayesgarch.inference.posterior import Inputs
from benchmarks.common import (
    DATA,
    alternate,
    gradient_timer,
    peak_megabytes,
    seconds,
    show,
    verdict,
)


def main() -> None:
    panel = pd.read_csv(DATA / "oxfordman_panel_2000_2021.csv.gz", index_col=0, parse_dates=True)
    days = panel[panel["symbol"] == "sp500"][-5000:].reset_index()
    model, longer = bg.model("realized-hygarch-t"), pd.concat([days] * 10, ignore_index=True)
    (fit := model.fit(days["return_pct"], realized=days["rv"], seed=1)).risk()
    verdict("Peak megabytes of a fit of 5,000 days", peak_megabytes(), at_most=1000)

    jobs = {
        "garch-t": gradient_timer(bg.model("garch-t"), days["return_pct"]),
        "5,000 days": gradient_timer(model, days["return_pct"], realized=days["rv"]),
        "50,000 days": gradient_timer(model, longer["return_pct"], realized=longer["rv"]),
    }
    cost = show("Gradient, microseconds", alternate(jobs, 7))
    verdict("Against garch-t", cost["5,000 days"] / cost["garch-t"], at_most=5)
    verdict("Ten times the days", cost["50,000 days"] / cost["5,000 days"], at_most=15)

    forecasts = {
        f"{horizon:,} days ahead": partial(seconds, partial(fit.forecast, horizon, paths=2000))
        for horizon in (200, 2000)
    }
    near, far = show("A forecast from 2,000 paths, seconds", alternate(forecasts, 3)).values()
    verdict("Ten times the horizon", far / near, at_most=15)

    samples = {
        f"{len(each):,} days": model.prepare(each["return_pct"], realized=each["rv"])
        for each in (days, longer)
    }
    convolutions = {
        name: lambda sample=sample: 1e3 * seconds(lambda: Inputs.of(model, sample).series, 5)
        for name, sample in samples.items()
    }
    cost = show("The convolutions, once for a fit, milliseconds", alternate(convolutions, 7))
    verdict("Ten times the days", cost["50,000 days"] / cost["5,000 days"], at_most=15)


if __name__ == "__main__":
    main()
