"""What can be refused about a request for VaR and ES before any model is fitted."""

import math
from collections.abc import Sequence

from bayesgarch.modelling.base import BaseModel
from bayesgarch.risk.paths import check_paths
from bayesgarch.support.errors import InputError

MAX_SCENARIO_CELLS = 250_000_000  # assets times paths
_LEAST_TAIL_PATHS = 20


def check_request(
    model: BaseModel,
    levels: Sequence[float],
    horizons: Sequence[int],
    paths: int,
    position: float | None = None,
) -> None:
    model.require_forecasts()
    if position is not None and model.upper_tail:
        raise InputError("A position applies to returns, and this series is not one. Remove it.")
    paths = check_paths(paths, max(horizons))
    if model.has_parameters and max(horizons) > 1:  # one day ahead is exact
        check_tail_paths(paths, max(levels))


def check_scenarios(paths: int, horizon: int, level: float, assets: int) -> int:
    """The paths of a portfolio, which is simulated at every horizon."""
    check_tail_paths(paths := check_paths(paths, horizon), level)
    if paths * assets > MAX_SCENARIO_CELLS:
        raise InputError(
            f"{assets:,} assets times {paths:,} paths are past the limit of "
            f"{MAX_SCENARIO_CELLS:,}. Use at most {MAX_SCENARIO_CELLS // assets:,}."
        )
    return paths


def check_tail_paths(paths: int, level: float) -> None:
    if paths < (least := math.ceil(_LEAST_TAIL_PATHS / (1 - level) - 1e-6)):
        raise InputError(
            f"At the level {level}, {paths:,} paths leave too few in the tail. "
            f"Use at least {least:,} paths."
        )
