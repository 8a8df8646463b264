"""One fit of each model, which the tests of the contract share."""

from functools import cache

import pytensor
import pytest

from bayesgarch.modelling.base import can_forecast
from tests.contract.cases import MODELS, example_for, model_named

DAYS = 600
INTERPRETER = pytensor.compile.Mode(linker="py", optimizer="merge")
SHORT_RUN = {"chains": 2, "draws": 100, "tune": 150, "seed": 5}
SETTINGS = {"mle": {"seed": 5}, "nuts": SHORT_RUN, "importance": {"draws": 100, "seed": 5}}
every_method = pytest.mark.parametrize("method", SETTINGS)


def each(names):
    """One worker takes all tests of a model, so that it is compiled once."""
    marked = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]
    return pytest.mark.parametrize("name", marked)


every_model = each(MODELS)
every_forecasting_model = each(name for name in MODELS if can_forecast(model_named(name)))


@cache
def fitted(name, method, scale=1.0):
    model = model_named(name)
    data, further = example_for(model, DAYS, scale=scale)
    return model.fit(data, method=method, **SETTINGS[method], **further)
