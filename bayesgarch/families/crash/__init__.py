"""Crash-mixture GARCH (Koether 2005)."""

from bayesgarch.families import Family

FAMILIES = {"crash": Family(".model:CrashGARCH", ".fit:CrashFit", pictures=".plots:PICTURES")}
PLOTS = (".plots:crash_days", ".plots:crash_probability", ".plots:es_split")
