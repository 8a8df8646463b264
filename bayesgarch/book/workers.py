"""Where tasks run: in this process, or in several of this machine.

Workers are processes, since PyTensor cannot build graphs in two threads at once.
"""

import os
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from bayesgarch.book.job import Result, Task, perform

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
        return task, perform(task, self._cores)


class Processes(Workers):
    """Each has an executor to itself, so that a death costs only the task that it was on.

    loky, unlike multiprocessing, does not run the user's script again in each process.
    """

    def __init__(self, count: int, cores_each: int) -> None:
        self._count, self._cores = count, cores_each
        self._idle: list[Any] = []
        self._busy: dict[Future[Result], tuple[Task, Any]] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self._count

    def submit(self, task: Task) -> None:
        executor = self._idle.pop() if self._idle else _executor()
        try:
            self._busy[executor.submit(perform, task, self._cores)] = task, executor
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


def _executor() -> Any:
    return ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD)


def _end_with(parent: int) -> None:
    """A client that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
