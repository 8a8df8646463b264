"""Every model and law that the contract suite holds to account."""

from importlib import import_module

import bayesgarch as bg
from bayesgarch import catalogue

# Combinations of parts that no recipe has.
VARIANTS = {
    "arch-3": lambda: bg.GARCH(3, 0),
    "arma-gjr-2-3-ged": lambda: bg.GARCH(2, 3, volatility="gjr", ar=3, ma=1, innovations="ged"),
    "in-mean-egarch-2-2-skewt": lambda: bg.GARCH(
        2, 2, volatility="egarch", in_mean="log-variance", innovations="skewt"
    ),
    "in-mean-component-2-1": lambda: bg.GARCH(2, 1, volatility="component", in_mean="variance"),
    "garch-nig": lambda: bg.GARCH(innovations="gh", stationary=False, mean="zero"),
}
FORECASTERS = [*catalogue.names(), *VARIANTS]
MODELS = [
    name
    for name in FORECASTERS
    if name in VARIANTS or catalogue.read_recipe(name)["family"] != "baseline"
]


def model_named(name):
    return VARIANTS[name]() if name in VARIANTS else bg.model(name)


def example_for(model, days, **changes):
    return import_module(f"tests.contract.examples.{model.family}").example(model, days, **changes)


def can_forecast(model):
    try:
        getattr(model, "require_forecasts", lambda: None)()
    except bg.InputError:
        return False
    return True
