"""A batch from start to end: read each asset, see what is left to do, and hand that to a worker."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

from joblib import cpu_count

from bayesgarch.book.assets import Asset
from bayesgarch.book.job import FAILED, Question, Result, Task, asset_seed
from bayesgarch.book.store import Store
from bayesgarch.book.workers import Processes, ThisProcess, Workers
from bayesgarch.data.files.records import quote
from bayesgarch.errors import FitWarning, InputError, check_count, unknown, warn
from bayesgarch.modelling.settings import Settings

NOT_RUN = "not run"
# A task that takes down this many workers is taken to be the cause.
_MOST_DEATHS = 3
_MAX_WORKERS = 4096


@dataclass
class Run:
    """`results` is in the order of the input. Without a store, `keep` holds the files in it."""

    model: Any
    settings: Settings
    question: Question
    store: Store | None
    keep: bool
    results: dict[str, Result]
    on_progress: Callable[[int], None] | None = None
    _finished: int = 0

    def complete(self, assets: Iterable[Asset], workers: Workers) -> None:
        """Only a few tasks exist at a time, and each result is stored as it comes."""
        deaths: Counter[str] = Counter()
        tasks, running = self._tasks(assets), 0
        upcoming = next(tasks, None)
        while upcoming or running:
            if upcoming and workers.has_room():
                workers.submit(upcoming)
                upcoming, running = next(tasks, None), running + 1
                continue
            task, result = workers.collect()
            if result is None:
                deaths[task.name] += 1
                if deaths[task.name] < _MOST_DEATHS:
                    workers.submit(task)
                    continue
                reason = "Its worker died each time that it was tried. Check the free memory."
                result = Result(task.name, FAILED, reason=reason)
            running -= 1
            self._finish(result, task)

    def _tasks(self, assets: Iterable[Asset]) -> Iterator[Task]:
        for name, read in assets:
            try:
                settings = replace(self.settings, seed=asset_seed(self.settings.seed, name))
                task = Task(name, self.model, settings, self.question, read(), self.keep)
            except Exception as error:
                self._finish(Result.failure(name, error))
                continue
            recalled = self.store.recall(task) if self.store else task
            if isinstance(recalled, Task):
                yield recalled
            else:
                self._finish(recalled)

    def _finish(self, result: Result, task: Task | None = None) -> None:
        if self.store and result.status == FAILED:
            self.store.note_failure(result)
        elif self.store and task:
            self.store.commit(task, result)
        self.results[result.asset] = replace(result, file=None) if self.store else result
        self._finished += 1
        if self.on_progress:
            self.on_progress(self._finished)


def chosen_assets(assets: Iterable[Asset], only: Collection[str] | None) -> Iterator[Asset]:
    """Each name once, and only those asked for."""
    seen: dict[str, None] = {}
    for asset in assets:
        if only is None or asset.name in only:
            if asset.name in seen:
                raise InputError(
                    f"Two assets are named {quote(asset.name)}. Rename a file or a column, or "
                    "put one asset's rows in one file."
                )
            yield asset
        seen[asset.name] = None
    for name in (name for name in only or () if name not in seen):
        raise unknown_asset(name, seen)


def unknown_asset(name: object, known: Collection[str]) -> InputError:
    """As `unknown`, without listing a whole book."""
    alike = [each for each in known if each.casefold() == str(name).casefold()]
    nearest = alike + get_close_matches(str(name), known, n=20, cutoff=0)
    return unknown("asset", name, known if len(known) <= 20 else dict.fromkeys(nearest))


def check_workers(count: int | None, scheduler: Any) -> None:
    if count is not None:
        check_count("workers", count, 1, _MAX_WORKERS)
        if scheduler is not None:
            raise InputError("A scheduler has its own workers. Remove workers, or the scheduler.")


def start_workers(count: int | None, scheduler: Any, assets: int) -> Workers:
    """Cores that no worker takes go to the chains. A process starts only when it gets a task."""
    if scheduler is not None:
        from bayesgarch.book.cluster import Cluster  # dask is an extra

        return Cluster(scheduler)
    cores = cpu_count()
    if count is not None and count > cores:
        warn([f"There are only {cores} cores, so {cores} workers run, not {count}."], FitWarning)
    count = min(count or cores, cores, assets)
    return ThisProcess(cores) if count <= 1 else Processes(count, cores // count)
