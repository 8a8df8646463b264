"""Runs a step over the days of some series."""

from collections.abc import Callable, Mapping, Sequence

import pytensor.tensor as pt
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from bayesgarch.support.errors import InputError, unknown

ENGINES = ("compiled", "scan")

type Named = Mapping[str, TensorVariable]


def unroll(
    step: Callable[[Named, Named], Named], first: Named, series: Named, engine: str = "compiled"
) -> tuple[Named, Named]:
    """Apply `step(state, day)` to each day of `series`, starting from the state `first`.

    Returns the state before each day, as series, and the state after the last one. The step may
    use any outside scalar; what it computes from those alone is computed once.
    """
    # It imports Numba, which a run that finds its kernels on disk does not need.
    from bayesgarch.engine.recursion import Recursion, Step

    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if not first:
        return {}, {}
    state = {name: pt.dscalar(name) for name in first}
    day = {name: pt.dscalar(name) for name in series}
    stepped = step(state, day)
    if set(stepped) != set(first):
        raise InputError(
            f"The step returns the states {sorted(stepped)}, but the start-up gives "
            f"{sorted(first)}. Both must name the same states."
        )
    following = [_double(stepped[name]) for name in first]
    outside = invariants(following, [*state.values(), *day.values()])
    fixed = [pt.dscalar() for _ in outside]
    following = clone_replace(following, dict(zip(outside, fixed, strict=True)))
    spec = Step(list(state.values()), list(day.values()), fixed, following)

    arguments = [*map(_double, first.values()), *series.values(), *outside]
    outputs = Recursion(spec)(*arguments)
    if engine == "scan":
        outputs = inline_ofg_node(outputs[0].owner)
    paths, last = outputs[: len(first)], outputs[len(first) :]
    return dict(zip(first, paths, strict=True)), dict(zip(first, last, strict=True))


def invariants(
    outputs: Sequence[TensorVariable], varying: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The largest parts of `outputs` that do not depend on `varying`, constants aside."""
    dependent = set(varying)
    used = list(outputs)
    for apply in toposort(outputs, blockers=varying):
        if dependent.intersection(apply.inputs):
            dependent.update(apply.outputs)
            used += apply.inputs

    found: dict[TensorVariable, None] = {}
    while used:
        variable = used.pop()
        if variable in dependent or isinstance(variable, Constant):
            continue
        if variable.type.dtype == "float64":
            found[variable] = None
        elif variable.owner:  # a truth value or a count, which is worked out again inside
            used += variable.owner.inputs
    return list(found)


def _double(value: TensorVariable | float) -> TensorVariable:
    return pt.as_tensor(value).astype("float64")
