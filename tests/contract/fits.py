"""One fit of each model, which the tests of the contract share."""

from functools import cache

import pytensor
import pytest

from bayesgarch.modelling.base import can_forecast
from tests.contract.cases import MODELS, example_for, model_named

# In the quick suite, these stand for every family and every kind of loop.
QUICK = [
    "garch-t",
    "component-egarch-skewt",
    "bar-garch",
    "cgarch-s",
    "ms-garch",
    "garch-midas",
    "realized-hygarch",
    "functional-garch",
    "semi-garch-t",
    "acd-weibull",
    "filtered-evt",
]
DAYS = 600
INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")
SHORT_RUN = {"chains": 2, "draws": 100, "tune": 150, "seed": 5}
SETTINGS = {"mle": {"seed": 5}, "nuts": SHORT_RUN, "importance": {"draws": 100, "seed": 5}}
every_method = pytest.mark.parametrize("method", SETTINGS)


def each(names):
    """One worker takes all tests of a model, so that it is compiled once."""
    return pytest.mark.parametrize("name", [pytest.param(x, marks=_marks(x)) for x in names])


def _marks(name):
    return [pytest.mark.xdist_group(name), *([] if name in QUICK else [pytest.mark.slow])]


every_model = each(MODELS)
every_forecasting_model = each(name for name in MODELS if can_forecast(model_named(name)))


@cache
def fitted(name, method, scale=1.0):
    model = model_named(name)
    data, further = example_for(model, DAYS, scale=scale)
    return model.fit(data, method=method, **SETTINGS[method], **further)
