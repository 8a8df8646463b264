"""Historical simulation, plain, filtered and with Pareto tails: what a model has to beat."""

from bayesgarch.families import Family

_HISTORICAL = Family(
    ".model:Baseline", ".fit:BaselineFit", ".model:baseline_forecaster", ".plots:PICTURES"
)
FAMILIES = {
    "baseline": _HISTORICAL,
    "evt": Family(".evt:ExtremeValue", ".fit:ParetoFit", ".evt:evt_forecaster", ".plots:WITH_TAIL"),
}
PLOTS = (".plots:pareto_tail",)
PUBLIC = (".fit:BaselineFit", ".fit:ParetoFit")
