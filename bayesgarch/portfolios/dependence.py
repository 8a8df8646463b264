"""How the assets move together: the same day's residuals, or a t copula fitted to them.

Either one gives each asset a score in each scenario. Only the order of an asset's scores counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, stdtrit

from bayesgarch.data.indexes import is_dated
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import count, label, listing, quote

LEAST_SHARED_DAYS = 100
_AMPLE_SHARED_DAYS = 250
_MOST_DAYS_BEHIND = 5
_NU_RANGE = (2.1, 200.0)
# Keeps the correlation matrix invertible where two assets are the same.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class SameDay:
    """Each scenario replays days of the past, the same ones for all assets."""

    residuals: np.ndarray  # (asset, day)

    @classmethod
    def of(cls, residuals: np.ndarray) -> Self:
        return cls(residuals)

    def scores(self, horizon: int, paths: int, rng: np.random.Generator) -> np.ndarray:
        # Every day is used equally often, which leaves less to chance than drawing them would.
        days = np.resize(rng.permutation(self.residuals.shape[1]), paths)
        total = np.zeros((len(self.residuals), paths))
        for _ in range(horizon):
            total += self.residuals[:, rng.permutation(days)]
        return total


@dataclass(frozen=True, eq=False)
class TCopula:
    correlation: np.ndarray
    nu: float

    @classmethod
    def of(cls, residuals: np.ndarray) -> Self:
        """Maximises the likelihood of the ranks over nu, with the correlation found by EM."""
        assets, days = residuals.shape
        if days < 2 * assets:
            raise InputError(
                f"A t copula of {assets:,} assets needs {2 * assets:,} shared days, and there are "
                f"{days:,}. Use the dependence 'resample', or longer series."
            )
        ranks = residuals.argsort(axis=1, kind="stable").argsort(axis=1)

        def fitted(log_nu: float) -> tuple[np.ndarray, float]:
            nu = np.exp(log_nu)
            return _profile(stdtrit(nu, np.arange(1, days + 1) / (days + 1))[ranks], nu)

        best = minimize_scalar(
            lambda log_nu: -fitted(log_nu)[1], bounds=np.log(_NU_RANGE), options={"xatol": 0.02}
        )
        return cls(fitted(best.x)[0], float(np.exp(best.x)))

    def scores(self, horizon: int, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Sums of independent t vectors, which are normal given the sum of their variances."""
        variance = sum(self.nu / rng.chisquare(self.nu, paths) for _ in range(horizon))
        normal = rng.standard_normal((len(self.correlation), paths))
        return np.linalg.cholesky(self.correlation) @ normal * np.sqrt(variance)


type Dependence = SameDay | TCopula
DEPENDENCES: dict[str, type[Dependence]] = {"resample": SameDay, "t": TCopula}


def _profile(x: np.ndarray, nu: float) -> tuple[np.ndarray, float]:
    """The correlation of t variates, as (asset, day), and the copula's log-likelihood there."""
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
    return correlation, float(joint.sum() - log_t(x**2, 1).sum())


def calendar(index: pd.Index) -> pd.Index:
    """Labels that can be matched between assets: local dates, or times of day in UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_localize(None) if index.is_normalized else index.tz_convert(None)
    return index


def shared_days(calendars: Mapping[str, pd.Index]) -> tuple[pd.Index, list[str]]:
    """The days on which every asset has a return, and warnings."""
    _check_comparable(calendars)
    first, *others = calendars.values()
    shared, every = first, first
    for index in others:
        shared, every = shared.intersection(index), every.union(index)
    shortest = min(map(len, calendars.values()))
    if others and len(shared) < max(LEAST_SHARED_DAYS, min(_AMPLE_SHARED_DAYS, shortest // 2)):
        raise InputError(
            f"The calendars hardly overlap: the assets share only {count(len(shared), 'day')}, "
            f"too few to tell how they move together. {_odd_one_out(calendars, every)} Leave it "
            "out, or give series that cover the same days."
        )
    said = []
    behind = {name: int((every > index[-1]).sum()) for name, index in calendars.items()}
    if stale := [name for name, days in behind.items() if days]:
        worst = max(stale, key=behind.__getitem__)
        problem = (
            f"The data of {listing(stale)} end before {label(every, -1)}, as early as "
            f"{label(calendars[worst], -1)}"
        )
        if behind[worst] > _MOST_DAYS_BEHIND:
            raise InputError(f"{problem}. Update them, or end all series on one day with --end.")
        said.append(f"{problem}. Each asset is forecast from its own last day.")
    spanned = int(((every >= shared[0]) & (every <= shared[-1])).sum())
    if len(shared) < 0.8 * spanned:
        said.append(
            f"Only {len(shared):,} of the {spanned:,} days in the assets' common period are shared "
            "by all. Returns over unlike spans make assets look less dependent than they are."
        )
    return shared, said


def _check_comparable(calendars: Mapping[str, pd.Index]) -> None:
    first = next(iter(calendars.values()))
    for name, index in calendars.items():
        if not index.is_unique:
            raise InputError(f"{quote(name)} has repeated dates. Remove the repeats.")
        if not (is_dated(index) and is_dated(first)) and not index.equals(first):
            raise InputError(
                f"The days of {quote(name)} cannot be matched with the others'. Give every series "
                "dates, or give them all the same rows."
            )


def _odd_one_out(calendars: Mapping[str, pd.Index], every: pd.Index) -> str:
    """The asset whose absence would free most days, or else the one with fewest."""
    present = np.array([every.isin(index) for index in calendars.values()])
    freed = (~present & (present.sum(axis=0) == len(present) - 1)).sum(axis=1)
    name = list(calendars)[np.lexsort((present.sum(axis=1), -freed))[0]]
    index = calendars[name]
    return f"{quote(name)} has {len(index):,} days, from {label(index, 0)} to {label(index, -1)}."
