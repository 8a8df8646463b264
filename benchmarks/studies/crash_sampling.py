"""Does a crash model converge with default settings on real series, alike for two seeds?

python -m benchmarks.studies.crash_sampling [MODEL]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.studies.crash_choice import five_series

KNOWN_CRASHES = ("1987-10-19", "1991-08-19")


def main() -> None:
    warnings.simplefilter("ignore")
    model, rows = bg.model(sys.argv[1] if sys.argv[1:] else "crash-garch"), {}
    for name, returns in five_series().items():
        fits = [model.fit(returns, seed=seed) for seed in (1, 2)]
        one, two = (fit.summary() for fit in fits)
        chances = fits[0].crash_days()["probability"]
        rows[name] = {
            "days": len(returns),
            "R-hat": max(fit.diagnostics["max_rhat"] for fit in fits),
            "divergences": sum(fit.diagnostics["divergences"] for fit in fits),
            "seeds apart, in sd": ((one["estimate"] - two["estimate"]).abs() / one["se"]).max(),
            "crash days, %": 100 * chances.mean(),
            "median size": np.exp(one["estimate"].get("crash_m", np.nan)),
        } | {day: chances.get(day, np.nan) for day in KNOWN_CRASHES}
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
