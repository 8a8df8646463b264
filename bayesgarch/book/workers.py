"""Where tasks run: in this process, or in several of this machine.

Workers are processes, since PyTensor cannot build graphs in two threads at once. This file
imports little, so that a worker can start before the client has loaded the rest.
"""

from __future__ import annotations

import gc
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from bayesgarch.errors import FitWarning, InputError, check_count, warn

if TYPE_CHECKING:
    from bayesgarch.book.tasks import Result, Task

_MAX_WORKERS = 4096
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NEEDED_BY_WORKERS = ("bayesgarch.book.job", "bayesgarch.inference.nuts")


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
            from bayesgarch.book.cluster import Cluster  # dask is an extra

            return stack.enter_context(closing(Cluster(scheduler)))
        if count is not None and count > cores:
            said = f"There are only {cores} cores, so {cores} workers run, not {count}."
            warn([said], FitWarning)
        if (used := min(most, assets)) == 1:
            stack.close()
            return ThisProcess(cores)
        return stack.enter_context(closing(Processes(used, cores // used, early)))

    with ExitStack() as stack:
        early = [_executor()] if scheduler is None and most > 1 else []
        for executor in early:
            stack.callback(executor.shutdown, kill_workers=True)
        yield workers_for


class Workers(ABC):
    """Takes tasks while it has room, and hands them back in any order."""

    @abstractmethod
    def has_room(self) -> bool: ...

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def collect(self) -> tuple[Task, Result | None]:
        """Wait for one task. Its result is None if its worker died."""

    def close(self) -> None:  # noqa: B027
        """Abandon what still runs."""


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
    """Each has an executor to itself, so that a death costs only the task that it was on.

    loky, unlike multiprocessing, does not run the user's script again in each process.
    """

    def __init__(self, count: int, cores_each: int, started: list[Any]) -> None:
        self._count, self._cores = count, cores_each
        self._idle = list(started)
        self._busy: dict[Future[Result], tuple[Task, Any]] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self._count

    def submit(self, task: Task) -> None:
        executor = self._idle.pop() if self._idle else _executor()
        try:
            self._busy[executor.submit(_perform, task, self._cores)] = task, executor
        except BrokenProcessPool:  # it died while idle
            executor.shutdown(kill_workers=True)
            self.submit(task)

    def collect(self) -> tuple[Task, Result | None]:
        future = wait(self._busy, return_when=FIRST_COMPLETED).done.pop()
        task, executor = self._busy.pop(future)
        if isinstance(future.exception(), BrokenProcessPool):
            executor.shutdown(kill_workers=True)
            return task, None
        self._idle.append(executor)
        return task, future.result()

    def close(self) -> None:
        for executor in [*self._idle, *(executor for _, executor in self._busy.values())]:
            executor.shutdown(kill_workers=True)


def _perform(task: Task, cores: int) -> Result:
    from bayesgarch.book.job import perform

    return perform(task, cores)


def _executor() -> Any:
    executor = ProcessPoolExecutor(
        1, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    executor.submit(_get_ready)
    return executor


def _get_ready() -> None:
    """What is imported stays for good, so the collector is spared from ever going through it."""
    gc.disable()
    try:
        for name in _NEEDED_BY_WORKERS:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _end_with(parent: int) -> None:
    """The client stops its workers, on Ctrl-C too. If it is killed, each sees that for itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
