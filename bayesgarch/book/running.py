"""A batch from start to end: read each asset, see what is left to do, and hand that to a worker."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from bayesgarch.book.assets import Asset
from bayesgarch.book.store import Store
from bayesgarch.book.tasks import FAILED, Question, Result, Task, asset_seed
from bayesgarch.book.workers import Workers
from bayesgarch.modelling.settings import Settings

# A task that takes down this many workers is taken to be the cause.
_MOST_DEATHS = 3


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
