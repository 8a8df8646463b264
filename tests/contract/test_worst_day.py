"""For every daily model and method: the VaR after a huge move, and long after an odd day.

Moves are in standard deviations of the data. For a positive series a loss is a large value.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling.base import can_forecast
from bayesgarch.risk.scenario import after_day
from bayesgarch.risk.table import next_day
from tests.contract.cases import MODELS, RECIPES, example_for, model_named
from tests.contract.fits import DAYS, each, every_method, fitted

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning"),
    pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning"),
]

DAILY = [x for x in RECIPES if can_forecast(model_named(x)) and not model_named(x).intraday]
WITH_PARAMETERS = [name for name in DAILY if name in MODELS]
WITH_MEASURE = [x for x in DAILY if {"realized", "bars"} & {*model_named(x).further_data}]
LARGEST, LONG_AGO, LEVEL = 200.0, 50, 0.99

# The published score of a skewed t is bounded, and comes to its bound from above.
MAY_FALL = {"beta-t-egarch"}
# Their published weights fade as a power of the lag, and multiply a raw square.
REMEMBER = {"figarch-t", "hygarch-t"}

moves = st.floats(1, LARGEST)


def seeded(examples):
    phases = (Phase.explicit, Phase.generate)
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, phases=phases
    )


def value_of(model, data, loss):
    """A negative `loss` is a gain, or for a positive series a value near 0."""
    if model.upper_tail:
        return data.mean() + loss * data.std() if loss > 0 else data.mean() / loss**2
    return -loss * data.std()


def with_move(model, day, loss):
    """The example with one return replaced. Its bar or its measure bears the move out."""
    data, further = example_for(model, DAYS)
    value = value_of(model, data, loss)
    change, data.iloc[day] = value - data.iloc[day], value
    if "realized" in further:
        further["realized"].iloc[day] += value**2
    if "bars" in further:
        bars, date = further["bars"], data.index[day]
        before = bars.loc[date].copy()
        bars.loc[date:] *= np.exp(change / 100)
        before["close"] = bars.loc[date, "close"]
        before[["high", "low"]] = before.max(), before.min()
        bars.loc[date] = before
    return data, further


def with_odd_measure(model, factor):
    """The example with one range or realized volatility multiplied, and the same returns."""
    data, further = example_for(model, DAYS)
    if "realized" in further:
        further["realized"].iloc[LONG_AGO] *= factor**2
        return data, further
    bars = further["bars"]
    bar = np.log(bars.iloc[LONG_AGO] / bars["close"].iloc[LONG_AGO])
    if factor > 1:  # a bad tick
        bar["low"] = factor * (bar["low"] - bar["high"])
    else:  # a day with next to no trading
        bar *= factor
    bars.iloc[LONG_AGO] = bars["close"].iloc[LONG_AGO] * np.exp(bar)
    return data, further


def sound_var(var, es):
    assert 0 < var < es < np.inf
    return var


def var_of(posterior):
    mixture = next_day(posterior)
    if posterior.model.upper_tail:
        return sound_var(mixture.quantile(LEVEL), np.finfo(float).max)
    return sound_var(*mixture.risk(LEVEL))


def var_by_horizon(fit):
    return fit.risk(LEVEL, [1, 10], paths=20_000, seed=1)["var"].to_numpy()


def has_light_tails(model):
    """Then the published likelihood lets one wild day decide every estimate, alpha included."""
    model = model_named(model.filter) if getattr(model, "filter", None) else model
    innovations = getattr(getattr(model, "model", model), "innovations", None)
    return innovations in ("normal", "exponential", "gamma", "weibull")


def require_rising(name, figures):
    if name not in MAY_FALL:
        assert (np.diff(figures) > -1e-6 * np.array(figures[1:])).all(), figures


@each(WITH_PARAMETERS)
@every_method
@seeded(3)
@given(losses=st.lists(moves, min_size=2, max_size=2), gain=moves)
@example(losses=[1, 4, 10, 30, LARGEST], gain=LARGEST)
def test_var_after_a_scenario_is_sound_and_grows_with_the_loss(name, method, losses, gain):
    fit = fitted(name, method)

    def var_after(loss):
        # `fit.scenario` would take so large a move for a mistake in the unit.
        return var_of(after_day(fit._state, value_of(fit.model, fit.data, loss)).posterior)

    var_after(-gain)
    require_rising(name, [var_after(loss) for loss in sorted(losses)])


@pytest.mark.slow
@each(DAILY)
def test_var_is_sound_where_the_move_is_the_last_fitted_day(name):
    model, figures = model_named(name), []
    for loss in (-LARGEST, 5, 30, LARGEST):
        data, further = with_move(model, -1, loss)
        method = {} if name == "historical" else {"method": "mle"}
        fit = model.fit(data, **method, **further)
        figures.append(sound_var(*fit.risk(LEVEL, 1)[["var", "es"]].iloc[0]))
    if not has_light_tails(model):
        require_rising(name, figures[1:])


@pytest.mark.slow
@each(name for name in WITH_PARAMETERS if name not in REMEMBER)
@every_method
@seeded(1)
@given(loss=moves)
@example(loss=LARGEST)
@example(loss=-LARGEST)
def test_an_odd_return_long_ago_moves_no_var_at_the_same_parameters(name, method, loss):
    """So it decides neither what is learned nor the start, and the filter recovers from it.

    A new fit cannot promise as much. By the published likelihoods such a day lowers nu, or under
    normal errors raises the variance, and the calm days after it count against alpha and beta.
    """
    fit = fitted(name, method)
    data, further = with_move(fit.model, LONG_AGO, loss)
    inputs = Inputs.of(fit.model, fit.model.prepare(data, **further))
    odd, usual = (Posterior(x, fit._posterior.draws) for x in (inputs, fit._posterior.inputs))
    assert var_of(odd) == pytest.approx(var_of(usual), rel=0.05)
    if method == "mle" and loss == LARGEST:
        odd_fit = type(fit)(replace(fit._state, posterior=odd))
        assert var_by_horizon(odd_fit) == pytest.approx(var_by_horizon(fit), rel=0.05)


@pytest.mark.slow
@each(WITH_MEASURE)
def test_an_odd_measure_long_ago_moves_no_var_of_a_new_fit(name):
    """By the MLE, which has no prior to hold it and no Monte Carlo error to hide in."""
    model, usual = model_named(name), var_by_horizon(fitted(name, "mle"))
    for factor in (1 / LARGEST, 1 / 4, 4, LARGEST):
        data, further = with_odd_measure(model, factor)
        odd = model.fit(data, method="mle", **further)
        assert var_by_horizon(odd) == pytest.approx(usual, rel=0.05), factor
