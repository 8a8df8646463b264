"""The stressed VaR and ES of any fit, that of a baseline included."""

from typing import Any

import pandas as pd

from bayesgarch.results.interface import sample_of
from bayesgarch.risk.position import as_position
from bayesgarch.risk.stressed import check_series, stressed_series
from bayesgarch.risk.table import as_horizons


def stressed_fit(
    fit: Any, window: int, level: Any, horizon: Any, position: float | None
) -> pd.DataFrame:
    sample = sample_of(fit)
    window = check_series(sample, fit.model.upper_tail, window, as_horizons(horizon))
    current = fit.risk(level, horizon, position=position)
    return stressed_series(sample, as_position(position, sample)[0], window, current)
