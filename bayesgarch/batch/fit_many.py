"""`bg.fit_many`: one model on each of many assets."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from bayesgarch.batch import nightly
from bayesgarch.batch.assets import assets_in, chosen_assets, files_in
from bayesgarch.batch.nightly import stale_assets
from bayesgarch.batch.running import Run
from bayesgarch.batch.store import Store
from bayesgarch.batch.tasks import FAILED, NOT_CONVERGED, NOT_RUN, OK, AssetResult, JobSpec
from bayesgarch.batch.workers import Workers, reserved_workers
from bayesgarch.modelling.catalogue import as_model, to_recipe
from bayesgarch.results.interface import stale_of, unsaved_in
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import FitWarning, InputError, collected_warnings, warn
from bayesgarch.support.interrupts import interruptible
from bayesgarch.support.json_values import plain
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.sampler_options import (
    SamplerOptions,
    take_sampler_options,
    with_sampler_options,
)
from bayesgarch.support.wording import clean_name, count, listing, quote

if TYPE_CHECKING:
    from bayesgarch.results.fit import Fit

_LEADING = ("asset", "status", "level", "horizon", "var", "es")
_DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "divergences")
# The other columns of each job's summary. They are there whatever the model, and whatever failed.
_OF_JOB = {
    "risk": """var_lower var_upper var_mc_error es_lower es_upper es_mc_error origin target
        pareto_k days_since_fit sample_seconds""",
    "fit": "pareto_k days_since_fit sample_seconds",
    "backtest": """days hits expected_hits traffic_light es_traffic_light passed quantile fz0
        regulator sarma feng regulator_es sarma_es feng_es negative_log_score refits
        failed_refits""",
}
_TRAILING = ("n", "first", "last", "seed", "seconds", "action", "file", "reason", "warnings")
_CHOICE = ("model", "chosen_since", "missing_measures")
_SIMPLE = [
    f"{x}_simple{end}" for x in ("var", "es") for end in ("", "_lower", "_upper", "_mc_error")
]
_COUNTS = ("horizon", "n", "seed", "divergences", "days_since_fit", "days", "hits", "refits")


class OnDemand[Value](Mapping[str, Value]):
    """Opens a value each time that it is asked for, so that a whole batch is never in memory."""

    def __init__(self, names: Collection[str], open_one: Callable[[str], Value]) -> None:
        self._names, self._open = dict.fromkeys(names), open_one

    def __getitem__(self, name: str) -> Value:
        if name not in self:
            raise KeyError(name)
        return self._open(name if name in self._names else clean_name(name))

    def __contains__(self, name: object) -> bool:
        # Names lose their control characters, but can still be asked for as they were given.
        return name in self._names or (isinstance(name, str) and clean_name(name) in self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{count(len(self), 'asset')}: {listing(self)}>"


class Batch(Displayed):
    """The result of `bg.fit_many`.

    Attributes
    ----------
    fits
        Each asset's `Fit` by name, opened when asked for.
    forecasts
        After a backtest, each asset's forecasts by name.
    failed
        The reason, for each asset that has no result.
    seed
        The seed that repeats the run.
    interrupted
        Whether the run was stopped early.
    """

    def __init__(self, run: Run, interrupted: bool, of_tables: Sequence[str] = ()) -> None:
        self._of_tables = list(dict.fromkeys(of_tables))
        self.model, self.job, self.seed = run.model, run.question.job, run.settings.seed
        self.interrupted, self._results, self._store = interrupted, run.results, run.store
        has_fits = self.model.has_parameters and self.job != "backtest"
        self._interval = run.settings.interval if has_fits else None
        self.failed = {
            name: result.reason
            for name, result in run.results.items()
            if result.status in (FAILED, NOT_RUN)
        }
        done = [name for name in run.results if name not in self.failed]
        self._unsaved, self._stale = run.unsaved, stale_assets(run.results.values())
        saved = [name for name in done if name not in run.unsaved]
        self._files = {name: run.store.file_of(name) for name in saved} if run.store else {}
        kept, is_backtest = done if run.keep else [], self.job == "backtest"
        self.fits: Mapping[str, Fit] = OnDemand(kept if has_fits else [], self._fit)
        self.forecasts: Mapping[str, pd.DataFrame] = OnDemand(
            kept if is_backtest else [], self._forecasts
        )

    @property
    def converged(self) -> bool:
        """Whether every asset has a result that passed its checks."""
        return all(result.status == OK for result in self._results.values())

    @property
    def warnings(self) -> list[str]:
        """What went wrong in the run. Each asset's own warnings are in the summary."""
        said = list(self._of_tables)
        for status, verb in ((FAILED, "failed"), (NOT_CONVERGED, "did not converge")):
            if found := [each for each in self._results.values() if each.status == status]:
                said.append(
                    f"{len(found):,} of {count(len(self._results), 'asset')} {verb}: "
                    f"{listing(each.asset for each in found)}. The first: {found[0].reason}"
                )
        if self._stale:
            name, warning = next(iter(self._stale.items()))
            said.append(
                f"{quote(name)}: {warning}"
                if len(self._stale) == 1
                else f"{len(self._stale):,} assets are stale: {listing(self._stale)}. The summary "
                f"has the last day of each. The first: {warning}"
            )
        if self._store and (names := [x for x in self._store.displaced if x in self._files]):
            said.append(
                f"The fits of {listing(names)} replaced those that another job had saved here, "
                "with another model, settings or seed. To keep both, give each its own folder."
            )
        if self._unsaved:
            first = next(iter(self._unsaved.values()))
            said.append(f"Not everything was saved: {listing(self._unsaved)}. {first}")
        if self.interrupted:
            said.append("The run was interrupted before every asset was done.")
        return said

    def summary(self) -> pd.DataFrame:
        """A row for each asset, level and horizon. A failed asset has one, with the reason.

        Returns
        -------
        DataFrame
            `asset`, `status`, `reason` and `warnings`; the columns of `Fit.risk` or
            `Backtest.summary`, as the job gives them; `max_rhat`, `min_ess_bulk` and `divergences`;
            the data's `n`, `first` and `last`; and the run's `seed`, `seconds`, `action` and
            `file`. In a folder, the job "risk" adds the figures of the last earlier day as
            `previous_var` and `previous_es`, and whether the `last_return` `exceeded` that VaR.
            Last come the `model`, why `auto` chose it (`chosen_since`), and `missing_measures`.

        Examples
        --------
        >>> batch.summary().query("status != 'ok'")
        """
        table = pd.DataFrame(
            {"asset": name, "status": result.status, **row, **result.facts}
            | nightly.since_previous(row, result.facts, 1 if self.model.upper_tail else -1)
            | {"action": result.action, "file": self._files.get(name), "reason": result.reason}
            | {"warnings": " ".join([self._stale.get(name, ""), *result.warnings]).strip()}
            for name, result in self._results.items()
            for row in result.rows or [{}]
        )
        others = _OF_JOB[self.job].split()
        since, simple = (nightly.COLUMNS, _SIMPLE) if self.job == "risk" else ((), [])
        table = table.reindex(
            columns=[*_LEADING, *_DIAGNOSTICS, *others, *_TRAILING, *since, *_CHOICE, *simple]
        )
        kinds = dict.fromkeys((*_COUNTS, "missing_measures"), "Int64") | {"exceeded": "boolean"}
        return table.astype({name: kind for name, kind in kinds.items() if name in table})

    def parameters(self) -> pd.DataFrame:
        """A table of every `asset` and `parameter`, with the columns of `Fit.summary`.

        Examples
        --------
        >>> batch.parameters().query("parameter == 'beta'")
        """
        rows = [
            {"asset": name, **row}
            for name, result in self._results.items()
            for row in result.parameters
        ]
        return pd.DataFrame(
            rows, columns=None if rows else ["asset", "parameter", "estimate", "se"]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `bayesgarch batch --json` prints."""
        results = self._results.values()
        of_assets = [f"{result.asset}: {each}" for result in results for each in result.warnings]
        described = {
            "model": self.model.title,
            "job": self.job,
            "seed": self.seed,
            "interval_level": self._interval,
            "interrupted": self.interrupted,
            "summary": self.summary(),
            "failed": self.failed,
            "warnings": [*of_assets, *self.warnings],
        }
        return plain(described)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        shown = self.summary()[[*_LEADING, "last", *_DIAGNOSTICS]].dropna(axis=1, how="all")
        return self._headline(), shown.head(60), self.warnings

    def _headline(self) -> str:
        actions = Counter(result.action or result.status for result in self._results.values())
        done = ", ".join(f"{number:,} {action}" for action, number in actions.items())
        return f"{self.model.title} on {count(len(self._results), 'asset')}: {done}"

    def _fit(self, name: str) -> Fit:
        # Only here, since a client that opens no fit starts sooner without them.
        from bayesgarch.batch.job import opened
        from bayesgarch.results.factory import load

        if self._store is None or name in self._unsaved:
            return opened(self._results[name].file or b"", self.model)
        path = self._store.folder / str(self._files[name])
        return load(path, None if to_recipe(self.model) else self.model)

    def _forecasts(self, name: str) -> pd.DataFrame:
        stored = self._store and name in self._files and self._store.folder / str(self._files[name])
        source = stored or io.BytesIO(self._results[name].file or b"")
        table = pd.read_csv(source)
        if not pd.api.types.is_numeric_dtype(table["origin"]):
            for column in ("origin", "target"):
                times = table[column]
                has_offset = times.str.contains(r":\d\d[+-]").any()
                table[column] = pd.to_datetime(times, format="mixed", utc=has_offset)
        return table


@with_sampler_options
def fit_many(
    model: Any,
    data: Any,
    *,
    job: str = "risk",
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    assets: Collection[str] | None = None,
    level: float | Sequence[float] | None = None,
    horizon: int | Sequence[int] | None = None,
    paths: int | None = None,
    test_days: int | None = None,
    window: int | str | None = None,
    refit_every: int | None = None,
    interval: float | None = None,
    calendar: str | None = None,
    progress: bool | None = None,
    **further: Unpack[SamplerOptions],
) -> Batch:
    """Fit one model to each asset. A bad series fails alone, with its reason in the summary.

    Parameters
    ----------
    model
        A model, or its name in the catalogue.
    data
        A table with a column for each asset, a long table with a column of symbols, a dict from
        names to series, or one or more files.
    job
        "risk" fits and gives VaR and ES, "fit" only fits, and "backtest" is `bg.backtest`.
    out
        A folder for the fits and `summary.csv`. A rerun there does only what is new.
    workers, scheduler
        How many processes to use here, by default one for each core; or a `distributed.Client`, or
        the address of a Dask scheduler.
    assets
        The names to run, if not all.
    level, horizon, paths, interval
        As in `Fit.risk`. A backtest takes the first two, and the job "fit" the last.
    test_days, window, refit_every
        For a backtest, as in `bg.backtest`.
    calendar
        The exchange of all the assets, as in `model.fit`.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook.
    **further
        As for `model.fit`; a dict gives each asset its own. For files and long tables, the options
        of `bg.read_returns`, and names of columns as `exog`, `realized` and `implied`.

    Returns
    -------
    Batch
        The summary, and each asset's fit or forecasts.

    Examples
    --------
    >>> batch = bg.fit_many("garch-t", {"a": returns, "b": -returns}, method="mle")
    """
    recipe, model = model if isinstance(model, str | PathLike) else None, as_model(model)
    schedule = {"test_days": test_days, "window": window, "refit_every": refit_every}
    question = JobSpec.checked(
        job, model, calendar, level=level, horizon=horizon, paths=paths, **schedule
    )
    sampler, given = take_sampler_options(further)
    with interruptible(), reserved_workers(workers, scheduler) as workers_for:
        run = model, data, given, question, sampler | {"interval": interval}, assets, workers_for
        batch = run_batch(*run, out, progress=progress, other_files=[recipe])
    warn(batch.warnings, FitWarning)
    return batch


def is_saved(batch: Batch) -> bool:
    """Whether all that was to go into its folder did."""
    return not unsaved_in(batch)


def stale_in(source: Any) -> dict[str, str]:
    """The warning for each stale asset of a batch, or of its folder. Loose fits have none."""
    if isinstance(source, str | PathLike):
        return stale_assets(Store(source).results())
    return stale_of(source) if isinstance(source, Batch) else {}


def run_batch(
    model: Any,
    data: Any,
    reading: Mapping[str, Any],
    question: JobSpec,
    estimation: Mapping[str, Any],
    only: Collection[str] | None,
    workers_for: Callable[[int], Workers],
    out: Any,
    *,
    progress: bool | None = None,
    keep: bool = True,
    other_files: Sequence[Any] = (),
) -> Batch:
    """Without `out` and `keep`, no fit is kept. No file in `out` replaces one of `other_files`."""
    if question.job == "backtest" and estimation.get("interval") is not None:
        raise InputError("A backtest gives no intervals, so it takes no width for them. Remove it.")
    store = None if out is None else Store(out, question.job, model.has_parameters)
    if store and estimation.get("seed") is None:
        estimation = {**estimation, "seed": store.seed()}
    settings = model.settings(**estimation)
    reading = {name: each for name, each in reading.items() if each is not None}
    if only is not None:
        only = dict.fromkeys([only] if isinstance(only, str) else map(str, only))
    # A first pass finds the names, so that a clash stops the run before any work. One table is
    # kept from that pass; of many files none is.
    with collected_warnings() as of_tables:
        found = chosen_assets(assets_in(data, model, reading), only)
        assets = list(found) if len(files_in(data)) < 2 else None
        names = [asset.name for asset in assets or found]
    if not names:
        raise InputError("There is no asset to run. Name at least one.")

    pending = {
        name: AssetResult(name, NOT_RUN, reason="The run was interrupted.") for name in names
    }
    run = Run(model, settings, question, store, keep or bool(store), pending)
    pool, interrupted = workers_for(len(names)), False
    with ExitStack() as stack:
        if store:
            stack.enter_context(store.opened(settings.seed, [*files_in(data), *other_files], names))
        run.on_progress = stack.enter_context(progress_bar("Assets", len(names), progress))
        try:
            run.complete(assets or chosen_assets(assets_in(data, model, reading), only), pool)
        except KeyboardInterrupt:
            interrupted = True
        batch = Batch(run, interrupted, of_tables)
        if store:
            try:
                store.write_tables(batch.summary(), batch.parameters())
            except InputError as error:
                run.unsaved["summary.csv"] = error
    return batch
