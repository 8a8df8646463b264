"""Climbs from several points at once, by BFGS.

SciPy's optimisers take one point at a time, and spend five times as long in Python on each step as
a gradient takes. A posterior has no bounds and its mode need not be exact, so little is needed.
"""

from collections.abc import Callable

import numpy as np

# A climb ends when the height that it can still gain, or its step, is less than these.
_GAIN, _SHORTEST = 1e-4, 1e-7
# No coordinate moves further in one step. They are log-odds, logarithms or in prior sds.
_LONGEST = 1.0


def ascend(
    target: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the rows of `starts` lead, and the heights there. `target` gives slopes too."""
    ends, (heights, slopes) = starts.copy(), target(starts)
    rows, x, values = np.arange(len(starts)), starts, heights.copy()
    # The prior's scale, which is too wide. BFGS corrects that much sooner than too narrow a one.
    inverses = np.tile(np.eye(starts.shape[1]), (len(starts), 1, 1))
    steps = _limited(slopes)
    with np.errstate(all="ignore"):
        for _ in range(300 + 40 * starts.shape[1]):
            reached, new_slopes = target(x + steps)
            promised, gained = np.vecdot(slopes, steps), reached - values
            is_taken = (gained > 1e-4 * promised) & np.isfinite(reached + new_slopes.sum(axis=1))
            _update(inverses, steps, slopes - new_slopes, is_taken)
            x = np.where(is_taken[:, None], x + steps, x)
            slopes = np.where(is_taken[:, None], new_slopes, slopes)
            values = np.where(is_taken, reached, values)
            ahead = (inverses @ slopes[..., None])[..., 0]
            # A step that failed is cut back to the top of the parabola through it.
            cut = np.fmin(np.fmax(promised / (promised - gained) / 2, 0.1), 0.5)
            steps = np.where(is_taken[:, None], _limited(ahead), cut[:, None] * steps)
            goes_on = (np.vecdot(ahead, slopes) > _GAIN) & (np.abs(steps).max(axis=1) > _SHORTEST)
            ends[rows], heights[rows] = x, values
            if not goes_on.any():
                break
            if not goes_on.all():
                kept = (each[goes_on] for each in (rows, x, values, slopes, inverses, steps))
                rows, x, values, slopes, inverses, steps = kept
    return ends, heights


def _limited(steps: np.ndarray) -> np.ndarray:
    return steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST, 1)


def _update(
    inverses: np.ndarray, steps: np.ndarray, falls: np.ndarray, is_taken: np.ndarray
) -> None:
    """Of the inverse Hessians, in place, where a step was taken along which the slope fell."""
    curvatures = np.vecdot(steps, falls)
    counts = is_taken & (curvatures > 1e-12)
    falls = np.where(counts[:, None], falls, 0.0)
    scaled = steps * np.where(counts, 1 / curvatures, 0.0)[:, None]
    images = (inverses @ falls[..., None])[..., 0]
    half = (steps + np.vecdot(images, falls)[:, None] * scaled) / 2 - images
    change = half[:, :, None] * scaled[:, None, :]
    inverses += change + change.swapaxes(1, 2)
