"""Returns of exactly zero, on which a regime would collapse: its density there has no bound.

Where they are many, or come in runs, they are taken for days without trading. The regimes'
variances then stand still, and the likelihood and the filter learn nothing from them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.hooks import Named
from bayesgarch.support.wording import count

SERIES = "skipped"
_SHARE, _RUN = 0.03, 4


def has_stale_prices(returns: np.ndarray) -> bool:
    zeros = returns == 0
    has_run = len(zeros) >= _RUN and sliding_window_view(zeros, _RUN).all(axis=1).any()
    return bool(has_run or zeros.mean() > _SHARE)


def is_skipped(day: Named) -> TensorVariable:
    """1 or 0. An average day, as for the news impact curve, is one of trading."""
    return (day[SERIES] > 0.999).astype("float64")


def cancel(days: Named, log_density: TensorVariable) -> None:
    """Take the skipped days out of the open PyMC model's likelihood."""
    import pymc as pm  # slow to import

    # PyMC warns of a potential in every predictive draw, so there is none without need.
    if days[SERIES].get_value().any():
        pm.Potential("skipped_days", -(is_skipped(days) * log_density).sum())


def remarks(returns: np.ndarray) -> list[str]:
    if not has_stale_prices(returns):
        return []
    return [
        f"A regime would collapse on the {count((returns == 0).sum(), 'return')} of exactly zero, "
        "so they were taken for days without trading. The forecasts are for days on which the "
        "price moves, and the likelihood does not compare with that of other models."
    ]
