"""A slowly changing scale around any other model."""

from bayesgarch.families import Family

FAMILIES = {
    "semiparametric": Family(".model:Semiparametric", ".fit:ScaleFit", pictures=".plots:PICTURES")
}
PLOTS = (".plots:slow_scale",)
