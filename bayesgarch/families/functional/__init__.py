"""Models of whole intraday curves."""

from bayesgarch.families import Family

_FORECASTER, _PICTURES = ".forecasts:CurveForecaster", ".plots:PICTURES"
FAMILIES = {
    "functional": Family(
        ".scores:FunctionalGARCH", ".fit:FunctionalFit", _FORECASTER, ".plots:WITH_WEIGHTS"
    ),
    "rho": Family(".rho:RhoGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "rho-rules": Family(".scores:RulesGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "curve": Family(".operators:CurveGARCH", ".fit:CurveFit", _FORECASTER, _PICTURES),
    "pointwise": Family(
        ".pointwise:PointwiseGARCH",
        ".fit:PointwiseFit",
        ".forecasts:PointwiseForecaster",
        _PICTURES,
    ),
}
PLOTS = (".plots:hits_by_time", ".plots:var_curve", ".plots:weight_function")
COMMANDS = (".commands:curves", ".commands:aggregated_var", ".commands:hurst")
