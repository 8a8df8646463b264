"""Models of a realized measure beside the returns, and of long memory in the returns alone."""

from bayesgarch.families import Family

_LONG = Family(".log_linear:RealizedHYGARCH", ".fit:LongMemoryFit", pictures=".plots:WITH_MEMORY")
FAMILIES = {
    "realized": _LONG,
    "realized-garch": _LONG._replace(model=".log_linear:RealizedGARCH"),
    "realized-component": Family(
        ".base:RealizedComponent", ".fit:JointFit", pictures=".plots:WITHOUT_MEMORY"
    ),
    "hygarch": _LONG._replace(model=".hygarch:HYGARCH", pictures=".plots:OF_RETURNS"),
}
PLOTS = (".plots:memory_weights",)
