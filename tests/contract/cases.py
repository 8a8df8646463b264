"""Every model and distribution that the contract suite holds to account."""

from importlib import import_module
from pathlib import Path

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.registry import FAMILIES

_MODULES = [
    import_module(f"tests.contract.examples.{path.stem}")
    for path in sorted((Path(__file__).parent / "examples").glob("*.py"))
]
VARIANTS = {name: make for each in _MODULES for name, make in getattr(each, "VARIANTS", {}).items()}
FAMILY_DISTRIBUTIONS = [
    distribution for each in _MODULES for distribution in getattr(each, "DISTRIBUTIONS", [])
]
# auto only names others.
RECIPES = [name for name in catalogue.names() if name != "auto"]
FORECASTERS = [*RECIPES, *VARIANTS]
MODELS = [
    name
    for name in FORECASTERS
    if name in VARIANTS or catalogue.class_of(catalogue.read_recipe(name)).has_parameters
]


def model_named(name):
    return VARIANTS[name]() if name in VARIANTS else bg.model(name)


def example_for(model, days, **changes):
    return _examples(model.family).example(model, days, **changes)


def _examples(family):
    """The module of examples for a family: it is named after the package that holds the family."""
    package = FAMILIES[family].model.partition(":")[0].split(".")[2]
    return import_module(f"tests.contract.examples.{package}")
