"""Historical simulation, plain and filtered: the forecasts that a model has to beat."""

from bayesgarch.families import Family

FAMILIES = {
    "baseline": Family(
        ".model:Baseline", ".fit:BaselineFit", ".model:baseline_forecaster", ".plots:PICTURES"
    )
}
