"""One folder for each family: its models, its own distributions, its fit, plots and report.

The registry finds each folder by itself. A folder's `__init__.py` imports none of its modules, so
that the command line starts at once. It says where things are, as ".module:name":

FAMILIES
    A `Family` under each name that a recipe may give as its `family`.
PLOTS, COMMANDS
    What it adds to `bayesgarch.plot` and to the command line, if anything.
"""

from typing import NamedTuple


class Family(NamedTuple):
    """A kind of model, and what serves it in the later stages. The defaults suit most."""

    model: str
    fit: str = "bayesgarch.results.fit:Fit"
    forecaster: str = "bayesgarch.evaluate.forecasters:ModelForecaster"
    pictures: str = "bayesgarch.report.pictures:CLASSICAL"
