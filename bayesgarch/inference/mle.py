"""Maximum likelihood, with Hessian, outer-product and sandwich standard errors."""

from collections.abc import Callable

import numpy as np

from bayesgarch.inference.diagnostics import SamplerOutput
from bayesgarch.inference.modes import at_boundary, find_modes, neighbours, polish
from bayesgarch.inference.objective import Target
from bayesgarch.support.findings import Finding

_DRAWS, _FOLDS = 1000, 20
# The information in a uniform distribution on (0, 1). It stands in where the data carry none.
_BOX_INFORMATION = 12.0
IGNORES_PRIORS = Finding.warning(
    "fit.priors_ignored", "Maximum likelihood ignores the priors. Use NUTS to have them count."
)
_STOPPED_SHORT = Finding.failure(
    "fit.optimiser",
    "The optimiser stopped short of a maximum of the likelihood. Try a simpler model, more data, "
    "or NUTS.",
)
_FLAT = Finding.warning(
    "fit.flat",
    "The likelihood is flat in some direction, so the standard errors are only a rough guide. Try "
    "a simpler model, or NUTS.",
)


def maximum_likelihood(
    target: Target,
    daily_terms: Callable[[np.ndarray], np.ndarray],
    also_from: np.ndarray | None = None,
    *,
    score_variance: np.ndarray | None = None,
) -> SamplerOutput:
    """`daily_terms` maps rows of parameters to each day's term in the log-likelihood.

    One that is not the data's own likelihood comes with its `score_variance`, for the sandwich.
    That was worked out at `also_from`, so no other mode is looked for.
    """
    objective = target.objective
    modes = find_modes(target, objective.model.hints.searches * (score_variance is None), also_from)
    mode, information, remaining = polish(target, modes[0])
    pinned = at_boundary(target, mode.x)

    points, gaps = neighbours(target, mode.x, np.full_like(mode.x, 1e-6))
    below, above = target.natural(points)
    jacobian = ((above - below) / gaps).T
    outer_product = score_variance
    if outer_product is None:
        with np.errstate(invalid="ignore"):
            differences = daily_terms(above) - daily_terms(below)
            scores = np.nan_to_num(differences / gaps, posinf=0, neginf=0)
        outer_product = scores @ scores.T

    flat = np.linalg.eigvalsh(information)[0] < 1e-3
    if flat or pinned.any():
        floor = np.diag(np.where(objective.bounded, _BOX_INFORMATION, 1e-2))
        information = (outer_product if flat else information) + floor
        outer_product = outer_product + floor
    covariance = np.linalg.pinv(information, rtol=1e-18, hermitian=True)
    covariances = {
        "se": covariance,
        "se_robust": covariance @ outer_product @ covariance,
        "se_opg": np.linalg.pinv(outer_product, hermitian=True),
    }
    if score_variance is not None:
        covariances = {"se": (covariance := covariances["se_robust"])}
    errors = {
        name: np.sqrt(np.abs(np.einsum("ij,jk,ik->i", jacobian, each, jacobian)))
        for name, each in covariances.items()
    }

    boundary = [name for name, is_pinned in zip(objective.free, pinned, strict=True) if is_pinned]
    findings = [IGNORES_PRIORS] if objective.model.priors else []
    if not remaining < 0.01:
        findings.append(_STOPPED_SHORT)
    if boundary:
        sides = np.where(mode.x[pinned] > 0.5, "upper", "lower")
        findings.append(_boundary_warning(dict(zip(boundary, sides, strict=True))))
    elif flat:
        findings.append(_FLAT)
    free = len(objective.free)
    diagnostics = {
        "at_boundary": boundary,
        "aic": 2 * free - 2 * mode.log_density,
        "bic": free * np.log(target.observed_days) - 2 * mode.log_density,
    }
    estimate, around = target.natural(mode.x), _asymptotic_draws(target, mode.x, covariance)
    return SamplerOutput(
        estimate[None, None], mode.x, diagnostics, tuple(findings), {}, errors, around
    )


def _boundary_warning(sides: dict[str, str]) -> Finding:
    found = []
    for side in dict.fromkeys(sides.values()):
        *others, last = (name for name in sides if sides[name] == side)
        subject = f"{', '.join(others)} and {last} are at their" if others else f"{last} is at its"
        found.append(f"{subject} {side} boundary")
    text = ", and ".join(found)
    if any(name.startswith("beta") and side == "upper" for name, side in sides.items()):
        text += ", so the persistence is as high as the model allows"
    return Finding.warning(
        "fit.boundary",
        f"At the MLE {text}. Standard errors are only a rough guide there; NUTS gives valid "
        "credible intervals.",
    )


def _asymptotic_draws(target: Target, x: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Draws from the normal distribution of the estimate, folded back into the model's bounds."""
    normal = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(x)))
    # With exactly the identity as their covariance, so that no interval is narrow by chance.
    normal = np.linalg.qr(normal)[0] * np.sqrt(len(normal))
    # The symmetric root, since rounding can leave an ill-conditioned covariance with no Cholesky.
    values, vectors = np.linalg.eigh(covariance)
    draws = x + np.r_[normal, -normal] @ (vectors * np.sqrt(np.abs(values))) @ vectors.T
    low, high = target.objective.box.T
    # A draw past a bound is mirrored in it along with the coordinates that go with that one.
    # Mirroring the one alone would reverse its correlations, and carry the draws off the ridge.
    companions = covariance / np.maximum(np.diag(covariance), np.finfo(float).tiny)[:, None]
    for _ in range(_FOLDS):
        if ((low <= draws) & (draws <= high)).all():
            break
        for axis, along in enumerate(companions):
            beyond = draws[:, axis] - np.clip(draws[:, axis], low[axis], high[axis])
            draws -= 2 * np.outer(beyond, along)
    return target.natural(np.clip(draws, low, high))
