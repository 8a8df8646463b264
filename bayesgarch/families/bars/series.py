"""What the bar model takes from the fitted days, and the series of its recursion."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.families.bars.echo import echoes
from bayesgarch.families.realized.measure import is_missing, learn_units
from bayesgarch.modelling.model import Columns
from bayesgarch.support.numerics import winsorised

# No night counts for more than this many standard deviations of a whole day.
LARGEST_NIGHT = 1.5
# The variance of the trading hours, over the level that the measure is centred on.
_TRADING_HOURS = 0.6
# A measure under this share of the squared return was cut short, by a price limit or thin trading.
_LEAST_SHARE = 0.02
# As a multiple of their median, the most that a night counts in the noise of simulated nights.
_LARGEST_REST = 5.0


def learned_from(columns: Columns, stated: str | None) -> dict[str, Any]:
    """Each input is centred on the returns of its own days, so that a gap shifts nothing.

    One that no fitted day has gets no centre, and stays missing until the next fit.
    """
    returns = winsorised(columns["returns"])
    squares = pd.Series(returns**2).rolling(21, min_periods=1, center=True).mean().to_numpy()
    variances = np.maximum(squares, 1e-3 * np.mean(returns**2))
    typical = float(np.exp(np.log(variances).mean()))
    swings = np.log(variances / typical)
    learned: dict[str, Any] = {"typical": typical}
    if "realized" in columns:
        has_any = not np.isnan(columns["realized"]).all()
        power = learn_units(columns, stated).power if has_any else 1
        centre = _mean(winsorised(power * np.log(columns["realized"]) - swings), np.nan)
        learned |= {"measure_power": power, "measure_centre": centre}
    if "night" in columns:
        nights, source = winsorised(columns["night"]), _source(columns, learned)
        share = float(
            np.clip(_mean(nights * returns, 0.0) / _mean(0 * nights + returns**2, 1), 0, 1)
        )
        rest = np.abs(nights - share * returns) / np.sqrt(typical * np.exp(source))
        rest = np.minimum(rest, _LARGEST_REST * pd.Series(rest).median())
        learned |= {
            "night_share": share,
            "night_noise": np.sqrt(np.pi / 2) * _mean(rest, 0.0),
            "usual_night": _mean(nights**2 / (variances + (nights / LARGEST_NIGHT) ** 2), 0.0),
        }
    if "date" in columns:
        is_weekend = ~np.is_busday(columns["date"].astype(int).astype("M8[D]"))
        learned["week"] = "1111111" if is_weekend.mean() > 0.2 else "1111100"
    if "implied" in columns:
        gaps = winsorised(2 * np.log(columns["implied"]) - swings)
        learned["implied_centre"] = _mean(gaps, np.nan)
    return learned


def series_of(columns: Columns, learned: Mapping[str, Any]) -> Columns:
    """A missing value is 0, beside a flag. The flags of a day to come are those of a simulation.

    A bar that was cut short is missing by degrees, so that the forecast has no jump at a threshold.
    """
    returns = columns["returns"]
    series = {"returns": returns}
    if "realized" in columns:
        source = _source(columns, learned)
        variances = learned["typical"] * np.exp(source)
        reached = variances / np.maximum(variances, _LEAST_SHARE * returns**2)
        cut_short = np.nan_to_num(1 - reached**2)
        missing = np.maximum(is_missing({"returns": returns, "realized": source}), cut_short)
        series |= {"source": np.nan_to_num(source), "missing": missing}
    if "night" in columns:
        nights = columns["night"]
        series["night"] = np.nan_to_num(nights)
        series["no_night"] = np.maximum(
            is_missing({"returns": returns, "realized": nights}), cut_short
        )
    if "date" in columns:
        hours = _TRADING_HOURS * variances
        series["echoes"] = echoes(columns["date"], nights, hours, learned["week"])
    if "implied" in columns:
        logs = 2 * np.log(columns["implied"]) - learned["implied_centre"]
        series |= {"log_implied": np.nan_to_num(logs), "quoted": 1.0 * ~np.isnan(logs)}
    return series


def _source(columns: Columns, learned: Mapping[str, Any]) -> np.ndarray:
    return learned["measure_power"] * np.log(columns["realized"]) - learned["measure_centre"]


def _mean(values: np.ndarray, otherwise: float) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else otherwise
