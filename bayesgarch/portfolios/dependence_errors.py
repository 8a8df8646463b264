"""How much the uncertainty about the dependence moves the portfolio's VaR and ES.

`sizes` are the assets' signed standard deviations of loss. `tilted` sums a value for each day of
the dependence under each of some random reweightings, whose weights have mean 1 and variance 1.
"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.distributions import DISTRIBUTIONS
from bayesgarch.portfolios.dcc.adjustment import scores_at, sensitivity
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import Constant, TCopula

# A VaR is taken as the mean loss within this share of the tail on either side of it.
_BAND = 0.25
REWEIGHTINGS = 500
# Of more days than this, some are replayed, and the error is scaled down to that of all.
_MOST_REPLAYED = 8000

type Tilted = Callable[[np.ndarray], np.ndarray]


def spread_ratios(
    dependence: Constant | DynamicCorrelation, sizes: np.ndarray, horizon: int, tilted: Tilted
) -> np.ndarray:
    """The factor by which each reweighting and draw changes the portfolio's standard deviation."""
    if isinstance(dependence, DynamicCorrelation):
        return _of_moving(dependence, sizes, horizon, tilted)
    return _of_matrix(dependence.evidence.T, dependence.correlation, sizes, tilted)


def _of_matrix(z: np.ndarray, q: np.ndarray, sizes: np.ndarray, tilted: Tilted) -> np.ndarray:
    """When the mean of z z' that is a part of Q is taken with other weights, to first order."""
    y = sizes / np.sqrt(np.diag(q))
    if (variance := y @ q @ y) < 1e-7 * sizes @ sizes:  # a perfect hedge stays one
        return np.ones(REWEIGHTINGS)
    # The second term is that of scaling Q to a unit diagonal.
    influence = (z @ y) ** 2 - z**2 @ (y * (q @ y) / np.diag(q))
    return np.exp(tilted(influence - influence.mean()) / (2 * len(z) * variance))


def _of_moving(
    moving: DynamicCorrelation, sizes: np.ndarray, horizon: int, tilted: Tilted
) -> np.ndarray:
    estimated = moving.estimated
    draws = estimated.spread[np.arange(REWEIGHTINGS) * len(estimated.spread) // REWEIGHTINGS]
    point = moving.dynamics(estimated.draws.mean(axis=0))
    variances = _variances(moving, np.r_[estimated.draws.mean(axis=0)[None], draws], sizes, horizon)

    # The target's share in the mean Q, times its error. For one day the two cancel.
    days, today = len(estimated.table), np.mean(point.persistence ** np.arange(horizon))
    growth = (1 - today * (1 - moving.target_share)) / moving.target_share
    # Filled gaps tell nothing new.
    growth *= np.sqrt(np.average(days / estimated.table.count(), weights=sizes**2))
    fitted = moving.z[: len(moving.z) - moving.days_since_fit]
    q = today * moving.tomorrow(point) + (1 - today) * moving.targets.target
    of_target = _of_matrix(fitted, q, sizes, tilted) ** growth
    return np.sqrt(variances[1:] / variances[0]) * of_target


def _variances(
    moving: DynamicCorrelation, draws: np.ndarray, sizes: np.ndarray, horizon: int
) -> np.ndarray:
    """The portfolio's under each draw's mean Q over the horizon, without forming any matrix."""
    dynamics, (target, falls, _) = moving.dynamics(draws[:, None]), moving.targets
    discounts = moving.discounts(dynamics.b[:, 0])
    z = moving.z[-discounts.shape[1] :]
    today = (dynamics.persistence ** np.arange(horizon)).mean(axis=1, keepdims=True)

    def mean_q(of_matrix: Callable, of_days: Callable) -> np.ndarray:
        usual = of_matrix(target)
        intercept = discounts.sum(axis=1, keepdims=True) * dynamics.intercept(
            usual, of_matrix(falls)
        )
        news = of_days(z), of_days(np.minimum(z, 0))
        tomorrow = dynamics.following(discounts[:, :1] * usual, intercept, *news)
        return today * tomorrow + (1 - today) * usual

    y = sizes / np.sqrt(mean_q(np.diag, lambda x: discounts @ x**2))
    return mean_q(
        lambda matrix: np.vecdot(y @ matrix, y)[:, None],
        lambda x: np.vecdot(discounts, (y @ x.T) ** 2)[:, None],
    )[:, 0]


def tail_influences(
    dependence: Constant | DynamicCorrelation, days: pd.Index, margins: Iterable[FitState]
) -> tuple[float, pd.Series] | None:
    """The dependence's nu, if it was estimated, and how far each day moves 1 / nu.

    Days that make its tails look heavy do the same to the margins', so their errors add up. Where
    nu is fitted to the residuals and not to their ranks, an error in a margin's scale moves it too.
    """
    if isinstance(dependence, TCopula):
        scores = dependence.tail_scores - dependence.tail_scores.mean()
        return dependence.nu, pd.Series(dependence.error * scores / np.linalg.norm(scores), days)
    if (
        not isinstance(dependence, DynamicCorrelation)
        or "nu" not in dependence.estimated.model.free
    ):
        return None
    estimated = dependence.estimated
    rows, column = np.tile(estimated.draws.mean(axis=0), (2, 1)), estimated.model.names.index("nu")
    nu = rows[1, column]
    rows[0, column] = 1 / (1 / nu - (gap := 1e-4 / nu))
    errors = list(map(sensitivity, margins))
    found = scores_at(estimated.likelihood, estimated.table.index, errors, rows, np.array([gap]))
    return nu, (found.daily[0] - found.daily[0].mean()) / found.apart.item()


def of_tails(
    nu: float, spread: float, sizes: np.ndarray, ranks: np.ndarray, own_ranks: np.ndarray
) -> np.ndarray:
    """The slope of each one-day figure in the copula's 1 / nu.

    Were all margins t too, a figure would be the portfolio's standard deviation, `spread`, times a
    t quantile. They stay as they are, so their own part in that change is taken off. `ranks` are
    those of the assets' losses in the deciding scenarios, as (asset, figure, scenario), and
    `own_ranks` are the portfolio's.
    """
    # Near 2 a t of unit variance collapses, though its copula changes smoothly.
    at, step, quantile = max(nu, 3.0), 1e-3, DISTRIBUTIONS["t"].quantile

    def slope(u: np.ndarray) -> np.ndarray:
        return (quantile(u, nu=1 / (1 / at + step)) - quantile(u, nu=at)).mean(axis=-1) / step

    return spread * slope(own_ranks) - np.abs(sizes) @ slope(ranks)


class Replayed:
    """One-day figures from resampled days, when those days have other weights.

    Each asset keeps its distribution, so a day's loss changes with the weight of the days below it.
    """

    def __init__(self, weights: np.ndarray, rows: np.ndarray) -> None:
        """`weights` are (row, reweighting), and each day has one of the `rows`."""
        self._stride = -(-len(rows) // _MOST_REPLAYED)
        weights = np.ascontiguousarray(weights[rows[:: self._stride]].T)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._losses = np.zeros(self._weights.shape)

    def add(self, loss_scores: np.ndarray, rising_losses: np.ndarray) -> None:
        order = np.argsort(loss_scores[:: self._stride], kind="stable")
        weights = self._weights[:, order]
        places = (weights.cumsum(axis=1) - weights / 2) * len(rising_losses)
        self._losses[:, order] += rising_losses[
            np.minimum(places.astype(int), len(rising_losses) - 1)
        ]

    def changes(self, levels: list[float]) -> np.ndarray:
        """Of the VaR and the ES at each level in turn, as (figure, reweighting)."""
        order = np.argsort(self._losses, axis=1)
        losses, weights = (np.take_along_axis(x, order, 1) for x in (self._losses, self._weights))
        ends = np.c_[np.zeros(len(weights)), weights.cumsum(axis=1)]
        figures = np.array(
            [
                np.vecdot(np.diff(np.clip(ends, low, high)), losses) / (high - low)
                for level in levels
                for low, high in deciding(level)
            ]
        )
        return (figures - np.median(figures, axis=1, keepdims=True)) / self._stride**0.5


def deciding(level: float) -> list[tuple[float, float]]:
    """The ranges of the portfolio's ranks that decide its VaR, and its ES."""
    return [(level - _BAND * (1 - level), level + _BAND * (1 - level)), (level, 1.0)]
