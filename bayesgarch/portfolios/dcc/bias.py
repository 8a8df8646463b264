"""The bias that comes from judging each pair on the days that gave it its target.

It lowers `b` by the same amount however many pairs there are, so with many it matters.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayesgarch.engine import recalled
from bayesgarch.engine.blockwise import BlockKernel, MeanOverBlocks
from bayesgarch.engine.kernel import RowKernel
from bayesgarch.engine.unroll import unroll
from bayesgarch.inference.filtering import filter_of
from bayesgarch.modelling.model import Named
from bayesgarch.portfolios.dcc.likelihood import Likelihood
from bayesgarch.portfolios.dcc.model import DCC, Dynamics

_LONGEST_SIMULATION = 3000
# The bias is of the first order in memory over days, so the memory is cut to this share of them.
_LONGEST_MEMORY = 0.1


def expected_scores(
    pairs: Likelihood, values: Mapping[str, float], simulated: int
) -> dict[str, float]:
    """A pair's mean daily score at these true parameters, when its target is estimated.

    It is a mean over `simulated` pairs. The score with the true target has a mean of 0 and nearly
    the same noise, so it is taken off. An asymmetric model is simulated as the symmetric one of the
    same persistence.
    """
    model, given = DCC(innovations=pairs.model.innovations), Dynamics.of(values)
    counted = pairs.series[:, -1].sum(axis=1).mean()
    days = min(round(counted), _LONGEST_SIMULATION)
    shorter = min((1 - 1 / (_LONGEST_MEMORY * days)) / max(given.persistence, 1e-9), 1)
    a, b = shorter * (given.persistence - given.b), shorter * given.b
    chosen = np.linspace(0, len(pairs.own) - 1, simulated).round().astype(int)
    point = [a, b, *(values[name] for name in model.distribution.shape_names), 1.0]
    inputs = np.c_[np.tile(point, (len(chosen), 1)), true := pairs.own[chosen, :3]]

    rng, (simulator, scorer) = np.random.default_rng(0), _kernels(model)
    shocks = rng.standard_normal((len(chosen), 2, days))
    if nu := values.get("nu"):
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (len(chosen), 1, days)))
    z = simulator.rows(inputs, shocks)
    centred = z - z.mean(axis=2, keepdims=True)
    own = np.transpose([np.vecdot(centred[:, i], centred[:, j]) for i, j in model.elements])
    series = np.concatenate([z, np.ones((len(z), 1, days))], axis=1)
    with_own, with_true = (
        MeanOverBlocks(scorer, targets, series)(inputs[0], series[0])[0]
        for targets in (own / (days - 1), true)
    )
    of_a, of_b = np.nan_to_num(with_own - with_true, posinf=0, neginf=0) / counted
    return {"a": of_a, "b": of_b, "g": of_a / 2}


@cache
def _kernels(model: DCC) -> tuple[RowKernel, BlockKernel]:
    """From a pair's uncorrelated shocks to its residuals, and from those to its scores."""

    def compiled() -> tuple[RowKernel, BlockKernel]:
        p, inputs = filter_of(model).p, filter_of(model).inputs
        shocks = {name: pt.dvector(name) for name in ("first", "second")}
        days = {name: pt.dvector(name) for name in model.series_names}

        def residuals(q: Named, day: Named) -> Named:
            rho = q["q_1_0"] / pt.sqrt(q["q_0_0"] * q["q_1_1"])
            second = rho * day["first"] + pt.sqrt(1 - rho**2) * day["second"]
            return {"z_0": day["first"], "z_1": second}

        first = model.start(p, days)
        simulated = unroll(lambda q, day: model.step(p, q, residuals(q, day)), first, shocks)[0]
        filtered = unroll(lambda q, day: model.step(p, q, day), first, days)[0]
        scores = pt.grad(model.log_density(p, filtered, days).sum(), inputs[:2])
        return (
            RowKernel(inputs, [*shocks.values()], [], [*residuals(simulated, shocks).values()]),
            BlockKernel(inputs, [*days.values()], scores),
        )

    return recalled(compiled, model)
