"""Where tasks run: in this process, or in an executor's.

Workers are processes, since PyTensor cannot build graphs in two threads at once. This file
imports little, so that a worker can start before the client has loaded the rest.
"""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from multiprocessing import connection
from typing import TYPE_CHECKING, Any

from loky import ProcessPoolExecutor, cpu_count
from loky.backend.context import LokyContext
from loky.process_executor import ShutdownExecutorError

from bayesgarch.batch.pool import Pool, perform_packed
from bayesgarch.support.errors import InputError, check_count
from bayesgarch.support.findings import Finding, warn

if TYPE_CHECKING:
    from bayesgarch.batch.tasks import AssetResult, Task

_MAX_WORKERS = 4096
_NEEDED_BY_WORKERS = ("bayesgarch.batch.job",)
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
_ENVIRONMENT = dict.fromkeys(_THREAD_LIMITS, "1") | {
    "PYTHONSAFEPATH": "1",  # no file in the working folder stands in for a library
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # compiled code grows a worker, and is no leak
}


@contextmanager
def reserved_workers(count: int | None, scheduler: object) -> Iterator[Callable[[int], Workers]]:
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
            text = f"There are only {cores} cores, so {cores} workers run, not {count}."
            warn([Finding.warning("batch.workers", text)])
        if (used := min(most, assets)) == 1:
            stack.close()
            return ThisProcess(cores)
        return stack.enter_context(closing(Processes(used, cores // used, early)))

    with ExitStack() as stack:
        early = [stack.enter_context(closing(Slot()))] if scheduler is None and most > 1 else []
        yield workers_for


class ThisProcess:
    """Runs a task only when it is collected, so that the one before is stored by then."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._waiting: list[Task] = []

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> tuple[Task, AssetResult | None]:
        from bayesgarch.batch.job import perform

        task = self._waiting.pop()
        return task, perform(task, self._cores)


type Workers = ThisProcess | Pool


class Processes(Pool):
    """Each process has an executor of its own, so that a death costs only its one task."""

    def __init__(self, size: int, cores_each: int, started: list[Slot]) -> None:
        super().__init__(size)
        self._cores = cores_each
        self._latest: dict[Slot, Future[AssetResult] | None] = dict.fromkeys(started)

    def close(self) -> None:
        for slot in self._latest:
            slot.close()

    def _start(self, task: Task, packed: bytes) -> Future[AssetResult]:
        idle = (slot for slot, future in self._latest.items() if future not in self._running)
        slot, future = next(idle, None) or Slot(), Future[Any]()
        try:
            future = slot.executor.submit(perform_packed, packed, self._cores)
        except BrokenExecutor as death:
            future.set_exception(death)
        self._latest[slot] = future
        return future

    def _result(self, task: Task, future: Future[AssetResult]) -> AssetResult | None:
        from bayesgarch.batch.tasks import AssetResult

        if isinstance(error := future.exception(), BrokenExecutor | ShutdownExecutorError):
            # The lifeline may end a moment later, and the next try must not meet this executor.
            self._retire([slot for slot, latest in self._latest.items() if latest is future])
            return None
        return AssetResult.failure(task.name, error) if error else future.result()

    def _look(self) -> None:
        self._retire([slot for slot in self._latest if slot.is_dead()])

    def _retire(self, slots: list[Slot]) -> None:
        for slot in slots:
            slot.close()
            del self._latest[slot]


class Slot:
    """An executor whose one process starts at once, and runs no script of the user's.

    Nothing is ever sent on the lifeline between the two. Its end tells each that the other is gone.
    """

    def __init__(self) -> None:
        try:
            self._lifeline, theirs = connection.Pipe()
            given = theirs, _NEEDED_BY_WORKERS
            # The default context is that of joblib's copy of loky, once joblib is imported.
            self.executor = ProcessPoolExecutor(
                1,
                context=LokyContext(),
                initializer=_prepare_worker,
                initargs=given,
                env=_ENVIRONMENT,
            )
            self.executor.submit(int)  # the first call starts the process
        except OSError as error:
            raise InputError(
                f"Cannot start a worker: {error.strerror}. Use fewer workers; 1 starts no process."
            ) from None
        theirs.close()
        # While the client holds this end too, loky waits for ever for the rest of a cut message.
        self.executor._result_queue._writer.close()  # noqa: SLF001

    def is_dead(self) -> bool:
        return bool(connection.wait([self._lifeline], 0))

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)
        self._lifeline.close()


def _prepare_worker(lifeline: connection.Connection, modules: tuple[str, ...]) -> None:
    """The client stops a worker on Ctrl-C. A worker ends when the client does, even in a task."""

    def end_with_client() -> None:
        connection.wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_client, daemon=True).start()
    if os.name == "posix":  # a child that a model starts must not hide this worker's death
        os.set_inheritable(lifeline.fileno(), False)
        os.register_at_fork(after_in_child=lifeline.close)
    os.dup2(2, 1)  # what a model prints must not get among the client's results
    sys.stdout = sys.stderr
    # What is imported stays, so the collector is spared from ever going through it.
    gc.disable()
    for name in modules:
        import_module(name)
    gc.freeze()
    gc.enable()
