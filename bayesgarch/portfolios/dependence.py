"""The kinds of dependence, and the returns that each makes of the assets' own distributions."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.portfolios.calendars import LEAST_SHARED_DAYS, overlaps
from bayesgarch.portfolios.constant import CONSTANT, Constant, SameDay
from bayesgarch.portfolios.dcc.estimation import Estimated, Request, estimated
from bayesgarch.portfolios.dcc.model import KINDS
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.joint_paths import joint_scores
from bayesgarch.portfolios.residuals import latest
from bayesgarch.portfolios.scenarios import arranged
from bayesgarch.support.errors import InputError, check_count, unknown
from bayesgarch.support.limits import MAX_JOINT_STEPS, MAX_MOVING_ASSETS

type Dependence = Constant | DynamicCorrelation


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
