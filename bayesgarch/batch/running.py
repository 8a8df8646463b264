"""A batch from start to end: read each asset, see what is left to do, and hand that to a worker."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from bayesgarch.batch.assets import Asset
from bayesgarch.batch.nightly import ending, last_day, previous
from bayesgarch.batch.store import Store
from bayesgarch.batch.tasks import FAILED, AssetResult, JobSpec, Task, asset_seed
from bayesgarch.batch.workers import MOST_DEATHS, Workers
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.errors import InputError


@dataclass
class Run:
    """`results` is in the order of the input. Without a store, `keep` holds the files in it.

    `unsaved` has the reason for each asset or table that the store could not write.
    """

    model: Any
    settings: Settings
    question: JobSpec
    store: Store | None
    keep: bool
    results: dict[str, AssetResult]
    on_progress: Callable[[int], None] | None = None
    unsaved: dict[str, InputError] = field(default_factory=dict)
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
                if deaths[task.name] < MOST_DEATHS:
                    workers.submit(task)
                    continue
                result = AssetResult.fatal(task.name)
            if upcoming and workers.has_room():  # first, so that no worker waits for the disk
                workers.submit(upcoming)
                self._finish(result, task)
                upcoming = next(tasks, None)
            else:
                self._finish(result, task)
                running -= 1

    def _tasks(self, assets: Iterable[Asset]) -> Iterator[Task]:
        for name, read in assets:
            try:
                settings = replace(self.settings, seed=asset_seed(self.settings.seed, name))
                sample = read().on_calendar(self.question.calendar)
                model = self.model.chosen_for(sample)
                task = Task(name, model, settings, self.question, sample, self.keep)
            except Exception as error:
                self._finish(AssetResult.failure(name, error))
                continue
            recalled = self.store.recall(task) if self.store else task
            if isinstance(recalled, Task):
                yield recalled
            else:
                self._note(_with_ending(recalled, task))

    def _finish(self, result: AssetResult, task: Task | None = None) -> None:
        if task and result.status != FAILED:
            result = _with_ending(result, task)
        if self.store and self.question.job != "backtest":
            kept = previous(self.store.result_on_record(result.asset))
            result = replace(result, facts=result.facts | kept)
        try:
            if self.store and result.status == FAILED:
                self.store.note_failure(result)
            elif self.store and task:
                self.store.commit(task, result)
                result = replace(result, file=None)
        except InputError as error:  # a full disk must not cost the night's figures
            self.unsaved[result.asset] = error
        self._note(result)

    def _note(self, result: AssetResult) -> None:
        self.results[result.asset] = result
        self._finished += 1
        if self.on_progress:
            self.on_progress(self._finished)


def _with_ending(result: AssetResult, task: Task) -> AssetResult:
    sample = task.sample
    facts = ending(sample.frame.index, sample.calendar) | last_day(sample)
    facts |= {"model": task.model.title, "chosen_since": sample.origin.get("chosen_since")}
    return replace(
        result, facts=result.facts | facts | {"missing_measures": sample.missing_measures}
    )
