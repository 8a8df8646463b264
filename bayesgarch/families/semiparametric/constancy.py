"""The test for a constant scale: a likelihood ratio, judged by a parametric bootstrap.

Volatility clusters alone make a smoothed scale wander far outside its asymptotic band, so only
series drawn from the plain model can show how much wandering is too much.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesgarch.data.sample import Sample
from bayesgarch.families.semiparametric.model import Semiparametric
from bayesgarch.inference.objective import objective_of
from bayesgarch.inference.optimise import find_peaks
from bayesgarch.inference.pipeline import estimate_model
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling.model import Model
from bayesgarch.risk.generate import stack_days
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.support.errors import InputError

# Series are simulated in groups of about this many values, which bounds the memory.
_GROUP = 2**21


def constancy_test(
    model: Semiparametric, sample: Sample, power: float, replications: int, rng: np.random.Generator
) -> dict[str, float]:
    plain = model.without_scale()
    # The plug-in bandwidth narrows wherever the data wander, which would make the test too eager.
    bandwidth = model.bandwidth or 0.5 * len(sample) ** (-1 / 5)
    scaled = Semiparametric(
        plain, power=power, bandwidth=bandwidth, smoother=model.smoother, end="smoother"
    )
    null = estimate_model(plain, sample, plain.settings(method="mle"))

    def height(model: Model, sample: Sample) -> float:
        inputs = Inputs.of(model, sample)
        target = objective_of(model, False, "compiled").on(inputs.constants, inputs.series)
        return find_peaks(target, 1, null.estimate.centre)[0].value

    def ratio(sample: Sample) -> float:
        return 2 * (height(scaled, sample) - height(plain, sample))

    observed, simulated = ratio(sample), []
    for replica in _replicas(null.posterior, replications, rng):
        with suppress(InputError):  # a path that has died out has no scale to smooth
            simulated.append(ratio(replica))
    larger = sum(each >= observed for each in simulated)
    return {"statistic": observed, "p_value": (1 + larger) / (1 + len(simulated))}


def _replicas(null: Posterior, count: int, rng: np.random.Generator) -> Iterator[Sample]:
    sample, blank = null.inputs.sample, null.inputs.blank()
    groups = min(-(-count * len(sample) // _GROUP), count)
    for group in np.array_split(np.zeros(count, dtype=int), groups):
        days = simulator_of(null.filter).run(null.values, null.first_state, group, blank, rng)
        paths = stack_days(
            {name: day[name] for name in sample.frame if name in day} for day in days
        )
        for row in range(len(group)):
            columns = {name: values[row] for name, values in paths.items()}
            if np.isfinite(list(columns.values())).all():
                yield replace(sample, frame=sample.frame.assign(**columns))
