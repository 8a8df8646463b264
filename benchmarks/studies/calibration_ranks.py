"""Whether ranks are uniform, by a simultaneous band round their distribution function.

The method is that of Säilynoja, Bürkner and Vehtari (2022).
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from bayesgarch.plot.style import BLUE, FAINT, GREY, VERMILION

KEPT_DRAWS = 99
_SHARES = np.arange(1, KEPT_DRAWS + 1) / (KEPT_DRAWS + 1)
_SIMULATIONS, _COLUMNS = 100_000, 7


class Uniformity:
    """A right model keeps all of its quantities inside the band at least 95% of the time."""

    def __init__(self, replications: int, quantities: int) -> None:
        self.threshold = 0.05 / quantities
        distribution, counts = binom(replications, _SHARES), np.arange(replications + 1)[:, None]
        self._tails = np.minimum(distribution.cdf(counts), distribution.sf(counts - 1))
        even = np.full(KEPT_DRAWS + 1, 1 / (KEPT_DRAWS + 1))
        uniform = np.random.default_rng(0).multinomial(replications, even, _SIMULATIONS)
        self._null = self._least_tail(uniform.cumsum(axis=1)[:, :-1])
        inside = self._tails >= np.quantile(self._null, self.threshold)
        self.band = inside.argmax(axis=0), replications - inside[::-1].argmax(axis=0)

    def p_value(self, ranks: Any) -> float:
        as_far = np.sum(self._null <= self._least_tail(_counts_up_to(ranks)))
        return (1 + as_far) / (1 + _SIMULATIONS)

    def _least_tail(self, counts: np.ndarray) -> np.ndarray:
        return self._tails[counts, np.arange(KEPT_DRAWS)].min(axis=-1)


def draw_ranks(title: str, ranks: pd.DataFrame, check: Uniformity) -> Figure:
    """For each quantity, the distribution function of its ranks less the uniform one."""
    rows = -(-ranks.shape[1] // _COLUMNS)
    figure = Figure((8, 0.5 + 0.95 * rows), dpi=100, layout="constrained")
    figure.suptitle(title, x=0.005, ha="left", size=10, weight="bold")
    axes = figure.subplots(rows, _COLUMNS, sharey=True, squeeze=False).ravel()
    for ax, name in zip(axes, ranks, strict=False):
        low, high, seen = np.array([*check.band, _counts_up_to(ranks[name])]) / len(ranks) - _SHARES
        is_inside = check.p_value(ranks[name]) > check.threshold
        ax.fill_between(_SHARES, low, high, color=FAINT, linewidth=0)
        ax.plot(_SHARES, seen, color=BLUE if is_inside else VERMILION, linewidth=1)
        ax.set_title(name if is_inside else f"{name}: outside", size=8, pad=2)
        ax.set_xticks([0, 1])
        ax.tick_params(labelsize=7, length=2, color=GREY)
        ax.spines[:].set_visible(False)
    for ax in axes[ranks.shape[1] :]:
        ax.remove()
    return figure


def _counts_up_to(ranks: Any) -> np.ndarray:
    return np.bincount(ranks, minlength=KEPT_DRAWS + 1).cumsum()[:-1]
