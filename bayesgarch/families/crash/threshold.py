"""The threshold model: a return below a stated level is a crash, and has no distribution."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.support.errors import InputError

_AUTOMATIC_SHARE = 0.01


def learn(returns: np.ndarray, stated: float | str) -> float:
    level = float(np.quantile(returns, _AUTOMATIC_SHARE) if stated == "auto" else stated)
    if not 0 < (share := np.mean(returns < level)) < 0.25:
        raise InputError(
            f"{share:.0%} of the days are below the threshold {level:.4g}, and crashes must occur "
            f"yet be rare. The worst return is {returns.min():.4g}: state a threshold in its units."
        )
    return level


def log_likelihood(
    observed: TensorVariable, level: TensorVariable, crash: TensorVariable, ordinary: TensorVariable
) -> TensorVariable:
    """`ordinary` is the log density that the day has if it is no crash."""
    crashed = observed < level
    return pt.log(pt.where(crashed, crash, 1 - crash)) + pt.where(crashed, 0.0, ordinary)


def observe(observed: TensorVariable, terms: TensorVariable) -> None:
    """With no distribution to draw from, the observed variable only carries each day's term."""
    import pymc as pm

    pm.CustomDist(
        "returns", terms, logp=lambda _, terms: terms, observed=observed, shape=observed.shape
    )
