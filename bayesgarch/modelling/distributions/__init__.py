"""Innovation distributions."""

from bayesgarch.modelling.distributions.base import Distribution
from bayesgarch.modelling.distributions.ged import GED, SkewGED
from bayesgarch.modelling.distributions.normal import GeneralisedHyperbolic, JohnsonSU, Normal
from bayesgarch.modelling.distributions.student import SkewT, StudentT
from bayesgarch.support.errors import InputError, unknown

DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "t": StudentT(),
    "skewt": SkewT(),
    "ged": GED(),
    "sged": SkewGED(),
    "jsu": JohnsonSU(),
    "gh": GeneralisedHyperbolic(),
}

__all__ = [
    "DISTRIBUTIONS",
    "GED",
    "Distribution",
    "GeneralisedHyperbolic",
    "Normal",
    "SkewT",
    "StudentT",
    "as_distribution",
]


def as_distribution(choice: str | Distribution, gh_index: float | None = None) -> Distribution:
    if gh_index is not None:
        if choice != "gh":
            raise InputError('gh_index applies only to innovations="gh". Remove one or the other.')
        return GeneralisedHyperbolic(gh_index)
    if isinstance(choice, Distribution):
        return choice
    if not isinstance(choice, str) or choice not in DISTRIBUTIONS:
        raise unknown("distribution of innovations", choice, DISTRIBUTIONS)
    return DISTRIBUTIONS[choice]
