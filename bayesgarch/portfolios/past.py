"""What today's holdings would have made on the days that all assets share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import sample_of
from bayesgarch.risk.stressed import check_window, stressed_table, sums
from bayesgarch.support.errors import FitWarning, warn
from bayesgarch.support.wording import label, quote


def returns_on(fits: Mapping[str, Fit], days: pd.Index) -> dict[str, np.ndarray]:
    series = {name: fit.data for name, fit in fits.items()}
    return {n: x.set_axis(calendar(x.index)).loc[days].to_numpy() for n, x in series.items()}


def outcomes(fits: Mapping[str, Fit], exposures: Exposures, shared: pd.Index) -> Sample:
    """With the holdings restored each night. The made-up days of a scenario come last."""
    returns, first = returns_on(fits, shared), sample_of(next(iter(fits.values())))
    if made_up := first.made_up:
        returns = {x: np.r_[each, fits[x].data.iloc[-made_up:]] for x, each in returns.items()}
        shared = shared.append(calendar(first.frame.index)[-made_up:])
    gains = np.subtract(0.0, sum(exposures.loss(name, each) for name, each in returns.items()))
    return Sample(pd.DataFrame({"returns": gains}, shared), origin={"column": "portfolio"})


def stressed_holdings(
    fits: Mapping[str, Fit],
    exposures: Exposures,
    shared: pd.Index,
    window: int,
    current: pd.DataFrame,
) -> pd.DataFrame:
    window = check_window(window, len(shared), current["horizon"].max(), "The assets share")
    firsts = {name: calendar(fit.data.index)[0] for name, fit in fits.items()}
    late, early = max(firsts, key=firsts.__getitem__), min(firsts, key=firsts.__getitem__)
    if (calendar(fits[early].data.index) < firsts[late]).sum() >= window:
        said = (
            f"The search for the worst window begins at {label(shared, 0)}, since {quote(late)} "
            "has no earlier data. An earlier crisis is not seen."
        )
        warn([said], FitWarning)
    returns = returns_on(fits, shared)

    def losses_over(days: int) -> dict[str, np.ndarray]:
        return {
            ending: np.add(0.0, sum(held.loss(name, sums(x, days)) for name, x in returns.items()))
            for ending, held in (("", exposures), ("_simple", exposures.in_value))
            if held
        }

    return stressed_table(losses_over, shared, window, current)
