"""What a portfolio asks of a dependence, and the two kinds that do not move.

A new kind is a subclass of `Dependence`, with its name in `joining.DEPENDENCES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, ndtri, stdtrit

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.settings import Settings
from bayesgarch.portfolios.calendars import latest
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.numerics import interval_ends

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

REWEIGHTINGS = 500
_NU_RANGE = (2.1, 200.0)
# Keeps the correlation matrix invertible where two assets are the same.
_RIDGE = 1e-9

type Margins = Mapping[str, FitState]
# Sums a value for each day of the dependence under each of some random reweightings, whose weights
# have mean 1 and variance 1.
type Reweighted = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Joining:
    """How the assets are to be joined: by the `dependence` that `kind` names, on the last `days`.

    The kind "direct" fits the `model` to the portfolio's own returns instead.
    An estimate may be kept in the `folder` of a batch, under the options that were `asked` for.
    """

    kind: str
    dependence: type[Dependence]
    days: int | None
    settings: Settings
    model: Any = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    asked: Mapping[str, Any] = field(default_factory=dict)
    refit: bool = False
    progress: bool | None = False


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    """How the assets' `residuals`, a column for each, move together. Defaults suit a constant one.

    One that `moves` follows each new day by `continued`, allows gaps in the residuals, and takes
    the options of estimation. One that `resamples` replays those very days.
    """

    residuals: pd.DataFrame
    # The fit of a model to them, if it has one.
    fit: FitState | None = field(default=None, kw_only=True)
    findings: Sequence[Finding] = field(default=(), kw_only=True)

    moves: ClassVar[bool] = False
    resamples: ClassVar[bool] = False
    days_between_estimates: ClassVar[int] = 20

    @classmethod
    def estimate(
        cls,
        joining: Joining,
        table: pd.DataFrame,
        margins: Margins,
        previous: Dependence | None = None,
    ) -> Self:
        """From the residuals of all days. A search may start from the `previous` of its kind."""
        return cls.of(latest(table, joining.days, margins))

    @classmethod
    def of(cls, residuals: pd.DataFrame) -> Self:
        return cls(residuals)

    @property
    @abstractmethod
    def title(self) -> str:
        """The words after "joined by"."""

    @property
    @abstractmethod
    def correlation(self) -> np.ndarray:
        """Tomorrow's matrix."""

    @abstractmethod
    def scores(
        self, posteriors: Sequence[Posterior], horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Scenarios as (asset, path). Only the order of an asset's scores counts."""

    @classmethod  # noqa: B027
    def check_size(cls, kind: str, assets: int, paths: int = 1, horizon: int = 1) -> None:
        """Refuse a job that is too large, before any work."""

    @classmethod  # noqa: B027
    def check_options(cls, joining: Joining) -> None:
        """Refuse fixed values and priors that it has no parameter for, before any work."""

    @property
    def evidence(self) -> np.ndarray:
        """Values as (day, asset), whose mean products err as the correlations do."""
        z = self.residuals.to_numpy()
        return z / z.std(axis=0)

    @property
    def method(self) -> str:
        return self.fit.used_settings.method if self.fit else "mle"

    @property
    def seed(self) -> int | None:
        return self.fit.settings.seed if self.fit else None

    def continued(self, table: pd.DataFrame, is_checked: bool = False) -> Self:
        """With the later days of `table`. If `is_checked`, its earlier days must be the same."""
        return self

    def summary(self, interval: float) -> pd.DataFrame:
        """With the columns of a fit's summary."""
        names = pd.Index((), name="parameter")
        return pd.DataFrame(index=names, columns=["estimate", "se", "lower", "upper"], dtype=float)

    def diagnostics(self, made_up: int) -> dict[str, Any]:
        """The last so many days are `made_up` ones."""
        return {}

    def describe(self) -> dict[str, Any]:
        """The keys that it adds to the JSON."""
        return {}

    def caption(self) -> list[str]:
        """The keys of `describe`, in words."""
        return []

    def log_densities(self) -> pd.Series | None:
        """The residuals' log density on each day that has one, given a full likelihood."""
        return None

    def inference_data(self) -> xr.DataTree | None:
        return None

    def pymc_model(self) -> pm.Model | None:
        return None

    def elements(self, rows: np.ndarray, columns: np.ndarray, draws: int) -> Iterator[np.ndarray]:
        """Each day's elements of Q: a row at the estimate, and one for each of so many draws."""
        q = self.correlation[rows, columns] + self._bootstrap_errors(rows, columns, draws, 1.0)
        return (q for _ in self.residuals.index)

    def spread_ratios(self, sizes: np.ndarray, horizon: int, reweighted: Reweighted) -> np.ndarray:
        """The factor by which each reweighting and draw changes a portfolio's standard deviation.

        `sizes` are the assets' signed standard deviations of loss.
        """
        return self._ratios_of_matrix(self.correlation, sizes, reweighted)

    def tail_influences(self, margins: Margins) -> tuple[float, pd.Series] | None:
        """Its nu, if that was estimated, and how far each day moves 1 / nu.

        Days that make its tails look heavy do the same to the margins', so their errors add up.
        """
        return None

    def _bootstrap_errors(
        self, rows: np.ndarray, columns: np.ndarray, draws: int, worth: float
    ) -> np.ndarray:
        """Of the means of z z', by a Bayesian bootstrap with days `worth` so many. First 0."""
        if not draws:
            return np.zeros((1, len(rows)))
        z, rng = self.evidence, np.random.default_rng(0)
        weights = rng.dirichlet(np.full(len(z), max(worth, 20 / len(z))), draws)
        return np.r_[np.zeros((1, len(z))), weights - 1 / len(z)] @ (z[:, rows] * z[:, columns])

    def _ratios_of_matrix(
        self, q: np.ndarray, sizes: np.ndarray, reweighted: Reweighted
    ) -> np.ndarray:
        """When the mean of z z' that is a part of Q is taken with other weights, to first order."""
        z, y = self.evidence, sizes / np.sqrt(np.diag(q))
        if (variance := y @ q @ y) < 1e-7 * sizes @ sizes:  # a perfect hedge stays one
            return np.ones(REWEIGHTINGS)
        # The second term is that of scaling Q to a unit diagonal.
        influence = (z @ y) ** 2 - z**2 @ (y * (q @ y) / np.diag(q))
        return np.exp(reweighted(influence - influence.mean()) / (2 * len(z) * variance))


class SameDay(Dependence):
    """Each scenario replays days of the past, the same ones for all assets."""

    title, resamples = "same-day resampling", True

    @cached_property
    def correlation(self) -> np.ndarray:
        return np.atleast_2d(np.corrcoef(self.residuals.to_numpy().T))

    def scores(
        self, posteriors: Sequence[Posterior], horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        # Every day is used equally often, which leaves less to chance than drawing them would.
        days = np.resize(rng.permutation(len(self.residuals)), paths)
        residuals = self.residuals.to_numpy().T
        total = np.zeros((len(residuals), paths))
        for _ in range(horizon):
            total += residuals[:, rng.permutation(days)]
        return total


@dataclass(frozen=True, eq=False)
class TCopula(Dependence):
    """`error` is the standard error of 1 / nu, and `tail_scores` each day's score for it."""

    matrix: np.ndarray
    weighted_variates: np.ndarray
    nu: float
    error: float
    tail_scores: np.ndarray

    @classmethod
    def of(cls, residuals: pd.DataFrame) -> Self:
        """Maximises the likelihood of the ranks over nu, with the correlation found by EM."""
        days, assets = residuals.shape
        if days < 2 * assets:
            raise InputError(
                f"A t copula of {assets:,} assets needs {2 * assets:,} shared days, and there are "
                f"{days:,}. Use the dependence 'resample' or 'dcc', or longer series."
            )
        ranks = residuals.to_numpy().T.argsort(axis=1, kind="stable").argsort(axis=1)

        def fitted(nu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return _profile(stdtrit(nu, np.arange(1, days + 1) / (days + 1))[ranks], nu)

        best = minimize_scalar(
            lambda x: -fitted(np.exp(x))[1].sum(), bounds=np.log(_NU_RANGE), options={"xatol": 0.02}
        )
        nu, step = float(np.exp(best.x)), 0.01
        correlation, daily, evidence = fitted(nu)
        # Towards heavier tails alone, since nu may be at the end of its range.
        near, far = (fitted(1 / (1 / nu + each * step))[1] for each in (1, 2))
        curvature = max((2 * near - daily - far).sum() / step**2, days / 10)
        return cls(residuals, correlation, evidence.T, nu, curvature**-0.5, (near - daily) / step)

    @property
    def title(self) -> str:
        return f"a t copula with nu = {self.nu:.3g}"

    @property
    def correlation(self) -> np.ndarray:
        return self.matrix

    @property
    def evidence(self) -> np.ndarray:
        return self.weighted_variates

    def scores(
        self, posteriors: Sequence[Posterior], horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Sums of independent t vectors, which are normal given the sum of their variances."""
        variance = sum(self.nu / rng.chisquare(self.nu, paths) for _ in range(horizon))
        normal = rng.standard_normal((len(self.correlation), paths))
        return np.linalg.cholesky(self.correlation) @ normal * np.sqrt(variance)

    def summary(self, interval: float) -> pd.DataFrame:
        table = super().summary(interval)
        if len(self.correlation) > 1:
            inverse = 1 / self.nu + self.error * ndtri(interval_ends(interval))
            upper, lower = 1 / np.clip(inverse, 1 / _NU_RANGE[1], 1 / _NU_RANGE[0])
            table.loc["nu"] = self.nu, self.error * self.nu**2, lower, upper
        return table

    def tail_influences(self, margins: Margins) -> tuple[float, pd.Series]:
        scores, days = self.tail_scores - self.tail_scores.mean(), self.residuals.index
        return self.nu, pd.Series(self.error * scores / np.linalg.norm(scores), days)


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
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu)
        return constant - (nu + size) / 2 * np.log1p(squares / nu)

    joint = log_t(distance, assets) - np.log(np.diag(root)).sum()
    daily = joint - log_t(x**2, 1).sum(axis=0)
    return correlation, daily, x * np.sqrt((nu + assets + 2) * weights)
