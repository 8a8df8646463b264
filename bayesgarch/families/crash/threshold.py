"""The threshold model: a return at or below a level is a crash, and has no distribution."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtri

from bayesgarch.support.errors import InputError

_AUTOMATIC_SHARE = 0.01


def learn(returns: np.ndarray, stated: float | str) -> float:
    # The day that is itself the quantile, or ties with it, is no crash.
    automatic = np.nextafter(np.quantile(returns, _AUTOMATIC_SHARE), -np.inf)
    level = float(automatic if stated == "auto" else stated)
    if not 0 < (share := np.mean(returns <= level)) < 0.25:
        raise InputError(
            f"{share:.0%} of the days are below the threshold {level:.4g}, and crashes must occur "
            f"yet be rare. The worst return is {returns.min():.4g}: state a threshold in its units."
        )
    return level


def stand_in(scale: float, stated: float | str) -> np.ndarray:
    """Normal returns, of which 1% are crashes. A stated threshold sets their size."""
    returns = np.random.default_rng(0).permutation(ndtri((np.arange(1000) + 0.5) / 1000))
    return returns * (scale if stated == "auto" else float(stated) / ndtri(_AUTOMATIC_SHARE))


def log_likelihood(
    observed: TensorVariable, level: TensorVariable, crash: TensorVariable, ordinary: TensorVariable
) -> TensorVariable:
    """`ordinary` is the log density that the day has if it is no crash."""
    crashed = observed <= level
    return pt.log(pt.where(crashed, crash, 1 - crash)) + pt.where(crashed, 0.0, ordinary)


def observe(observed: TensorVariable, terms: TensorVariable) -> None:
    """With no distribution to draw from, the observed variable only carries each day's term."""
    import pymc as pm

    pm.CustomDist(
        "returns", terms, logp=lambda _, terms: terms, observed=observed, shape=observed.shape
    )
