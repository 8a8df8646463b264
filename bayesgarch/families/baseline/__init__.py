"""Historical simulation, plain, filtered and with Pareto tails: what a model has to beat."""

from bayesgarch.families import Family

_HISTORICAL = Family(
    ".model:Baseline", ".fit:BaselineFit", ".model:baseline_forecaster", ".plots:PICTURES"
)
FAMILIES = {
    "baseline": _HISTORICAL,
    "evt": Family(
        ".model:ExtremeValue", ".fit:ParetoFit", ".model:evt_forecaster", ".plots:WITH_TAIL"
    ),
}
PLOTS = (".plots:pareto_tail",)
