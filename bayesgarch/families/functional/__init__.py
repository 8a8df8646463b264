"""Models of whole intraday curves."""

from bayesgarch.families import Family

_FORECASTER, _PICTURES = ".forecasters:CurveForecaster", ".plots:PICTURES"
FAMILIES = {
    "functional": Family(
        ".hilbert:FunctionalGARCH", ".fit:FunctionalFit", _FORECASTER, ".plots:WITH_WEIGHTS"
    ),
    "rho": Family(".rho:RhoGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "rho-rules": Family(".rules:RulesGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "curve": Family(".operators:CurveGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "pointwise": Family(
        ".pointwise:PointwiseGARCH",
        ".fit:PointwiseFit",
        ".forecasters:PointwiseForecaster",
        _PICTURES,
    ),
}
PUBLIC = (
    ".hilbert:FunctionalGARCH",
    ".aggregated:aggregated_var",
    ".hurst:hurst",
    ".curve_fit:CurveFit",
    ".fit:FunctionalFit",
    ".fit:PointwiseFit",
)
PLOTS = (".plots:hits_by_time", ".plots:var_curve", ".plots:weight_function")
COMMANDS = (".commands:curves", ".commands:aggregated_var", ".commands:hurst")
