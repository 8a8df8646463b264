"""Markov-switching GARCH (Haas, Mittnik and Paolella 2004)."""

from bayesgarch.families import Family

FAMILIES = {
    "switching": Family(".model:SwitchingGARCH", ".fit:SwitchingFit", pictures=".plots:PICTURES")
}
PLOTS = (".plots:regimes",)
