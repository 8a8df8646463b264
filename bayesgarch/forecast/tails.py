"""The tail of simulated losses: its VaR and ES, their errors, and whether they mean anything."""

import math

import numpy as np

from bayesgarch.support.errors import fault

# ES is taken to rest on a few paths when the largest 1% of the tail's losses make up this share.
_DOMINANT_SHARE = 0.25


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


def caveats(losses: np.ndarray, level: float, horizon: int, limit: float) -> list[str]:
    """Warnings about a tail that reaches `limit`, where paths are cut off, or that a few carry."""
    capped, cure = (
        np.mean(_tail(losses, level) >= limit),
        "Use a shorter horizon, or another model.",
    )
    if capped == 1:
        problem = "the simulated volatility explodes, so they are only lower bounds"
        return [fault(f"At a horizon of {horizon}, VaR and ES", f"{problem}. {cure}")]
    if capped > 0.002 or rests_on_few(losses, level):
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
