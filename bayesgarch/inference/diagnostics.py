"""The convergence checks that every sampled fit goes through (Vehtari et al. 2021)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

RHAT_LIMIT = 1.01
ESS_PER_CHAIN = 100
MAX_TREE_DEPTH = 10


@dataclass(frozen=True, eq=False)
class SamplerOutput:
    """Parameters in the user's units, in the order of `model.parameter_names()`.

    `draws` has the axes (chain, draw, parameter); an MLE is one draw, and its `spread` holds draws
    from its asymptotic distribution. `failures` are failed convergence checks, in plain words.
    `centre` is the mode in the optimiser's coordinates, from which a later fit can start.
    """

    draws: np.ndarray
    centre: np.ndarray
    diagnostics: dict[str, Any] = field(default_factory=dict)
    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    spread: np.ndarray | None = None


def diagnosed(
    draws: np.ndarray,
    centre: np.ndarray,
    names: list[str],
    free_names: Sequence[str],
    statistics: Mapping[str, np.ndarray],
) -> SamplerOutput:
    """The draws with each parameter's R-hat and ESS, and the failed checks in plain words.

    `statistics` are whichever ones the sampler kept.
    """
    from arviz_stats.base import array_stats  # slow to import, and only chains need it

    free = [name in free_names for name in names]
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
    bulk, tail = (
        np.where(free, np.nan_to_num(columns[n]), np.inf) for n in ("ess_bulk", "ess_tail")
    )
    divergences, total = int(np.sum(statistics.get("diverging", 0))), draws[..., 0].size
    failures = []
    if rhat.max() >= RHAT_LIMIT:
        failures.append(
            f"The chains disagree about {names[rhat.argmax()]} (R-hat {rhat.max():.3f}; it should "
            f"be under {RHAT_LIMIT}). Try more draws and tune. If that does not help, the data "
            "support two different fits: use a simpler model or a firmer prior."
        )
    ess, part = (bulk, "") if bulk.min() <= tail.min() else (tail, " in its tails (tail ESS)")
    if ess.min() < ESS_PER_CHAIN * chains:
        failures.append(
            f"The draws of {names[ess.argmin()]} are worth only {ess.min():.0f} independent ones"
            f"{part}; {ESS_PER_CHAIN * chains} are needed. Try more draws."
        )
    if divergences:
        failures.append(
            f"{divergences:,} of {total:,} draws diverged, so part of the posterior may have been "
            "missed. Try a higher target_accept, more tune, a distribution with heavier tails, or "
            "a simpler model."
        )
    summary = {
        "max_rhat": float(rhat.max()),
        "min_ess_bulk": float(bulk.min()),
        "min_ess_tail": float(tail.min()),
        "divergences": divergences,
    }
    depths, warnings = tree_depths(statistics), []
    if cut := depths.get("reached_max_treedepth"):
        warnings.append(
            f"{cut:,} of {total:,} draws stopped at the greatest tree depth, so the chains moved "
            "slowly. Try more tune, a lower target_accept, or a simpler model."
        )
    said = tuple(failures), tuple(warnings)
    return SamplerOutput(draws, centre, summary | depths, *said, dict(statistics), columns)


def tree_depths(statistics: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The deepest tree, and how many draws were cut short by the limit on depth."""
    if "depth" not in statistics:
        return {}
    return {
        "max_tree_depth": int(statistics["depth"].max()),
        "reached_max_treedepth": int(cut_short(statistics).sum()),
    }


def cut_short(statistics: Mapping[str, np.ndarray]) -> np.ndarray:
    """Where the sampler's own mark was not kept, a tree of the greatest depth counts as cut."""
    return statistics.get("maxdepth_reached", statistics["depth"] >= MAX_TREE_DEPTH)
