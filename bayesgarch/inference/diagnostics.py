"""The convergence checks that every sampled fit goes through (Vehtari et al. 2021)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

RHAT_LIMIT = 1.01
ESS_PER_CHAIN = 100


def diagnose(
    draws: np.ndarray, free: Sequence[bool], names: list[str], diverging: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, Any], tuple[str, ...]]:
    """Each parameter's R-hat and ESS, the worst of them, and the failed checks in plain words."""
    chains = len(draws)
    values = np.moveaxis(draws, -1, 0)[np.array(free)]
    # A lone chain is compared with itself, half against half.
    halves = values[:, 0, : values.shape[-1] // 2 * 2].reshape(len(values), 2, -1)
    columns = {name: np.full(len(names), np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")}
    with np.errstate(all="ignore"):
        columns["r_hat"][free] = array_stats.rhat(values if chains > 1 else halves)
        columns["ess_bulk"][free] = array_stats.ess(values, method="bulk")
        columns["ess_tail"][free] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))

    # A chain that never moved has no R-hat at all, which is the worst case.
    rhat = np.where(free, np.nan_to_num(columns["r_hat"], nan=np.inf, posinf=np.inf), 0)
    ess = np.where(free, np.nan_to_num(columns["ess_bulk"]), np.inf)
    divergences = int(diverging.sum())
    failures = []
    if rhat.max() >= RHAT_LIMIT:
        failures.append(
            f"The chains disagree about {names[rhat.argmax()]} (R-hat {rhat.max():.3f}; it should "
            f"be under {RHAT_LIMIT}). Try more draws and tune. If that does not help, the data "
            "support two different fits: use a simpler model or a firmer prior."
        )
    if ess.min() < ESS_PER_CHAIN * chains:
        failures.append(
            f"The draws of {names[ess.argmin()]} are worth only {ess.min():.0f} independent ones; "
            f"{ESS_PER_CHAIN * chains} are needed. Try more draws."
        )
    if divergences:
        failures.append(
            f"{divergences:,} of {diverging.size:,} draws diverged, so part of the posterior may "
            "have been missed. Try more tune, a law with heavier tails, or a simpler model."
        )
    summary = {
        "max_rhat": float(rhat.max()),
        "min_ess_bulk": float(ess.min()),
        "min_ess_tail": float(np.nan_to_num(columns["ess_tail"][free]).min()),
        "divergences": divergences,
    }
    return columns, summary, tuple(failures)
