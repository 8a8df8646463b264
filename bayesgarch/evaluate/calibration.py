"""Checks of the whole forecast distribution: if it is right, the PITs are independent uniforms."""

import numpy as np
import pandas as pd
from scipy import special

from bayesgarch.evaluate.verdict import Outcome, Simulation, simulated_p_value

BINS = 10
BERKOWITZ_DAYS = 10
DAYS_FOR_CHI_SQUARE = 100
# A PIT of exactly 0 or 1 has no normal score.
PIT_MARGIN = 1e-10


def pit_histogram(pit: np.ndarray) -> pd.Series:
    """The number of days in each tenth of [0, 1], indexed by the bin's lower edge."""
    counts, edges = np.histogram(pit, np.arange(BINS + 1) / BINS)
    return pd.Series(counts, index=pd.Index(edges[:-1], name="pit"), name="days")


def berkowitz(pit: np.ndarray, simulation: Simulation) -> Outcome:
    """The likelihood ratio of an AR(1) for the PITs' normal scores against standard noise."""
    if len(pit) < BERKOWITZ_DAYS:
        return Outcome(note=f"the autoregression needs {BERKOWITZ_DAYS} independent periods")
    inside = np.clip(pit, PIT_MARGIN, 1 - PIT_MARGIN)
    if np.ptp(inside[1:]) == 0 or np.ptp(inside[:-1]) == 0:
        return Outcome(note="the PIT does not vary")
    statistic = float(_autoregression_ratio(special.ndtri(inside)))
    p_value = asymptotic = float(special.chdtrc(3, statistic))
    if len(pit) < DAYS_FOR_CHI_SQUARE:
        null = _autoregression_ratio(simulation.rng.standard_normal((simulation.size, len(pit))))
        p_value = simulated_p_value(null, statistic)
    moved = int(np.sum(inside != pit))
    note = f"{moved} of the PITs moved to {PIT_MARGIN:g} from 0 or 1" if moved else ""
    fault = "the forecast distribution is off in its centre or its spread, or its errors persist"
    return Outcome(statistic, p_value, asymptotic, fault, note)


def _autoregression_ratio(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, given the first day, which makes the fit a least-squares one."""
    today, yesterday = scores[..., 1:], scores[..., :-1]
    covariance = (today * yesterday).mean(-1) - today.mean(-1) * yesterday.mean(-1)
    unexplained = np.maximum(today.var(-1) - covariance**2 / yesterday.var(-1), 1e-300)
    return today.shape[-1] * ((today**2).mean(-1) - 1 - np.log(unexplained))
