"""The classical family: a mean, a volatility and a distribution, which combine freely."""

from bayesgarch.families import Family

FAMILIES = {"garch": Family(".model:GARCH")}
