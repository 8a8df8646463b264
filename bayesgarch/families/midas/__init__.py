"""GARCH-MIDAS (Engle, Ghysels and Sohn 2013)."""

from bayesgarch.families import Family

FAMILIES = {"midas": Family(".model:GARCHMIDAS", ".fit:MidasFit", pictures=".plots:PICTURES")}
PLOTS = (".plots:components", ".plots:lag_weights")
