"""A portfolio as the package passes it around: its risk, its past, and its coming days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.batch.assets import unknown_asset
from bayesgarch.data.sample import Origin, Sample
from bayesgarch.inference.pipeline import FitState
from bayesgarch.portfolios.calendars import (
    LEAST_SHARED_DAYS,
    calendar,
    dated_residuals,
    days_of,
    residual_table,
    shared_days,
)
from bayesgarch.portfolios.dependence import Dependence, Joining, Margins
from bayesgarch.portfolios.holdings import Exposures, Holdings
from bayesgarch.portfolios.intervals import Intervals
from bayesgarch.portfolios.scenarios import Scenarios
from bayesgarch.results.base import state_of
from bayesgarch.results.fit import Fit
from bayesgarch.risk.position import Position
from bayesgarch.risk.scenario import after_day, require_scenarios, scenario_returns
from bayesgarch.risk.table import Checked, RiskRequest, RiskSource, Rows, check_scenarios, sums
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import clean_name, label, listing, quote

_LEAST_TAIL_DAYS = 5
_ENDS = ("var_lower", "var_upper", "es_lower", "es_upper")


@dataclass(frozen=True, eq=False)
class PortfolioState(RiskSource):
    """`shared` are the real days on which every asset has a return."""

    fits: Mapping[str, Fit]
    exposures: Exposures
    joining: Joining
    dependence: Dependence
    shared: pd.Index
    findings: Sequence[Finding]

    past_phrase = "The assets share"

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        holdings: Holdings,
        joining: Joining,
        earlier: Dependence | None = None,
        is_checked: bool = False,
    ) -> Self:
        """The dependence is estimated, unless an `earlier` one is to be `continued`."""
        margins = {name: state_of(fit) for name, fit in fits.items()}
        samples, moves = {name: x.sample for name, x in margins.items()}, joining.dependence.moves
        for sample in samples.values():
            sample.require_real("held (a portfolio has scenarios of its own)")
        shared, of_days = shared_days({name: days_of(x) for name, x in samples.items()}, moves)
        exposures = Exposures.of(holdings, samples)
        residuals = {name: dated_residuals(name, each.posterior) for name, each in margins.items()}
        table = residual_table(residuals, moves)
        if earlier:
            dependence = earlier.continued(table, is_checked)
        else:
            dependence = joining.dependence.estimate(joining, table, margins)
        findings = [*dependence.findings, *of_days, *exposures.findings]
        if failing := [name for name, fit in fits.items() if not fit.converged]:
            text = f"The fits of {listing(failing)} did not converge."
            findings.insert(0, Finding.failure("portfolio.failed_fits", text))
        later = replace(joining, folder=None, progress=False)
        return cls(fits, exposures, later, dependence, shared, findings)

    @cached_property
    def margins(self) -> dict[str, FitState]:
        return {name: state_of(fit) for name, fit in self.fits.items()}

    @cached_property
    def samples(self) -> dict[str, Sample]:
        return {name: margin.sample for name, margin in self.margins.items()}

    @cached_property
    def returns(self) -> dict[str, np.ndarray]:
        """Each asset's on the `shared` days, and then on the made-up ones of a scenario."""
        found = {}
        for name, each in self.samples.items():
            dated = each.observed.set_axis(days_of(each))
            found[name] = np.r_[dated.loc[self.shared], dated.iloc[len(each) - each.made_up :]]
        return found

    @cached_property
    def sample(self) -> Sample:  # type: ignore[override]
        """What today's holdings would have made, if they were restored each night."""
        days, first = self.shared, next(iter(self.samples.values()))
        if first.made_up:
            days = days.append(days_of(first)[-first.made_up :])
        frame = pd.DataFrame({"returns": 0.0 - self.exposures.total_loss(self.returns)}, days)
        return Sample(frame, origin=Origin(column="portfolio", made_up=first.made_up))

    def figures(self, request: RiskRequest) -> tuple[Rows, list[Finding]]:
        return self._simulated(request)[:2]

    def tables(
        self, request: RiskRequest
    ) -> tuple[tuple[pd.DataFrame, pd.DataFrame], list[Finding]]:
        """The risk and the contributions, from the same scenarios."""
        rows, findings, contributions = self._simulated(request)
        table = self.tabulate(rows, request)
        return (table, contributions), [*findings, *self.final_checks(table, request)]

    def days_ahead(self, horizons: Sequence[int]) -> tuple[Any, list[Any]]:
        """The latest day of any asset, and the soonest day on which each horizon ends for any."""
        last = max(days_of(each)[-1] for each in self.samples.values())
        latest = {x.calendar: x for x in self.samples.values() if days_of(x)[-1] == last}
        known = [each for name, each in latest.items() if name] or list(latest.values())
        ahead = (calendar(pd.Index(each.days_ahead(horizons))) for each in known)
        return last, [min(each) for each in zip(*ahead, strict=True)]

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

    def past_losses(self, horizon: int, position: Position | None) -> dict[str, np.ndarray]:
        totals = {name: sums(x[: len(self.shared)], horizon) for name, x in self.returns.items()}
        kinds = {"": self.exposures, "_simple": self.exposures.in_value}
        return {ending: held.total_loss(totals) for ending, held in kinds.items() if held}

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

    def after_scenario(self, returns: Mapping[str, Any] | pd.DataFrame) -> Self:
        """After made-up days, on which the assets left out move as the dependence expects."""
        stated, dependence = _stated_days(returns, self.margins), self.dependence
        margins, is_stated = list(self.margins.values()), np.isin(list(self.fits), stated.columns)
        for row in stated.reindex(columns=list(self.fits)).to_numpy():
            mean, spread = np.transpose([_tomorrow(each) for each in margins])
            among, shocks = dependence.correlation[:, is_stated], ((row - mean) / spread)[is_stated]
            # For normal and t shocks alike, this regression is the conditional mean.
            z = among @ np.linalg.lstsq(among[is_stated], shocks, 1e-8)[0]
            moves = np.where(is_stated, row, mean + spread * z)
            margins = list(map(after_day, margins, moves))
            last = max(days_of(each.sample)[-1] for each in margins)
            day = pd.DataFrame([(moves - mean) / spread], [last], list(self.fits))
            dependence = dependence.continued(pd.concat([dependence.residuals, day]))
        named = zip(self.fits.items(), margins, strict=True)
        fits = {name: type(fit)(each) for (name, fit), each in named}
        return replace(self, fits=fits, dependence=dependence)

    def _simulated(self, request: RiskRequest) -> tuple[Rows, list[Finding], pd.DataFrame]:
        levels, horizons, assets = request.levels, request.horizons, len(self.fits)
        check_scenarios(request.paths, max(horizons), max(levels), assets)
        self.dependence.check_size(self.joining.kind, assets, request.paths, max(horizons))
        origin, targets = self.days_ahead(horizons)
        parts, findings, own_seeds = [], [], request.seed == self.joining.settings.seed
        rows: Rows = {}
        for horizon, target in zip(horizons, targets, strict=True):
            run = Scenarios(self.fits, self.exposures, self.dependence, request, horizon, own_seeds)
            intervals: Any = [None] * len(levels)
            if request.interval:
                intervals = self._intervals.of(run.losses, horizon, levels, request.interval)
            for level, ends in zip(levels, intervals, strict=True):
                row, contributions = run.figures(level)
                row |= {"origin": origin, "target": target}
                if ends is not None:
                    known = np.where(np.isnan([[row["var"]], [row["es"]]]), np.nan, ends)
                    row |= dict(zip(_ENDS, known.ravel(), strict=True))
                rows[horizon, level] = row | run.in_value(level, ends)
                parts.append(contributions)
            findings += run.findings
            del run  # or two horizons' losses would be held at once
        return rows, findings, pd.concat(parts, ignore_index=True)

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self.margins, self.exposures, self.dependence, self.joining.settings.seed)


def _stated_days(given: Mapping[str, Any] | pd.DataFrame, fits: Margins) -> pd.DataFrame:
    """A row for each day, and a column for each asset that the scenario names."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame) or not len(given):
        raise InputError(
            "Give the scenario by asset, as in {'A': -7} or {'A': [-3, -4], 'B': [1, 2]}."
        )
    days = {}
    for name, values in ((clean_name(name), values) for name, values in given.items()):
        if name not in fits:
            raise InputError(
                f"The scenario names an asset that is not held. {unknown_asset(name, fits)}"
            )
        days[name] = scenario_returns(values, fits[name].sample, False, f" of {quote(name)}")
    shortest, longest = (each(days, key=lambda name: len(days[name])) for each in (min, max))
    if len(days[shortest]) < len(days[longest]):
        raise InputError(
            f"The scenario gives {quote(longest)} {len(days[longest])} days, and {quote(shortest)} "
            f"{len(days[shortest])}. Give each as many, or leave one out."
        )
    for name, fit in fits.items():
        try:
            require_scenarios(fit.model)
        except InputError as error:
            raise InputError(f"{quote(name)}: {error}") from None
    return pd.DataFrame(days)


def _tomorrow(margin: FitState) -> list[float]:
    point = margin.posterior.at_mean()
    moments = point.tomorrow(type(point.model).moments)
    return [moments[name].item() for name in ("mean", "volatility")]
