"""Multiplicative error models for series that are never negative."""

from bayesgarch.families import Family

FAMILIES = {"mem": Family(".model:MEM", ".fit:MeanFit", pictures=".plots:PICTURES")}
PLOTS = (".plots:conditional_mean",)
