"""The baseline of extreme value theory, and how it forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import Forecaster
from bayesgarch.families.baseline.model import Baseline, FilteredHistorical, Historical
from bayesgarch.families.baseline.pareto import LEAST_IN_TAIL, SHAPES, Spliced
from bayesgarch.modelling.settings import Settings
from bayesgarch.risk.predictive import Empirical, Predictive
from bayesgarch.support.errors import InputError, is_number

_LARGEST_SHARE = 0.4


@dataclass(frozen=True, kw_only=True, repr=False)
class ExtremeValue(Baseline):
    """Historical simulation whose two tails are generalised Pareto distributions.

    Parameters
    ----------
    tail
        How many values each tail is fitted to: a share of the days, or a count.
    days, filter, name
        As for historical simulation. With no filter, the tails are those of the returns.

    References
    ----------
    McNeil and Frey (2000).
    """

    filter: str | None = "garch"
    tail: float = 0.1

    family = "evt"

    def __post_init__(self) -> None:
        super().__post_init__()
        tail = self.tail
        if not (
            is_number(tail)
            and (0 < tail <= _LARGEST_SHARE or (tail >= LEAST_IN_TAIL and tail % 1 == 0))
        ):
            raise InputError(
                f"tail is a share of the days up to {_LARGEST_SHARE}, or a count of at least "
                f"{LEAST_IN_TAIL}, since a Pareto fit needs so many losses. It cannot be {tail!r}."
            )

    def distribution(self, values: np.ndarray) -> Spliced:
        days = len(values)
        count = int(self.tail * days + 1e-9) if self.tail < 1 else int(self.tail)
        if count < LEAST_IN_TAIL:
            raise InputError(
                f"A tail of {self.tail:g} of {days:,} days holds {count} losses, and a Pareto fit "
                f"needs {LEAST_IN_TAIL}. Use at least {np.ceil(LEAST_IN_TAIL / self.tail):,.0f} "
                "days, a larger tail, or filtered-historical."
            )
        if count > _LARGEST_SHARE * days:
            raise InputError(
                f"{count:,} of {days:,} days are no tail. Use at most {int(_LARGEST_SHARE * days)}."
            )
        return Spliced.fitted(values, count)


def _failures(shocks: Spliced, sign: int) -> list[str]:
    if (shocks.losses if sign > 0 else shocks.gains).shape < SHAPES[1] - 1e-3:
        return []
    return [
        f"The Pareto tail is so heavy that its shape was stopped at {SHAPES[1]}, and the ES may be "
        "infinite. Check the data for wrong prices, or use a larger tail."
    ]


class _Unfiltered(Historical):
    usual_refit = 20

    def __init__(self, baseline: ExtremeValue, window: int | None) -> None:
        super().__init__(window or baseline.days)
        self.baseline = baseline

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        super().refit(sample, seed)
        self.shocks, self.values = self.baseline.distribution(self.returns), self.returns
        return _failures(self.shocks, self.sign)

    def distributions(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        """Over several days, the sums of independent draws."""
        distribution = self.shocks.placed(0.0, 1.0, self.sign)
        distributions: dict[int, Predictive] = {1: distribution}
        if max(horizons) > 1:
            totals = accumulate(distribution.draw(rng, paths) for _ in range(max(horizons)))
            distributions = {
                h: Empirical(x) for h, x in enumerate(totals, start=1) if h in horizons
            } | distributions
        return {horizon: distributions[horizon] for horizon in horizons}


class _Filtered(FilteredHistorical):
    """The tails are fitted whenever the filter is."""

    def __init__(self, baseline: ExtremeValue, settings: Settings, window: int | None) -> None:
        super().__init__(baseline, settings, window)
        self.baseline = baseline

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        failures = super().refit(sample, seed)
        values = self.residuals()
        self.shocks, self.values = self.baseline.distribution(values), values
        return [*failures, *_failures(self.shocks, self.sign)]

    def innovations(self, mean: float, volatility: float) -> tuple[Predictive, Predictive]:
        return self.shocks, self.shocks.placed(mean, volatility, self.sign)


def evt_forecaster(model: ExtremeValue, settings: Settings, window: int | None) -> Forecaster:
    if model.filter is None:
        return _Unfiltered(model, window)
    return _Filtered(model, settings, window)
