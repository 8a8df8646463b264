import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.families.mem.distributions import (
    Burr,
    Exponential,
    Gamma,
    GeneralisedGamma,
    Weibull,
)

VARIANTS = {
    "acd-2-2-restarted": lambda: bg.MEM(2, 2, innovations="weibull", restart_daily=True),
    "log-acd-gengamma-free": lambda: bg.MEM(
        2, 1, innovations="gengamma", recursion="log", stationary=False
    ),
}
DISTRIBUTIONS = [
    (Exponential(), {}),
    (Weibull(), {"shape": 0.85}),
    (Weibull(), {"shape": 2.5}),
    (Gamma(), {"shape": 0.8}),
    (Gamma(), {"shape": 9.0}),
    (GeneralisedGamma(), {"shape": 0.4, "kappa": 6.0}),
    (GeneralisedGamma(), {"shape": 1.8, "kappa": 0.7}),
    (Burr(), {"shape": 1.3, "nu": 4.5}),
]


def example(model, days, scale=1.0, changed_from=None):
    """A path of ACD with Lomax errors, 50 values to a day, two of them to each time stamp."""
    errors = 7 * np.random.default_rng(11).pareto(8, days)
    if changed_from is not None:
        errors[changed_from:] = 2.5 * errors[changed_from:] + 0.5
    values, mean = np.empty(days), 2.0
    for step, error in enumerate(errors):
        values[step] = mean * error
        mean = 0.2 + 0.12 * values[step] + 0.78 * mean
    day, within = np.divmod(np.arange(days), 50)
    times = pd.Timestamp("2015-01-05 10:00") + pd.to_timedelta(day * 1440 + within // 2, "min")
    return pd.Series(scale * values, times), {}
