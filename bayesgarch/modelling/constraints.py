"""The priors and fixed values that a user gives to a model."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bayesgarch.modelling.parameters import Parameters
from bayesgarch.modelling.priors import as_prior
from bayesgarch.support.errors import InputError, unknown


class FrozenMap(Mapping[str, Any]):
    """A mapping that cannot change, so that a model can be a key."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    def __repr__(self) -> str:
        return repr(self._items)


def checked_constraints(priors: Any, fixed: Any) -> dict[str, FrozenMap]:
    """The two options in the form that a model keeps them in."""
    for option, given in (("priors", priors), ("fixed", fixed)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{option} must be a dict from parameter names to values.")
    priors = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
    fixed = {name: _finite(name, value) for name, value in (fixed or {}).items()}
    if both := sorted(priors.keys() & fixed.keys()):
        raise InputError(f"{both[0]!r} is fixed and also has a prior. Keep one of the two.")
    return {"priors": FrozenMap(priors), "fixed": FrozenMap(fixed)}


def require_declared(names: Iterable[str], p: Parameters, pending: tuple[str, ...]) -> None:
    for name in names:
        if name in p.reported and name not in p.declared:
            raise InputError(
                f"{name!r} follows from the other parameters, so it cannot be fixed or given "
                f"a prior. Choose from: {', '.join(p.declared)}."
            )
        if name not in p.declared and not str(name).startswith(pending):
            raise unknown("parameter", name, p.declared)


def _finite(name: str, value: Any) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"The fixed value of {name!r} must be a finite number, not {value!r:.40}.")
