"""What the fit of a classical model may have to say about itself."""

from collections.abc import Sequence

import numpy as np

from bayesgarch.data.facts import dependence_tests
from bayesgarch.families import regressors
from bayesgarch.families.garch.volatility import Volatility
from bayesgarch.modelling.hooks import Columns, FittedDays

_CLUSTERING_TESTS = ["Ljung-Box, absolute", "ARCH-LM"]
_SIGNIFICANCE = 0.01
# How many standard errors below 0 an unbounded coefficient would have to lie.
_PRESSURE = 2.5


def on_clustering(volatility: Volatility, draws: Columns, days: FittedDays) -> list[str]:
    """Small, uncertain weights are not enough: with a long memory they still cluster clearly."""
    effects = [
        sum(values for name, values in draws.items() if name.split("_")[0] == stem)
        for stem in volatility.weight_names
    ]
    is_weak = all(abs(np.mean(each)) <= 2.5 * np.std(each) for each in effects)
    if not is_weak or np.ptp(effects[0]) == 0 or _cluster(days.shocks()):
        return []
    return [
        "These data show no clear volatility clustering: the boundary value 0 cannot be ruled "
        f"out for {volatility.weight_names[0]}, and {volatility.memory_name} then means little."
    ]


def on_variance_regressors(names: Sequence[str], draws: Columns, days: FittedDays) -> list[str]:
    """For regressors whose coefficients cannot be negative, though the data may want them to be."""
    if not (free := [name for name in names if f"variance_{name}" in days.free]):
        return []
    unbounded = _unbounded_t_values(draws, days)
    # The recursion follows a regressor that changes seldom by itself, which leaves the likelihood
    # little to say. There the sizes of the shocks show what it does.
    on_sizes = dict(zip(names, _t_values_on_sizes(names, days), strict=True))
    return [
        f"variance_{name} presses on its bound of 0: the variance is lower when {name!r} is high, "
        "and this model can only let a regressor raise it. Turn the regressor round (for a dummy, "
        '1 minus it), or use volatility="egarch", where the coefficient may be negative.'
        for name in free
        if (t := unbounded.get(f"variance_{name}", 0.0)) < -_PRESSURE
        or (t < _PRESSURE and on_sizes[name] < -_PRESSURE)
    ]


def _cluster(shocks: np.ndarray) -> bool:
    if not np.isfinite(shocks).all():
        return False
    return bool((dependence_tests(shocks).loc[_CLUSTERING_TESTS, "p_value"] < _SIGNIFICANCE).any())


def _unbounded_t_values(draws: Columns, days: FittedDays) -> dict[str, float]:
    """Each parameter over its standard error, after one scoring step that ignores the bounds."""
    free = [name for name in days.estimate if name in days.free]
    spreads = np.array([np.std(draws[name]) for name in free])
    point = np.array(list(days.estimate.values()))
    steps = 1e-5 * spreads[:, None] * np.equal.outer(free, list(days.estimate))
    terms = days.daily_terms(np.r_[[point], point + steps])
    scores = (terms[1:] - terms[0]) / 1e-5
    if not np.isfinite(scores).all():
        return {}
    covariance = np.linalg.pinv(scores @ scores.T, hermitian=True)
    with np.errstate(all="ignore"):
        now = np.array([days.estimate[name] for name in free]) / spreads
        t_values = (now + covariance @ scores.sum(axis=1)) / np.sqrt(np.diag(covariance))
    return dict(zip(free, t_values, strict=True))


def _t_values_on_sizes(names: Sequence[str], days: FittedDays) -> np.ndarray:
    """From a regression of the absolute shocks, with errors that allow for their clustering."""
    from statsmodels.regression.linear_model import OLS

    sizes = np.abs(days.shocks())
    columns = np.transpose([days.columns[regressors.key(name)] for name in names])
    design = np.c_[(columns - columns.mean(axis=0)) / columns.std(axis=0), np.ones(len(sizes))]
    lags = {"maxlags": round(2 * len(sizes) ** 0.5)}
    return OLS(sizes / sizes.mean(), design).fit(cov_type="HAC", cov_kwds=lags).tvalues[:-1]
