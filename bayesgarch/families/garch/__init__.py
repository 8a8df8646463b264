"""The classical family: a mean, a volatility and a law, which combine freely."""

from bayesgarch.families.garch.model import GARCH
from bayesgarch.families.garch.volatility import Volatility

__all__ = ["GARCH", "Volatility"]
