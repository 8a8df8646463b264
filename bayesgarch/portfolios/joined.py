"""A portfolio whose assets keep their own fits, which a dependence joins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import targets_ahead
from bayesgarch.data.units import Compounding
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.rolling import Plan
from bayesgarch.inference.pipeline import FitState
from bayesgarch.portfolios.book import Book
from bayesgarch.portfolios.calendars import (
    LEAST_SHARED_DAYS,
    calendar,
    dated_residuals,
    days_of,
    residual_table,
    shared_days,
)
from bayesgarch.portfolios.dependence import Dependence, Joining, SameDay
from bayesgarch.portfolios.intervals import Intervals
from bayesgarch.portfolios.rolling import backtest_joined
from bayesgarch.portfolios.scenarios import Parts, Scenarios
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.results.base import state_of
from bayesgarch.results.fit import Fit
from bayesgarch.risk.position import Position
from bayesgarch.risk.scenario import after_day, require_scenarios
from bayesgarch.risk.table import Checked, RiskRequest, Rows, check_scenarios
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import label, listing, quote

_LEAST_TAIL_DAYS = 5
_ENDS = ("var_lower", "var_upper", "es_lower", "es_upper")

type PartsByRow = dict[tuple[int, float], Parts]


@dataclass(frozen=True, eq=False, kw_only=True)
class JoinedState(PortfolioState):
    """`shared` are the real days on which every asset has a return."""

    dependence: Dependence
    shared: pd.Index
    # The assets' fits, with the made-up days of a scenario.
    margins: Mapping[str, FitState]

    past_phrase = "The assets share"

    @classmethod
    def of(
        cls,
        book: Book,
        joining: Joining,
        earlier: Dependence | None = None,
        is_checked: bool = False,
    ) -> Self:
        """The dependence is estimated, unless an `earlier` one is to be `continued`."""
        margins = {name: state_of(fit) for name, fit in book.fits.items()}
        kind = joining.dependence if len(margins) > 1 or not joining.dependence.moves else SameDay
        residuals = {name: dated_residuals(name, each.posterior) for name, each in margins.items()}
        shared, of_days = shared_days({name: x.index for name, x in residuals.items()}, kind.moves)
        table = residual_table(residuals, kind.moves)
        if earlier:
            dependence = earlier.continued(table, is_checked)
        else:
            dependence = kind.estimate(joining, table, margins)
        findings = [*dependence.findings, *of_days, *book.findings]
        if failing := [name for name, fit in book.fits.items() if not fit.converged]:
            text = f"The fits of {listing(failing)} did not converge."
            findings.insert(0, Finding.failure("portfolio.failed_fits", text))
        later = replace(joining, folder=None, progress=False)
        parts: dict[str, Any] = {"dependence": dependence, "shared": shared, "margins": margins}
        return cls(book=book, joining=later, findings=findings, **parts)

    def updated(self, book: Book, refit: bool) -> Self:
        earlier = self.dependence if self.dependence.moves and not refit else None
        # A fit that was given whole may be of another past.
        is_other = any(
            state_of(book.fits[name]).estimate.draws is not each.estimate.draws
            for name, each in self.margins.items()
        )
        return self.of(book, self.joining, earlier, is_other)

    def traded(self, book: Book) -> Self:
        if book.samples.keys() == self.fits.keys():
            return replace(self, book=replace(book, fits=self.fits))
        settings = self.joining.settings
        book = book.fitted(estimation={"method": settings.method, "seed": settings.seed})
        return self.of(book, self.joining)

    def backtest(self, plan: Plan, progress: bool | None) -> Backtest:
        return backtest_joined(self, self.margins, type(self.dependence), plan, progress)

    @cached_property
    def fits(self) -> dict[str, Fit]:
        own = self.book.fits
        return {x: type(own[x])(y) if len(self.moves) else own[x] for x, y in self.margins.items()}

    @property
    def past_days(self) -> pd.Index:
        return self.shared

    @cached_property
    def returns(self) -> dict[str, np.ndarray]:
        found = {}
        for name, each in self.samples.items():
            made_up = Compounding.of(each).total(np.array(self.moves.get(name, [])))
            found[name] = np.r_[each.observed.set_axis(days_of(each)).loc[self.shared], made_up]
        return found

    def figures(self, request: RiskRequest) -> tuple[Rows, list[Finding]]:
        return self._simulated(request)[:2]

    def tables(self, request: RiskRequest) -> tuple[tuple[pd.DataFrame, PartsByRow], list[Finding]]:
        """The risk and the contributions, from the same scenarios."""
        rows, findings, contributions = self._simulated(request)
        table = self.tabulate(rows, request)
        return (table, contributions), [*findings, *self.final_checks(table, request)]

    def days_ahead(self, horizons: Sequence[int]) -> tuple[Any, list[Any]]:
        """The latest day of any asset, and the soonest day on which each horizon ends for any."""
        samples = [each.sample for each in self.margins.values()]
        last = max(days_of(each)[-1] for each in samples)
        latest = {x.calendar: x for x in samples if days_of(x)[-1] == last}
        known = [each for name, each in latest.items() if name] or list(latest.values())
        ahead = (
            calendar(pd.Index(targets_ahead(x.frame.index, horizons, x.calendar))) for x in known
        )
        return last, [pd.Index(each).min() for each in zip(*ahead, strict=True)]

    def final_checks(self, table: pd.DataFrame, request: RiskRequest) -> list[Finding]:
        findings, days, level = [], len(self.dependence.residuals), max(request.levels)
        is_resampled = self.dependence.resamples and len(self.fits) > 1
        if is_resampled and days * (1 - level) < _LEAST_TAIL_DAYS - 1e-9:
            text = (
                f"At the level {level}, the joint tail rests on fewer than {_LEAST_TAIL_DAYS} of "
                f"the {days:,} shared days. Use longer series, or the dependence 't'."
            )
            findings.append(Finding.warning("portfolio.thin_tail", text))
        observed = self.sample.observed
        # A perfect hedge has no size to hold a figure against.
        has_size = observed.abs().max() > 1e-12 * table["undiversified_es"].fillna(0).abs().min()
        if has_size and len(observed) >= min(LEAST_SHARED_DAYS, days):
            findings += super().final_checks(table, request)
        return findings

    def stressed(
        self, window: int, current: pd.DataFrame, position: Position | None = None
    ) -> Checked:
        table, findings = super().stressed(window, current)
        days = {name: days_of(each) for name, each in self.samples.items()}
        early, late = (pick(days, key=lambda name: days[name][0]) for pick in (min, max))
        if (days[early] < days[late][0]).sum() >= window:
            text = (
                f"The search for the worst window begins at {label(self.shared, 0)}, since "
                f"{quote(late)} has no earlier data. An earlier crisis is not seen."
            )
            findings.insert(0, Finding.warning("portfolio.late_start", text, self.shared[0]))
        return table, findings

    def after_days(self, moves: pd.DataFrame) -> Self:
        margins, dependence, names = list(self.margins.values()), self.dependence, list(self.fits)
        for name, margin in self.margins.items():
            try:
                require_scenarios(margin.model)
            except InputError as error:
                raise InputError(f"{quote(name)}: {error}") from None
        # The margins may take them as simple returns.
        own = [Compounding.of(y.sample).total(moves[x].to_numpy()) for x, y in self.margins.items()]
        for row in np.transpose(own):
            mean, spread = np.transpose([_tomorrow(each) for each in margins])
            margins = list(map(after_day, margins, row))
            last = max(days_of(each.sample)[-1] for each in margins)
            day = pd.DataFrame([(row - mean) / spread], [last], names)
            dependence = dependence.continued(pd.concat([dependence.residuals, day]))
        later = dict(zip(names, margins, strict=True))
        return replace(self, margins=later, dependence=dependence, moves=self.moves_with(moves))

    def _simulated(self, request: RiskRequest) -> tuple[Rows, list[Finding], PartsByRow]:
        levels, horizons, assets = request.levels, request.horizons, len(self.fits)
        check_scenarios(request.paths, max(horizons), max(levels), assets)
        self.dependence.check_size(self.joining.kind, assets, request.paths, max(horizons))
        origin, targets = self.days_ahead(horizons)
        findings, own_seeds = [], request.seed == self.joining.settings.seed
        rows: Rows = {}
        parts: PartsByRow = {}
        for horizon, target in zip(horizons, targets, strict=True):
            run = Scenarios(self.fits, self.exposures, self.dependence, request, horizon, own_seeds)
            intervals: Any = [None] * len(levels)
            if request.interval:
                intervals = self._intervals.of(run.losses, horizon, levels, request.interval)
            for level, ends in zip(levels, intervals, strict=True):
                row, parts[horizon, level] = run.figures(level, self.book.groups)
                row |= {"origin": origin, "target": target}
                if ends is not None:
                    known = np.where(np.isnan([[row["var"]], [row["es"]]]), np.nan, ends)
                    row |= dict(zip(_ENDS, known.ravel(), strict=True))
                rows[horizon, level] = row | run.in_value(level, ends)
            findings += run.findings
            del run  # or two horizons' losses would be held at once
        return rows, findings, parts

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self.margins, self.exposures, self.dependence, self.joining.settings.seed)


def _tomorrow(margin: FitState) -> list[float]:
    point = margin.posterior.at_mean()
    moments = point.tomorrow(type(point.model).moments)
    return [moments[name].item() for name in ("mean", "volatility")]
