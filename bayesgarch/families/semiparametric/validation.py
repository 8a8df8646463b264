"""The power chosen by a loss of VaR or ES (Zhang 2019, section 4.5), on the last fitted days."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.losses import COST_OF_CAPITAL, table_losses
from bayesgarch.families.semiparametric.two_step import LEAST_VALUES
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.objective import objective_of
from bayesgarch.inference.optimise import find_peaks
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.modelling.model import Columns, Model
from bayesgarch.support.errors import InputError

USUAL_DAYS = 250
# From the middle outwards, since the first of equal losses wins, as when none has an exceedance.
_POWERS = sorted(np.arange(21) / 20, key=lambda power: abs(power - 1 / 3))
_VAR_LEVEL, _ES_LEVEL = 0.99, 0.975


def power_by_loss(
    model: Model,
    columns: Columns,
    loss: str,
    days: int,
    learn: Callable[[Columns, float], dict[str, Any]],
) -> float:
    """Each power is fitted by maximum likelihood without the last `days`, and forecasts them."""
    sample = Sample(pd.DataFrame(dict(columns)))
    if (fitted := len(sample) - days) < LEAST_VALUES:
        raise InputError(
            f"There are only {len(sample):,} observations. Choosing the power by a loss needs at "
            f"least {LEAST_VALUES + days:,}: {LEAST_VALUES} to fit and {days:,} to judge. Use a "
            "longer series, or set validation_days lower."
        )
    level = _ES_LEVEL if loss.endswith("_es") else _VAR_LEVEL
    objective, earlier = objective_of(model, False, "compiled"), sample.rows(0, fitted).columns()

    def mean_loss(power: float) -> float:
        inputs = Inputs(model, sample, fitted, learn(earlier, power))
        target = objective.on(inputs.constants, inputs.series[:, :fitted])
        estimate = Posterior(inputs, target.natural(find_peaks(target, model.searches)[0].x)[None])
        terms = estimate.filter.run(
            estimate.values, estimate.first_state, inputs.series, distribution_terms
        )
        judged = {name: values[:, fitted:] for name, values in terms[1].items()}
        var, es = Mixture.of(model.distribution, estimate.weights, judged).risk(level)
        table = pd.DataFrame({"returns": columns["returns"][fitted:], "var": var, "es": es})
        with np.errstate(all="ignore"):
            found = table_losses(table, level, COST_OF_CAPITAL)[loss].mean(skipna=False)
        return float(np.nan_to_num(found, nan=np.inf))

    return float(min(_POWERS, key=mean_loss))
