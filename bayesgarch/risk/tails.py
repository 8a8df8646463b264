"""The tail of simulated losses: its VaR and ES, their errors, and whether they mean anything."""

import math

import numpy as np

from bayesgarch.support.errors import fault

# ES is taken to rest on a few paths when the largest 1% of the tail's losses make up this share.
_DOMINANT_SHARE = 0.25
# Paths are followed to so many times their cap, to see what it takes away.
BEYOND_CAP = 30
# The cap decides an ES that would be higher by this share without it.
DECIDING_SHARE = 0.05


def empirical_risk(losses: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of simulated losses along the last axis."""
    tail = _tail(losses, level)
    excess = (tail - tail[..., :1]).sum(axis=-1) / (losses.shape[-1] * (1 - level))
    return tail[..., 0], tail[..., 0] + excess


def standard_errors(losses: np.ndarray, level: float) -> tuple[float, float]:
    """Those of the VaR and the ES of independent paths."""
    size, tail = len(losses) * (1 - level), _tail(losses, level)
    # The spacing of the order statistics next to the VaR gives the density there.
    near = max(len(tail) // 5, 1)
    var_error = (tail[near] - tail[0]) / near * math.sqrt(size * level)
    return var_error, np.maximum(losses - tail[0], 0).std() * math.sqrt(len(losses)) / size


def lost_to_cap(losses: np.ndarray, cap: float, level: float) -> float:
    """How much the cap may take off the ES, if that decides it. Otherwise 0.

    A path that explodes into gains could as well have lost, so both sides count. Under a power
    tail one path may pass the cap by chance, though not by far.
    """
    beyond = np.abs(losses[np.abs(losses) > cap])
    if len(beyond) < 2 and not (beyond >= BEYOND_CAP * cap).any():
        return 0.0
    lost = (beyond - cap).sum() / (len(losses) * (1 - level))
    return lost * (lost > DECIDING_SHARE * empirical_risk(np.minimum(losses, cap), level)[1])


def caveats(losses: np.ndarray, level: float, horizon: int, cap: float) -> list[str]:
    """Warnings about a VaR that reaches the `cap`, or an ES that a few paths carry."""
    cure = "Use a shorter horizon, or another model."
    if empirical_risk(losses, level)[0] >= cap:
        problem = "the simulated volatility explodes, so it is only a lower bound"
        return [fault(f"At a horizon of {horizon}, the VaR", f"{problem}. {cure}")]
    if rests_on_few(np.minimum(losses, cap), level) and not lost_to_cap(losses, cap, level):
        problem = "a few simulated paths carry the ES, whose true value may be infinite"
        return [f"At a horizon of {horizon}, {problem}. {cure}"]
    return []


def rests_on_few(losses: np.ndarray, level: float) -> bool:
    tail = _tail(losses, level)
    extreme = max(len(tail) // 100, 1)
    return bool((tail - tail[0])[-extreme:].sum() > _DOMINANT_SHARE * np.abs(tail).sum())


def _tail(losses: np.ndarray, level: float) -> np.ndarray:
    """The VaR and the losses above it, in rising order."""
    first = min(int(losses.shape[-1] * level + 1e-9), losses.shape[-1] - 1)
    return np.sort(np.partition(losses, first, axis=-1)[..., first:], axis=-1)
