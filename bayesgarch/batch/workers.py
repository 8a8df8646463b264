"""Where tasks run: in this process, or in several of this machine.

Workers are processes, since PyTensor cannot build graphs in two threads at once. This file
imports little, so that a worker can start before the client has loaded the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, contextmanager
from pickle import PicklingError
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from bayesgarch.batch.pool import Workers
from bayesgarch.batch.process import WorkerProcess
from bayesgarch.support.errors import FitWarning, InputError, check_count, warn

if TYPE_CHECKING:
    from bayesgarch.batch.tasks import Result, Task

_MAX_WORKERS = 4096
# Windows cannot interrupt a wait, so Ctrl-C, like a worker's death, is seen between short ones.
_SECONDS_BETWEEN_LOOKS = 0.1
_NEEDED_BY_WORKERS = ("bayesgarch.batch.job",)


@contextmanager
def reserved_workers(count: int | None, scheduler: Any) -> Iterator[Callable[[int], Workers]]:
    """Gives a function from the number of assets to their workers, which last for the block.

    One process starts at once, and gets ready while the caller imports and reads. Any other starts
    only when it gets a task. Cores that no worker takes go to the chains.
    """
    if count is not None:
        check_count("workers", count, 1, _MAX_WORKERS)
        if scheduler is not None:
            raise InputError("A scheduler has its own workers. Remove workers, or the scheduler.")
    cores = cpu_count()
    most = min(count or cores, cores)

    def workers_for(assets: int) -> Workers:
        if scheduler is not None:
            from bayesgarch.batch.cluster import Cluster  # dask is an extra

            return stack.enter_context(closing(Cluster(scheduler)))
        if count is not None and count > cores:
            said = f"There are only {cores} cores, so {cores} workers run, not {count}."
            warn([said], FitWarning)
        if (used := min(most, assets)) == 1:
            stack.close()
            return ThisProcess(cores)
        return stack.enter_context(closing(Processes(used, cores // used, early)))

    with ExitStack() as stack:
        early = [WorkerProcess(_NEEDED_BY_WORKERS)] if scheduler is None and most > 1 else []
        for process in early:
            stack.callback(process.stop)
        yield workers_for


class ThisProcess(Workers):
    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._waiting: list[Task] = []

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> tuple[Task, Result | None]:
        task = self._waiting.pop()
        return task, _perform(task, self._cores)


class Processes(Workers):
    """Each is on one task at a time, so that a death costs only that one."""

    def __init__(self, count: int, cores_each: int, started: list[WorkerProcess]) -> None:
        self._count, self._cores = count, cores_each
        self._processes = list(started)
        self._busy: dict[WorkerProcess, tuple[Task, Future[Result]]] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self._count

    def submit(self, task: Task) -> None:
        process = self._idle_process()
        try:
            answer = process.call(_perform, task, self._cores)
        except (PicklingError, TypeError) as error:
            raise InputError(
                f"The model cannot be sent to a worker ({error}). Use workers=1."
            ) from None
        self._busy[process] = task, answer

    def collect(self) -> tuple[Task, Result | None]:
        from bayesgarch.batch.tasks import Result

        while True:
            for process, (task, answer) in self._busy.items():
                if answer.done() or not process.is_alive():
                    del self._busy[process]
                    if not answer.done():
                        return task, None
                    try:
                        return task, answer.result()
                    except Exception as error:
                        return task, Result.failure(task.name, error)
            answers = [answer for _, answer in self._busy.values()]
            wait(answers, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)

    def close(self) -> None:
        for process in self._processes:
            process.stop()

    def _idle_process(self) -> WorkerProcess:
        for process in [each for each in self._processes if each not in self._busy]:
            if process.is_alive():
                return process
            process.stop()
            self._processes.remove(process)
        self._processes.append(WorkerProcess(_NEEDED_BY_WORKERS))
        return self._processes[-1]


def _perform(task: Task, cores: int) -> Result:
    from bayesgarch.batch.job import perform

    return perform(task, cores)
