"""The error of what a model of curves learns besides its parameters.

The mean curve, Q and E ρ(ε)² enter the likelihood as known, and that likelihood sees a few scores
or a norm, never the return up to one time. So a second stage asks the residuals at each time for
their own mean, scale and tail. Its replicates, one to a draw, come from a Bayesian bootstrap of the
days (Rubin 1981) and, for the tail, from a posterior on a grid.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import betaln, softmax

from bayesgarch.families.base import Columns, Conditional, Model, Named
from bayesgarch.families.functional.covariance import Matrix
from bayesgarch.families.functional.samples import curves_in
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.parameters import Parameters

_REPLICATES, _AT_ONCE = 1000, 100
# The bootstrap's weights serve several calls, and are kept if they take no more than 40 MB.
_MOST_DAYS_KEPT = 10_000
# The prior of ln(1 / nu) at one time is normal about that of the whole curve, with this sd.
_TAIL_SD, _TAIL_GRID, _LEAST_NU = 0.7, np.linspace(-3.5, 3.5, 29), 2.5
_ROUNDS = 5
# Where more of the returns than this are exactly 0, a fitted t would shrink onto those.
_MOST_STALE = 0.05
_USUAL = "usual_"


class Errors(NamedTuple):
    """As (row, time): what is added to the mean, what multiplies the sd, and 1 / nu.

    Where 1 / nu is 0, the tail is that of the whole curve.
    """

    shift: np.ndarray
    stretch: np.ndarray
    inverse_nu: np.ndarray

    @classmethod
    def none(cls, rows: int, times: int) -> Self:
        return cls(np.zeros((rows, times)), np.ones((rows, times)), np.zeros((rows, times)))


CLOSE_NAMES = tuple(f"close_{name}" for name in Errors._fields)
NO_ERRORS = dict(zip(CLOSE_NAMES, (0.0, 1.0, 0.0), strict=True))


class LearnedMargins(Model):
    """The hooks by which each draw of a model of curves gets its own errors."""

    mean: str
    # "estimated", "brownian" or Q itself. Some models make it an option.
    covariance: str | Matrix = "estimated"
    # The parameters that change with the unit of σ, by their stem, each with its power.
    powers_of_sigma: ClassVar[Mapping[str, int]] = {"omega": 2}

    @property
    def linear_series(self) -> tuple[str, ...]:
        """The series of the step that an error of the mean curve shifts; see `shifted`."""
        return ()

    @property
    def no_errors(self) -> dict[str, float]:
        """The constants of which each draw gets its own, as the graph has them."""
        return NO_ERRORS | {f"{name}_shift": 0.0 for name in self.linear_series}

    def shifted(self, p: Parameters, day: Named, name: str) -> TensorVariable:
        """One of `linear_series`, about a draw's own mean curve."""
        return day[name] - p[f"{name}_shift"]

    @property
    def learns_shape(self) -> bool:
        """Whether Q, and with it the distribution at each time, is taken from the data."""
        return self.covariance == "estimated"

    @property
    def has_errors(self) -> bool:
        return self.learns_shape or self.mean == "constant"

    def draw_errors(self, posterior: Posterior) -> Columns:
        """The errors of the close and of the step, and what `errors_by_time` needs."""
        rows, shifts = np.arange(len(posterior.draws)) % _REPLICATES, {}
        if self.mean == "constant":
            shrunk = posterior.inputs.series * posterior.inputs.learned["shrink"].T
            series = dict(zip(self.input_names, shrunk, strict=True))
            shifts = {
                f"{name}_shift": _bootstrap(series[name])[rows, 0] for name in self.linear_series
            }
        totals = replace(posterior, errors=shifts).totals(_log_moments)
        kept = {_USUAL + name: np.exp(x / posterior.inputs.fitted) for name, x in totals.items()}
        found = _replicates(posterior, rows, kept, slice(-1, None))
        close = {name: each[:, 0] for name, each in zip(CLOSE_NAMES, found, strict=True)}
        return close | shifts | kept | {"replicate": rows.astype(float)}

    def error_factors(self, errors: Columns) -> Columns:
        """σ is the volatility of the close only as far as Q was estimated rightly."""
        stretch = errors["close_stretch"] / errors["close_stretch"].mean()
        free = (name for name in self.parameter_names() if name not in self.fixed)
        return {name: stretch ** self.powers_of_sigma.get(name.split("_")[0], 0) for name in free}

    def centred(self, columns: Columns, learned: Mapping[str, Any]) -> np.ndarray:
        return curves_in(columns) - learned["mean"]

    def close_distribution(self, p: Parameters, scale: TensorVariable) -> Conditional:
        """The close's distribution with a draw's own errors."""
        shape = dict(self.distribution.shape(p))
        if shape:
            inverse = p.close_inverse_nu
            shape["nu"] = pt.where(inverse > 0, 1 / pt.maximum(inverse, 1e-300), shape["nu"])
        return Conditional(p.close_mean + p.close_shift, p.close_stretch * scale, shape)

    def variances(self, moments: Columns, learned: Mapping[str, Any]) -> np.ndarray:
        """The variance at each time, as (draw, time), from the outputs of `moments`."""
        return np.outer(moments["volatility"] ** 2 / learned["close_variance"], learned["profile"])


def _replicates(posterior: Posterior, rows: np.ndarray, kept: Columns, times: slice) -> Errors:
    """For each draw, one of the replicates at the estimate. `kept` has its usual moments."""
    point, model = posterior.on_fitted_days().at_mean(), cast(LearnedMargins, posterior.model)
    learned, daily = point.inputs.learned, daily_moments(point)
    centred = model.centred(point.inputs.sample.columns(), learned)[:, times]
    deviations = learned["shrink"] * centred
    shift, stretch, inverse_nu = Errors.none(len(rows), deviations.shape[1])
    if model.mean == "constant":
        shift = _bootstrap(deviations)[rows]
    if not model.learns_shape:
        return Errors(shift, stretch, inverse_nu)

    squares = deviations**2 / model.variances(daily, learned)[:, times]
    nu = dict(zip(point.filter.names, point.draws[0], strict=True)).get("nu")
    moves = np.mean(centred == -learned["mean"][times], axis=0) <= _MOST_STALE
    stretch, inverse_nu = _scales(squares, nu, "nu" not in {*model.fixed, *model.priors}, moves)
    # Where a draw's variances run high on all days, its residuals are smaller to match.
    usual = {name: np.exp(np.log(each).mean(keepdims=True)) for name, each in daily.items()}
    own = {name.removeprefix(_USUAL): x for name, x in kept.items() if _USUAL in name}
    ratio = model.variances(usual, learned) / model.variances(own, learned)
    return Errors(shift, stretch[rows] * np.sqrt(ratio[:, times]), inverse_nu[rows])


def _log_moments(model: LearnedMargins, p: Parameters, state: Named, day: Named) -> Named:
    return {name: pt.log(x) for name, x in model.moments(p, state, day).items() if name != "mean"}


def errors_by_time(posterior: Posterior) -> Errors:
    """Each draw's errors at all times. At the close they are those that it has kept."""
    if not (kept := posterior.errors):
        return Errors.none(len(posterior.draws), len(posterior.inputs.learned["mean"]))
    found = _replicates(posterior, np.nan_to_num(kept["replicate"]).astype(int), kept, slice(None))
    close = Errors(*(kept[name][:, None] for name in CLOSE_NAMES))
    shift = close.shift + found.shift - found.shift[:, -1:]
    stretch = close.stretch * found.stretch / found.stretch[:, -1:]
    inverse_nu = np.c_[found.inverse_nu[:, :-1], close.inverse_nu]
    is_estimate = np.isnan(kept["replicate"])[:, None]  # an MLE has no error at any time
    pairs = zip(close, (shift, stretch, inverse_nu), strict=True)
    return Errors(*(np.where(is_estimate, *pair) for pair in pairs))


def daily_moments(point: Posterior) -> dict[str, np.ndarray]:
    """What the variances of a single draw follow from on each day, before any error."""
    plain = point.of_draws(point.draws)
    moments = type(plain.model).moments
    paths = plain.filter.run(plain.values, plain.first_state, plain.inputs.series, moments)[1]
    return {name: path[0] for name, path in paths.items() if name != "mean"}


def _bootstrap(terms: np.ndarray) -> np.ndarray:
    """How far each replicate moves the mean of the days. Every call has the same weights."""
    days, centred = len(terms), terms - terms.mean(axis=0)
    blocks = _kept_weights(days) if days <= _MOST_DAYS_KEPT else _weights(days)
    half = np.concatenate([weights @ centred for weights in blocks])
    # With their mirror images, so that the replicates are centred on the estimate.
    return np.stack([half, -half], axis=1).reshape(_REPLICATES, -1)


def _weights(days: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    return (rng.dirichlet(np.ones(days), _AT_ONCE) for _ in range(_REPLICATES // 2 // _AT_ONCE))


@lru_cache(maxsize=1)
def _kept_weights(days: int) -> list[np.ndarray]:
    return list(_weights(days))


def _scales(
    squares: np.ndarray, nu: float | None, has_own_tail: bool, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Replicates of the sd of residuals that have these squares, and of their 1 / nu.

    A t is fitted where the price `moves`. Elsewhere, and with no `nu`, the mean square serves.
    """
    squares = np.maximum(squares, 1e-12)
    level, moving = squares.mean(axis=0), squares[:, moves]
    log_variance = np.log(level) + _bootstrap(squares) / level
    inverse_nu = np.zeros_like(log_variance)
    if nu is not None and moves.any():
        if has_own_tail:
            log_variance[:, moves], inverse_nu[:, moves] = _with_own_tail(moving, nu)
        else:
            fitted = _t_variance(moving, nu)[0]
            log_variance[:, moves] = fitted + _t_errors(moving, fitted, nu)
    return np.exp(log_variance / 2), inverse_nu


def _with_own_tail(squares: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    highest = np.log(nu / _LEAST_NU) / _TAIL_SD
    scores = _TAIL_GRID + min(highest - _TAIL_GRID[-1], 0.0)
    grid = nu * np.exp(-_TAIL_SD * scores)
    fitted, likelihoods = np.transpose([_t_variance(squares, each) for each in grid], (1, 2, 0))
    masses = softmax(likelihoods - scores**2 / 2, axis=1)
    # The same ranks at all times, so that a replicate's tails are heavy or light together.
    ranks = (np.random.default_rng(1).permutation(_REPLICATES) + 0.5) / _REPLICATES
    drawn = np.transpose([np.interp(ranks, each.cumsum() - each / 2, scores) for each in masses])
    centres = [np.interp(at, scores, each) for at, each in zip(drawn.T, fitted, strict=True)]
    best = masses.argmax(axis=1)
    errors = _t_errors(squares, fitted[np.arange(len(best)), best], grid[best])
    return np.transpose(centres) + errors, np.exp(_TAIL_SD * drawn) / nu


def _t_variance(squares: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """The log variance of the t that fits each column best, and its log-likelihood."""
    log_variance = np.log(squares.mean(axis=0))
    for _ in range(_ROUNDS):
        gradients, curvature = _t_derivatives(squares, log_variance, nu)
        log_variance += np.clip(gradients.mean(axis=0) / curvature, -1, 1)
    constant = -betaln(nu / 2, 0.5) - (np.log(nu - 2) + log_variance) / 2
    tails = np.log1p(squares / ((nu - 2) * np.exp(log_variance))).sum(axis=0)
    return log_variance, len(squares) * constant - (nu + 1) / 2 * tails


def _t_errors(squares: np.ndarray, log_variance: np.ndarray, nu: float | np.ndarray) -> np.ndarray:
    """One Newton step from the fit stands in for a fit under each replicate's weights."""
    gradients, curvature = _t_derivatives(squares, log_variance, nu)
    return _bootstrap(gradients) / curvature


def _t_derivatives(
    squares: np.ndarray, log_variance: np.ndarray, nu: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Twice each day's gradient in the log variance, and twice the mean curvature."""
    share = squares / (squares + (nu - 2) * np.exp(log_variance))
    return (nu + 1) * share - 1, (nu + 1) * np.mean(share * (1 - share), axis=0)
