"""A model of daily bars, which also takes a realized measure and implied volatility."""

from bayesgarch.families import Family

FAMILIES = {"bars": Family(".model:BarGARCH", "bayesgarch.families.realized.fit:JointFit")}
