"""Innovation distributions."""

from bayesgarch.modelling.distributions.base import Law
from bayesgarch.modelling.distributions.ged import GED, SkewGED
from bayesgarch.modelling.distributions.hyperbolic import GeneralisedHyperbolic
from bayesgarch.modelling.distributions.johnson import JohnsonSU
from bayesgarch.modelling.distributions.normal import Normal
from bayesgarch.modelling.distributions.student import SkewT, StudentT
from bayesgarch.support.errors import InputError, unknown

LAWS: dict[str, Law] = {
    "normal": Normal(),
    "t": StudentT(),
    "skewt": SkewT(),
    "ged": GED(),
    "sged": SkewGED(),
    "jsu": JohnsonSU(),
    "gh": GeneralisedHyperbolic(),
}

__all__ = ["GED", "LAWS", "GeneralisedHyperbolic", "Law", "Normal", "SkewT", "StudentT", "as_law"]


def as_law(choice: str | Law, gh_index: float | None = None) -> Law:
    if gh_index is not None:
        if choice != "gh":
            raise InputError('gh_index applies only to innovations="gh". Remove one or the other.')
        return GeneralisedHyperbolic(gh_index)
    if isinstance(choice, Law):
        return choice
    if not isinstance(choice, str) or choice not in LAWS:
        raise unknown("distribution of innovations", choice, LAWS)
    return LAWS[choice]
