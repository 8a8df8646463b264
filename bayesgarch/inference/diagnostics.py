"""What each method of estimation hands on, and the checks of chains (Vehtari et al. 2021)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayesgarch.support.findings import Finding, failures_among

RHAT_LIMIT = 1.01
ESS_PER_CHAIN = 100
MAX_TREE_DEPTH = 10


@dataclass(frozen=True, eq=False)
class SamplerOutput:
    """Parameters in the user's units, in the order of `model.parameter_names()`.

    `draws` has the axes (chain, draw, parameter). An MLE is one draw, and has `asymptotic_draws`
    from its normal distribution. A failure among the `findings` is a failed convergence check.
    `centre` is the mode in the optimiser's coordinates, from which a later fit can start.
    """

    draws: np.ndarray
    centre: np.ndarray
    diagnostics: dict[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    asymptotic_draws: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return not failures_among(self.findings)

    def extended(
        self, diagnostics: Mapping[str, Any] | None = None, findings: Iterable[Finding] = ()
    ) -> Self:
        """A copy with further diagnostics, and further findings after its own."""
        joined = tuple(dict.fromkeys((*self.findings, *findings)))
        return replace(
            self, diagnostics={**self.diagnostics, **(diagnostics or {})}, findings=joined
        )


def diagnosed(
    draws: np.ndarray,
    centre: np.ndarray,
    names: list[str],
    free_names: Sequence[str],
    statistics: Mapping[str, np.ndarray],
) -> SamplerOutput:
    """The draws with each parameter's R-hat and ESS, and a failure for each check that fails.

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
    findings = []
    if rhat.max() >= RHAT_LIMIT:
        text = (
            f"The chains disagree about {names[rhat.argmax()]} (R-hat {rhat.max():.3f}; it should "
            f"be under {RHAT_LIMIT}). Try more draws and tune. If that does not help, the data "
            "support two different fits: use a simpler model or a firmer prior."
        )
        findings.append(Finding.failure("fit.rhat", text))
    ess, part = (bulk, "") if bulk.min() <= tail.min() else (tail, " in its tails (tail ESS)")
    if ess.min() < ESS_PER_CHAIN * chains:
        text = (
            f"The draws of {names[ess.argmin()]} are worth only {ess.min():.0f} independent ones"
            f"{part}; {ESS_PER_CHAIN * chains} are needed. Try more draws."
        )
        findings.append(Finding.failure("fit.ess", text))
    if divergences:
        text = (
            f"{divergences:,} of {total:,} draws diverged, so part of the posterior may have been "
            "missed. Try a higher target_accept, more tune, a distribution with heavier tails, or "
            "a simpler model."
        )
        findings.append(Finding.failure("fit.divergences", text))
    summary = {
        "max_rhat": float(rhat.max()),
        "min_ess_bulk": float(bulk.min()),
        "min_ess_tail": float(tail.min()),
        "divergences": divergences,
    } | tree_depths(statistics)
    if cut := summary.get("reached_max_treedepth"):
        text = (
            f"{cut:,} of {total:,} draws stopped at the greatest tree depth, so the chains moved "
            "slowly. Try more tune, a lower target_accept, or a simpler model."
        )
        findings.append(Finding.warning("fit.tree_depth", text))
    return SamplerOutput(draws, centre, summary, tuple(findings), dict(statistics), columns)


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
