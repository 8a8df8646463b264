"""`bg.portfolio`: VaR and ES from the assets' fits, and from how their residuals move."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.backtests.backtest import Backtest
from bayesgarch.backtests.rolling import Plan
from bayesgarch.batch.fit_many import Batch, OnDemand, stale_in
from bayesgarch.batch.store import Store
from bayesgarch.batch.tasks import FAILED, asset_seed
from bayesgarch.data.indexes import labels_ahead
from bayesgarch.forecast.paths import ceiling, cumulative_returns
from bayesgarch.forecast.requests import check_scenarios
from bayesgarch.forecast.risk import HORIZONS, LEVELS, PATHS, as_horizons, as_levels, next_day
from bayesgarch.forecast.soundness import check_risk
from bayesgarch.forecast.tails import caveats, empirical_risk
from bayesgarch.modelling.settings import checked_seed
from bayesgarch.portfolios.dependence import (
    DEPENDENCES,
    LEAST_SHARED_DAYS,
    SameDay,
    TCopula,
    calendar,
    shared_days,
)
from bayesgarch.portfolios.holdings import Exposures, Holdings
from bayesgarch.portfolios.rolling import aligned, backtest_book, dated_residuals, outcomes
from bayesgarch.portfolios.scenarios import (
    arranged,
    es_contributions,
    even_quantiles,
    simulation_errors,
)
from bayesgarch.results.factory import load
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import forecast_warnings, posterior_of, problems_of, sample_of
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import FitWarning, InputError, check_count, faults, unknown, warn
from bayesgarch.support.json_values import plain
from bayesgarch.support.wording import clean_name, count, label, listing, quote

_LEAST_TAIL_DAYS = 5


class Portfolio(Displayed):
    """The result of `bg.portfolio`.

    Attributes
    ----------
    unit
        That of the losses: "percent", "fraction", "money", or None for the returns' own.
    residuals
        The standardised residuals that the dependence comes from: a column for each asset.
    nu
        The degrees of freedom of a t copula, else None.
    converged, warnings
        Whether every fit passed its checks, and what calls for care.
    """

    def __init__(
        self, fits: Mapping[str, Fit], holdings: Holdings, dependence: str, days: int | None
    ) -> None:
        self._fits, self._holdings, self.dependence, self._days = fits, holdings, dependence, days
        samples = {name: sample_of(fit) for name, fit in fits.items()}
        self._calendars = {name: calendar(each.frame.index) for name, each in samples.items()}
        self._shared, said = shared_days(self._calendars)
        self._exposures = Exposures.of(holdings, samples)
        self.unit = self._exposures.unit
        self.residuals = aligned(
            {n: dated_residuals(posterior_of(f)) for n, f in fits.items()}, days
        )
        self._joined = DEPENDENCES[dependence].of(self.residuals.to_numpy().T)
        self.nu = self._joined.nu if isinstance(self._joined, TCopula) and len(fits) > 1 else None
        self.seed = asset_seed(sum(fit.seed for fit in fits.values()), "portfolio")
        failing = [name for name, fit in fits.items() if not fit.converged]
        self.converged = not failing
        self.warnings = [*said, *self._exposures.warnings]
        if failing:
            self.warnings.insert(0, f"The fits of {listing(failing)} did not converge.")

    def risk(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        paths: int = PATHS,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall of the portfolio, as positive losses.

        Parameters
        ----------
        level, horizon
            One or more levels, and numbers of days.
        paths, seed
            The number of scenarios, and their seed, if not the portfolio's own.

        Returns
        -------
        DataFrame
            A row for each `horizon` and `level`: `var`, `es`, their simulation errors
            `var_mc_error` and `es_mc_error`, `origin`, `target`, and `undiversified_es`, the sum of
            the ES that each holding has on its own.

        Examples
        --------
        >>> portfolio.risk(level=0.975, horizon=1)
        """
        return self._tables(level, horizon, paths, seed)[0]

    def contributions(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        paths: int = PATHS,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each asset's part of the ES. At each horizon and level they add up to that of `risk`.

        Parameters
        ----------
        level, horizon, paths, seed
            As in `risk`.

        Returns
        -------
        DataFrame
            A row for each `horizon`, `level` and `asset`: its `weight` or `position`, its
            `contribution`, that as a `share` of the ES, and its `standalone_es`.

        Examples
        --------
        >>> portfolio.contributions(level=0.975, horizon=1)
        """
        return self._tables(level, horizon, paths, seed)[1]

    def correlation(self) -> pd.DataFrame:
        """The correlation matrix of the t copula, or else of the standardised residuals.

        Examples
        --------
        >>> portfolio.correlation()
        """
        if isinstance(self._joined, SameDay):
            return self.residuals.corr()
        return pd.DataFrame(self._joined.correlation, list(self._fits), list(self._fits))

    def backtest(
        self,
        test_days: int | None = None,
        *,
        level: float | Sequence[float] = LEVELS,
        window: int | str | None = None,
        refit_every: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Backtest:
        """Test the one-day forecasts out of sample, with the holdings restored each night.

        Every model, and the dependence, is estimated again from the earlier days alone.

        Parameters
        ----------
        test_days, level, window, refit_every, seed, progress
            As in `bg.backtest`. The seed is by default the portfolio's.

        Returns
        -------
        Backtest
            The forecasts and their tests.

        Examples
        --------
        >>> portfolio.backtest(test_days=250).summary()
        """
        days, seed = len(self._shared), self._seed(seed)
        plan = Plan.checked(days, test_days, window, refit_every, level, 1, seed=seed)
        result = backtest_book(
            self._fits, self._exposures, self._shared, self.dependence, self._days, plan, progress
        )
        warn(problems_of(result), FitWarning)
        return result

    def to_dict(self) -> dict[str, Any]:
        """The keys of `bayesgarch portfolio --json` that describe the portfolio."""
        days = self.residuals.index
        span = {"n": len(days), "first": label(days, 0), "last": label(days, -1)}
        of_fits = [f"{name}: {each}" for name, fit in self._fits.items() for each in fit.warnings]
        described = {
            f"{self._holdings.kind}s": self._holdings.amounts,
            "models": {name: fit.model.title for name, fit in self._fits.items()},
            "unit": self.unit,
            "dependence": {"kind": self.dependence, "nu": self.nu, **span},
            "seed": self.seed,
            "warnings": [*self.warnings, *of_fits],
        }
        return plain(described)

    def _tables(
        self, level: Any, horizon: Any, paths: int, seed: int | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        levels, horizons, seed = as_levels(level), as_horizons(horizon), self._seed(seed)
        paths = check_scenarios(paths, max(horizons), max(levels), len(self._fits))
        said: list[str] = []
        latest = max(self._calendars.values(), key=lambda index: index[-1])
        amounts, totals, parts = self._holdings.amounts, [], []
        for days, target in zip(horizons, labels_ahead(latest, horizons), strict=True):
            scores = self._joined.scores(days, paths, np.random.default_rng([seed, days]))
            losses = arranged(scores, self._margins(days, paths, seed, max(levels), said))
            for name, row in zip(amounts, losses, strict=True):
                row[:] = self._exposures.loss(name, row)
            total = losses.sum(axis=0)
            for each in levels:
                var, es = map(float, empirical_risk(total, each))
                alone = [float(empirical_risk(row, each)[1]) for row in losses]
                var_error, es_error = simulation_errors(total, each)
                asked, own = {"level": each, "horizon": days}, es_contributions(losses, each)
                totals.append(
                    asked
                    | {"var": var, "es": es, "var_mc_error": var_error, "es_mc_error": es_error}
                    | {"undiversified_es": sum(alone), "origin": latest[-1], "target": target}
                )
                held = {"asset": list(amounts), self._holdings.kind: list(amounts.values())}
                shares = {"contribution": own, "share": own / es if es else np.nan}
                parts.append(pd.DataFrame(asked | held | shares | {"standalone_es": alone}))
        table, past = pd.DataFrame(totals), outcomes(self._fits, self._exposures, self._shared)
        said += self._tail_warnings(max(levels), paths)
        if past.observed.any():  # a perfect hedge has no size to hold a figure against
            said += check_risk(table, past.observed)
        warn(dict.fromkeys(said), FitWarning)
        return table, pd.concat(parts, ignore_index=True)

    def _margins(
        self, horizon: int, paths: int, seed: int, level: float, said: list[str]
    ) -> Iterator[np.ndarray]:
        """Each asset's returns in rising order. By default they are the paths of its own `risk`."""
        for name, fit in self._fits.items():
            posterior, doubts = posterior_of(fit), forecast_warnings(fit, horizon)
            side = 1 if self._holdings.amounts[name] > 0 else -1
            if horizon == 1:
                returns = even_quantiles(next_day(posterior), paths)
            else:
                own = fit.seed if seed == self.seed else asset_seed(seed, name)
                rng = np.random.default_rng([own, 1])
                returns = np.sort(
                    cumulative_returns(posterior, [horizon], paths, rng, side=side)[0]
                )
                doubts += caveats(-side * returns, level, horizon, ceiling(posterior, horizon))
            # One asset's impossible figure can hide in a total of the usual size.
            var, es = empirical_risk(-side * returns, level)
            alone = pd.DataFrame([{"level": level, "horizon": horizon, "var": var, "es": es}])
            doubts += faults(check_risk(alone, fit.data))
            said += [f"{name}: {each}" for each in doubts]
            yield returns

    def _tail_warnings(self, level: float, paths: int) -> list[str]:
        said, days = [], len(self.residuals)
        is_resampled = isinstance(self._joined, SameDay) and len(self._fits) > 1
        if is_resampled and days * (1 - level) < _LEAST_TAIL_DAYS - 1e-9:
            said.append(
                f"At the level {level}, the joint tail rests on fewer than {_LEAST_TAIL_DAYS} of "
                f"the {days:,} shared days. Use longer series, or the dependence 't'."
            )
        unbounded = [
            name
            for name, amount in self._holdings.amounts.items()
            if amount < 0
            and self._fits[name].model.law.power_tails
            and self._exposures.factors[name] is not None
        ]
        if unbounded and self.unit == "money":
            said.append(
                f"Under power tails, the mean loss in money on the short {listing(unbounded)} is "
                f"infinite. The ES given counts only rises with odds above about 1 in {paths:,}."
            )
        return said

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checked_seed(seed)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        models = [fit.model.title for fit in self._fits.values()]
        table = pd.DataFrame({self._holdings.kind: self._holdings.amounts}).assign(model=models)
        return self._headline(), table.rename_axis("asset"), self.warnings

    def _headline(self) -> str:
        days = self.residuals.index
        how = f"a t copula with nu = {self.nu:.3g}" if self.nu else "same-day resampling"
        joined = f", joined by {how} on {len(days):,} days, {label(days, 0)} to {label(days, -1)}"
        return f"A portfolio of {count(len(self._fits), 'asset')}{joined * (len(self._fits) > 1)}"


def portfolio(
    fits: Batch | Mapping[str, Fit] | str | PathLike[str],
    weights: Mapping[str, float] | pd.Series | None = None,
    *,
    positions: Mapping[str, float] | pd.Series | None = None,
    dependence: str = "resample",
    dependence_days: int | None = None,
) -> Portfolio:
    """Join fitted assets in a portfolio. Each keeps its own predictive distribution.

    Parameters
    ----------
    fits
        The result of `bg.fit_many`, the folder that it wrote, or a dict from names to fits.
    weights, positions
        One of the two, by name, and negative if short. Weights multiply the returns, and are
        taken as they are. Positions are money, and give losses in money.
    dependence
        "resample" replays the residuals of the same past days; "t" fits a t copula to them.
    dependence_days
        How many of the latest shared days to use for that. By default, all.

    Returns
    -------
    Portfolio
        It gives VaR and ES, each asset's contribution, and a backtest.

    Examples
    --------
    >>> portfolio = bg.portfolio(batch, weights={"a": 0.6, "b": 0.4})
    """
    holdings = Holdings.checked(weights, positions)
    check_dependence(dependence, dependence_days)
    known, failed = _fits_in(fits)
    holdings = holdings.held_among(known, failed)
    held = {name: _checked_fit(name, known[name]) for name in holdings.amounts}
    book = Portfolio(held, holdings, dependence, dependence_days)
    book.warnings += [f"{name}: {each}" for name, each in stale_in(fits).items() if name in held]
    warn(book.warnings, FitWarning)
    return book


def check_dependence(dependence: str, days: int | None) -> None:
    if not isinstance(dependence, str) or dependence not in DEPENDENCES:
        raise unknown("dependence", dependence, DEPENDENCES)
    if days is not None:
        check_count("dependence_days", days, LEAST_SHARED_DAYS, 10**9)


def _fits_in(source: Any) -> tuple[Mapping[str, Any], Mapping[str, str]]:
    known: Mapping[str, Any]
    failed: Mapping[str, str] = {}
    if isinstance(source, Batch):
        known, failed = source.fits, source.failed
    elif isinstance(source, str | PathLike):
        known, failed = _saved_fits(source)
    elif isinstance(source, Mapping):
        is_named = all(name == clean_name(name) for name in source)
        known = source if is_named else {clean_name(name): fit for name, fit in source.items()}
    else:
        raise InputError(
            "Expected the result of bg.fit_many, its folder, or a dict from names to fits, not a "
            f"{type(source).__name__}."
        )
    if not known and not failed:
        raise InputError(
            "There are no fits to join. Run the job fit or risk, with a model that has parameters."
        )
    return known, failed


def _saved_fits(folder: str | PathLike[str]) -> tuple[Mapping[str, Fit], dict[str, str]]:
    """The fits in the folder of a batch, and the reason for each asset that failed."""
    store = Store(folder)
    results = list(store.results())
    files = {each.asset: store.file_of(each.asset) or "" for each in results}
    fitted = [name for name, file in files.items() if file.endswith(".nc")]
    failed = {each.asset: each.reason for each in results if each.status == FAILED}
    return OnDemand(fitted, lambda name: load(store.folder / files[name])), failed


def _checked_fit(name: str, fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{quote(name)} needs the fit of a model with parameters, not a {type(fit).__name__}. "
            "Fit the series first, as with bg.fit_many."
        )
    if fit.model.upper_tail:
        raise InputError(f"{quote(name)} is no series of returns, so it cannot be held. Remove it.")
    fit.model.require_forecasts()
    return fit
