import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.families.crash.distribution import CrashMixture, LognormalCrash, NormalCrash
from bayesgarch.modelling import distributions
from tests.contract.examples import garch

DISTRIBUTIONS = [
    (
        CrashMixture(distributions.Normal(), LognormalCrash()),
        {"crash": 0.05, "crash_m": 0, "crash_s": 1},
    ),
    (
        CrashMixture(distributions.StudentT(), LognormalCrash(centred=True)),
        {"crash": 0.1, "crash_m": 1.0, "crash_s": 0.5, "nu": 6.0},
    ),
    (
        CrashMixture(distributions.SkewT(), NormalCrash()),
        {"crash": 0.02, "crash_m": -3.0, "crash_s": 2.0, "nu": 7.0, "skew": -0.1},
    ),
]
VARIANTS = {
    "acarch-sr": lambda: bg.model("acgarch-v", recursion="scale", q=0, probability="shock"),
}


def example(model, days, scale=1.0, changed_from=None):
    """The classical family's example, with the prices of a related market where one is needed."""
    returns, _ = garch.example(model, days, scale, changed_from)
    if not model.further_data:
        return returns, {}
    moves = 0.6 * returns / scale + 0.5 * np.random.default_rng(12).standard_normal(days)
    return returns, {"exog": pd.Series(100 * np.exp(moves.cumsum() / 100), name="index")}
