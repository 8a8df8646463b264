"""The last look at a result, before it is shown or stored.

Figures must be finite and of the right sign, with the ES beyond the VaR, intervals around their
estimates, and a size that fits the data. Nothing is changed: what fails gets a warning with the
cause. A warning that holds the words "cannot be trusted:" is a fault, which also decides
`converged`, the exit status and a batch's status. Any other only calls for care.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.checks.figures import Rows, halted_at
from bayesgarch.checks.yardstick import Yardstick
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.base import can_forecast
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.support.errors import fault
from bayesgarch.support.numerics import WIDTH, resample

# A fitted scale this far below the data's calm size has collapsed.
_COLLAPSE = 1e-3
_PROBED_DRAWS, _PROBED_LEVEL = 20, 0.99


def check_risk(
    table: pd.DataFrame,
    observed: pd.Series,
    *,
    upper_tail: bool = False,
    width: float = WIDTH,
    seen: Any = None,
    relative_size: Any = 1.0,
) -> list[str]:
    """Warnings for a table with the columns `level`, `var` and `es`. It has none if it is sound.

    `horizon`, the ends of intervals of this `width`, and figures in money are checked if present.
    `observed` is the series that was forecast, and `upper_tail` says that it is a positive one.
    In a history, `seen` gives the number of observations that came before each row. Where the rows
    concern other returns than the observed, `relative_size` says how much larger those are.
    """
    rows = Rows(table, Yardstick(observed, upper_tail), width, seen, relative_size)
    with np.errstate(all="ignore"):
        return rows.warnings([*rows.of_standstills(), *rows.of_risk()])


def check_forecast(
    table: pd.DataFrame, observed: pd.Series, *, upper_tail: bool = False, width: float = WIDTH
) -> list[str]:
    """The same for a table of each coming day's `mean` and `volatility`."""
    rows = Rows(table, Yardstick(observed, upper_tail), width)
    with np.errstate(all="ignore"):
        return rows.warnings([*rows.of_standstills(), *rows.of_moments()])


def check_data(observed: pd.Series, *, upper_tail: bool = False) -> list[str]:
    """The fault of a series from whose end nothing can be forecast."""
    yardstick = Yardstick(observed, upper_tail)
    end = yardstick.halt[-1]
    return [fault("The forecast", halted_at(yardstick, end))] if end >= 0 else []


def check_fit(posterior: Posterior) -> list[str]:
    """Faults that spoil whatever is asked of a fit, judged on the days that it has seen so far."""
    model, observed = posterior.model, posterior.inputs.sample.observed
    yardstick = Yardstick(observed, model.upper_tail)
    if halted := check_data(observed, upper_tail=model.upper_tail):
        return halted
    with np.errstate(all="ignore"):
        if yardstick.still.any():
            scales = posterior.thinned(_PROBED_DRAWS).path(distribution_terms, "scale")
            if (np.median(scales, axis=0) < _COLLAPSE * yardstick.calm)[yardstick.still > 0].any():
                where = yardstick.standstill(int(yardstick.still.argmax()))
                cause = f"{where}, and the fitted volatility collapses there. Remove those days."
                return [fault("The fit", cause)]
        if not can_forecast(model):
            return []
        rows = Rows(pd.DataFrame([_next_risk(posterior)]), yardstick)
        found = [each for each in rows.of_risk() if each.is_fault and each.rows[0]]
    return [fault("The fit", f"for its next {each.figure}, {each.cause(0)}") for each in found[:1]]


def _next_risk(posterior: Posterior) -> dict[str, float]:
    """Tomorrow's VaR and ES, roughly: from a few draws."""
    # An update has carried every draw's state forward, which spares filtering any again.
    few = posterior if "state" in vars(posterior) else posterior.thinned(_PROBED_DRAWS)
    mixture = Mixture.of(few.model.distribution, few.weights, few.tomorrow(distribution_terms))
    mixture = mixture.subset(np.unique(resample(mixture.weights, _PROBED_DRAWS)))
    if few.model.upper_tail:
        return {"level": _PROBED_LEVEL, "var": mixture.quantile(_PROBED_LEVEL)}
    var, es = mixture.risk(_PROBED_LEVEL)
    return {"level": _PROBED_LEVEL, "var": var, "es": es}
