from importlib import import_module

import bayesgarch as bg
from bayesgarch.modelling.registry import FAMILIES

VARIANTS = {
    "semi-with-trend": lambda: bg.Semiparametric(bg.GARCH(), trend=True),
    "semi-arma-two-step": lambda: bg.Semiparametric(bg.GARCH(ar=1), trend=True, form="two-step"),
    "semi-logs-nadaraya": lambda: bg.Semiparametric(power=0, smoother="nadaraya-watson"),
    "semi-realized-hygarch": lambda: bg.Semiparametric("realized-hygarch"),
}


def example(model, days, **changes):
    """The example of the model inside."""
    package = FAMILIES[model.model.family].model.partition(":")[0].split(".")[2]
    return import_module(f"tests.contract.examples.{package}").example(model.model, days, **changes)
