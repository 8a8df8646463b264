"""The kinds of dependence, and the returns that each makes of the assets' own distributions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, stdtrit

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.portfolios.calendars import LEAST_SHARED_DAYS, latest, overlaps
from bayesgarch.portfolios.dcc.estimation import Estimated, Request, estimated
from bayesgarch.portfolios.dcc.model import KINDS
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dcc.paths import joint_scores
from bayesgarch.portfolios.scenarios import arranged
from bayesgarch.support.errors import InputError, check_count, unknown
from bayesgarch.support.limits import MAX_JOINT_STEPS, MAX_MOVING_ASSETS

_NU_RANGE = (2.1, 200.0)
# Keeps the correlation matrix invertible where two assets are the same.
_RIDGE = 1e-9
type Dependence = Constant | DynamicCorrelation


@dataclass(frozen=True, eq=False)
class SameDay:
    """Each scenario replays days of the past, the same ones for all assets."""

    residuals: np.ndarray  # (asset, day)

    @classmethod
    def of(cls, residuals: np.ndarray) -> Self:
        return cls(residuals)

    @cached_property
    def correlation(self) -> np.ndarray:
        return np.atleast_2d(np.corrcoef(self.residuals))

    @property
    def evidence(self) -> np.ndarray:
        """Values for each asset and day, whose mean products err as the correlations do."""
        return self.residuals / self.residuals.std(axis=1, keepdims=True)

    def scores(self, horizon: int, paths: int, rng: np.random.Generator) -> np.ndarray:
        # Every day is used equally often, which leaves less to chance than drawing them would.
        days = np.resize(rng.permutation(self.residuals.shape[1]), paths)
        total = np.zeros((len(self.residuals), paths))
        for _ in range(horizon):
            total += self.residuals[:, rng.permutation(days)]
        return total


@dataclass(frozen=True, eq=False)
class TCopula:
    """`error` is the standard error of 1 / nu, and `tail_scores` each day's score for it.

    `evidence` is as for `SameDay`.
    """

    correlation: np.ndarray
    nu: float
    error: float
    evidence: np.ndarray
    tail_scores: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray) -> Self:
        """Maximises the likelihood of the ranks over nu, with the correlation found by EM."""
        assets, days = residuals.shape
        if days < 2 * assets:
            raise InputError(
                f"A t copula of {assets:,} assets needs {2 * assets:,} shared days, and there are "
                f"{days:,}. Use the dependence 'resample' or 'dcc', or longer series."
            )
        ranks = residuals.argsort(axis=1, kind="stable").argsort(axis=1)

        def fitted(nu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return _profile(stdtrit(nu, np.arange(1, days + 1) / (days + 1))[ranks], nu)

        best = minimize_scalar(
            lambda x: -fitted(np.exp(x))[1].sum(), bounds=np.log(_NU_RANGE), options={"xatol": 0.02}
        )
        nu, step = float(np.exp(best.x)), 0.01
        correlation, height, evidence = fitted(nu)
        # Towards heavier tails alone, since nu may be at the end of its range.
        near, far = (fitted(1 / (1 / nu + each * step))[1] for each in (1, 2))
        curvature = max((2 * near - height - far).sum() / step**2, days / 10)
        return cls(correlation, nu, curvature**-0.5, evidence, (near - height) / step)

    def nu_draws(self, normal: np.ndarray) -> np.ndarray:
        """The values at so many standard errors from the estimate."""
        return 1 / np.clip(1 / self.nu + self.error * normal, 1 / _NU_RANGE[1], 1 / _NU_RANGE[0])

    def scores(self, horizon: int, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Sums of independent t vectors, which are normal given the sum of their variances."""
        variance = sum(self.nu / rng.chisquare(self.nu, paths) for _ in range(horizon))
        normal = rng.standard_normal((len(self.correlation), paths))
        return np.linalg.cholesky(self.correlation) @ normal * np.sqrt(variance)


type Constant = SameDay | TCopula
CONSTANT: dict[str, type[Constant]] = {"resample": SameDay, "t": TCopula}


def _profile(x: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The correlation of t variates, as (asset, day), and each day's log copula density there.

    Also the variates as they weigh in that correlation.
    """
    assets, weights = len(x), 1 / (nu + (x**2).mean(axis=0))
    for _ in range(8):
        scatter = (x * weights) @ x.T
        spread = np.sqrt(np.diag(scatter))
        correlation = (1 - _RIDGE) * scatter / np.outer(spread, spread) + _RIDGE * np.eye(assets)
        root = np.linalg.cholesky(correlation)
        distance = (solve_triangular(root, x, lower=True) ** 2).sum(axis=0)
        weights = 1 / (nu + distance)

    def log_t(squares: np.ndarray, size: int) -> np.ndarray:
        height = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu)
        return height - (nu + size) / 2 * np.log1p(squares / nu)

    joint = log_t(distance, assets) - np.log(np.diag(root)).sum()
    height = joint - log_t(x**2, 1).sum(axis=0)
    return correlation, height, x * np.sqrt((nu + assets + 2) * weights)


def check_dependence(kind: str, days: int | None, assets: int) -> None:
    if not isinstance(kind, str) or kind not in (*CONSTANT, *KINDS):
        raise unknown("dependence", kind, (*CONSTANT, *KINDS))
    if days is not None:
        check_count("dependence_days", days, LEAST_SHARED_DAYS, 10**9)
    if kind in KINDS and assets > MAX_MOVING_ASSETS:
        raise InputError(
            f"The dependence {kind!r} takes at most {MAX_MOVING_ASSETS:,} assets, and {assets:,} "
            "are held. Use the dependence 'resample', or hold some of them as one index."
        )


def check_joint_paths(kind: str, assets: int, paths: int, horizon: int) -> None:
    if kind in KINDS and assets > 1 and assets * paths * horizon > MAX_JOINT_STEPS:
        raise InputError(
            f"{assets:,} assets times {paths:,} paths of {horizon:,} days are past the limit of "
            f"{MAX_JOINT_STEPS:,} for joint paths. Use at most "
            f"{MAX_JOINT_STEPS // (assets * horizon):,} paths, or a shorter horizon."
        )


def moves(kind: str, assets: int) -> bool:
    """One asset has no dependence, whatever was asked for."""
    return kind in KINDS and assets > 1


def fitted_dependence(
    kind: str | Request,
    table: pd.DataFrame,
    days: int | None,
    margins: Mapping[str, FitState],
    previous: Estimated | None = None,
    progress: bool | None = False,
) -> Dependence:
    """From the last `days` of the residuals."""
    table = latest(table, days, margins)
    if isinstance(kind, str):
        return CONSTANT[kind].of(table.to_numpy().T)
    if len(margins) == 1:
        return SameDay(table.to_numpy().T)
    overlaps(list(margins), table.notna().to_numpy().T, LEAST_SHARED_DAYS)
    return DynamicCorrelation(
        estimated(kind, table, list(margins.values()), previous, progress), table
    )


def joined_returns(
    dependence: Dependence,
    posteriors: Sequence[Posterior],
    rising: Iterable[np.ndarray],
    horizon: int,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Scenarios as (asset, path), from each asset's own returns in `rising` order."""
    if isinstance(dependence, DynamicCorrelation):
        return arranged(joint_scores(dependence, posteriors, horizon, paths, rng), rising)
    return arranged(dependence.scores(horizon, paths, rng), rising)
