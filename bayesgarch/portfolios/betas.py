"""Today's covariances and betas, as means over the past in which the latest days count most.

All series share one set of weights. Volatilities that are followed apart drift apart in a crash,
whereas under common weights a basket's beta is always that of its members, and a hedge stays one.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bayesgarch.portfolios.history import JointHistory

# Half of the weight fades within weeks and follows a crash; half takes a year and damps the noise.
_DECAYS = np.array([[0.92], [0.995]])
_OWN_DECAYS, _OWN_SHARES = np.array([[0.85], [0.995]]), np.array([0.7, 0.3])
# The mean of so many first days stands for the time before the history.
_FIRST_DAYS = 50
# The share of their variance that a factor must explain for recent slopes on it to count half.
_HALF_TRUSTED = 0.02


def covariance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between the series of two arrays (day, series). A daily mean is too small to take off."""
    return (left.T * _day_weights(len(left)).mean(axis=0)) @ right


def variances(series: np.ndarray) -> np.ndarray:
    """The diagonal of `covariance`."""
    return _day_weights(len(series)).mean(axis=0) @ series**2


def volatilities(series: np.ndarray) -> np.ndarray:
    """Tomorrow's of each series alone, which moves faster than a beta does."""
    return np.sqrt(_OWN_SHARES @ _day_weights(len(series), _OWN_DECAYS) @ series**2)


def betas(series: np.ndarray, factors: np.ndarray, telling: np.ndarray) -> np.ndarray:
    """Today's slopes of each series on all the factors together, as (factor, series).

    If a factor has hardly explained the `telling` series, its recent slopes are mostly chance,
    which a large shock would multiply. They are then shrunk to those of the whole history.
    """
    usual = _solved(factors.T @ factors, factors.T @ series)
    recent = _solved(covariance(factors, factors), covariance(factors, series))
    sizes = np.outer((factors**2).sum(axis=0), (telling**2).sum(axis=0))
    explained = ((factors.T @ telling) ** 2 / np.maximum(sizes, 1e-300)).mean(axis=1, keepdims=True)
    return usual + explained / (explained + _HALF_TRUSTED) * (recent - usual)


def catching_up(history: JointHistory) -> np.ndarray:
    """What to add to the returns for them to be as if all markets closed with the last one.

    The part of a return that follows from a later market's day before is moved back to that day.
    """
    if not (lead := history.leads().max(axis=1) ** 4).any():
        return np.zeros_like(history.returns)
    news = history.returns @ (lead / np.maximum(history.returns.std(axis=0), 1e-12))
    # As the instrument, standardised news keeps a few wild days from deciding the slopes.
    calm = history.standardised[:-1] @ lead
    slopes = calm @ history.returns[1:] / (calm @ news[:-1])
    return np.outer(np.diff(news, prepend=0), slopes)


def over_horizons(
    history: JointHistory, horizons: Iterable[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Daily returns that move together as those over each horizon do."""
    late = catching_up(history)
    # A market that closes early catches up within the horizon on all days but the last.
    return ((each, history.returns + (1 - 1 / each) * late) for each in dict.fromkeys(horizons))


def _day_weights(days: int, decays: np.ndarray = _DECAYS) -> np.ndarray:
    """As (decay, day), with the latest day last. Each row adds up to 1."""
    weights = (1 - decays) * decays ** np.arange(days)[::-1]
    weights[:, :_FIRST_DAYS] += decays**days / min(days, _FIRST_DAYS)
    return weights


def _solved(among: np.ndarray, with_series: np.ndarray) -> np.ndarray:
    """Factors that are all but the same, as a rate and its inverse are, count as one."""
    sizes = np.sqrt(np.where(np.diag(among) > 0, np.diag(among), 1.0))
    scales = np.outer(sizes, sizes)
    return np.linalg.pinv(among / scales, 1e-6) / scales @ with_series
