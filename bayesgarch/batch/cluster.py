"""Tasks on a dask.distributed cluster. Data go out and fits come back inside the messages.

The scheduler imports this file too, so it stays light.
"""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from bayesgarch import __version__
from bayesgarch.batch.pool import MOST_DEATHS, Pool, perform_packed
from bayesgarch.support.errors import InputError

if TYPE_CHECKING:
    from bayesgarch.batch.tasks import AssetResult, Task

try:
    import distributed
    from dask.system import CPU_COUNT
    from distributed.comm import get_address_host
    from distributed.utils import silence_logging_cmgr, sync
except ImportError:
    raise InputError(
        "A scheduler needs dask.distributed, which is not installed. Install it with: "
        "pip install 'bayesgarch[dask]'"
    ) from None

CONNECT_SECONDS = 10
SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_LOOKS = 2
_LOST = "The connection to the scheduler was lost. Run again: with --out, what is finished is kept."
# PyTensor cannot build graphs in two threads at once. A worker's threads go to the chains instead.
_ONE_TASK_AT_A_TIME = threading.Lock()


class Cluster(Pool):
    """`scheduler` is an address, or a Client, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__(2)
        self._is_ours = not isinstance(scheduler, distributed.Client)
        self._client = _connected(scheduler) if self._is_ours else scheduler
        self._executor: Executor = self._client.get_executor(pure=False)
        self._tallies = ["bayesgarch", secrets.token_hex(8)]
        self._next_look = self._last_worker_seen = time.monotonic()
        self._look()

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata(self._tallies, {})
                self._executor.shutdown(wait=False)
        if self._is_ours:
            # Dask logs a traceback if it is closed while it tries to reconnect.
            with silence_logging_cmgr(logging.CRITICAL):
                self._client.close()

    def _start(self, task: Task, packed: bytes) -> Future[Any]:
        given = packed, __version__, self._workers_by_host, [*self._tallies, ascii(task.name)]
        return self._executor.submit(perform_remotely, *given)

    def _result(self, task: Task, future: Future[AssetResult]) -> AssetResult | None:
        try:
            return future.result()
        except distributed.KilledWorker:
            return None
        except (CancelledError, OSError):
            raise InputError(_LOST) from None
        except Exception as error:
            raise InputError(
                f"The cluster cannot run the job ({type(error).__name__}: {error}). Install "
                f"bayesgarch {__version__} for the scheduler and for every worker."
            ) from None

    def _look(self) -> None:
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + _SECONDS_BETWEEN_LOOKS
        if self._client.status != "running":
            raise InputError(_LOST)
        try:
            addresses = self._client.nthreads()
        except OSError:
            raise InputError(_LOST) from None
        self._workers_by_host = dict(Counter(map(get_address_host, addresses)))
        # A second task waits at each worker, so that none idles while a result travels.
        self._size = 2 * max(len(addresses), 1)
        if addresses or not self._running:
            self._last_worker_seen = now
        elif now - self._last_worker_seen > SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"The scheduler has had no worker for {SECONDS_WITHOUT_WORKERS} seconds. Start one "
                "with `dask worker ADDRESS`, and run again."
            )


def _connected(address: object) -> distributed.Client:
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            "A scheduler is a distributed.Client, or an address such as tcp://127.0.0.1:8786, "
            f"not {address!r:.60}."
        )
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address, and that "
            "`dask scheduler` runs there. Without a scheduler, this machine's cores are used."
        ) from None


def perform_remotely(
    packed: bytes, version: str, workers_by_host: Mapping[str, int], tally: list[str]
) -> AssetResult | None:
    """Gives the task's result, or None if it has taken down too many workers already.

    Dask blames a death on every task that waited at the worker. So each task counts its own
    unfinished starts, at the scheduler under the keys `tally`.
    """
    if version != __version__:
        raise RuntimeError(f"a worker has bayesgarch {__version__}, and the client {version}")
    worker = distributed.get_worker()
    share = CPU_COUNT // workers_by_host.get(get_address_host(worker.address), 1)
    with _ONE_TASK_AT_A_TIME:
        deaths = sync(worker.loop, worker.scheduler.get_metadata, keys=tally, default=0)
        if deaths >= MOST_DEATHS:
            return None
        sync(worker.loop, worker.scheduler.set_metadata, keys=tally, value=deaths + 1)
        result = perform_packed(packed, max(min(worker.state.nthreads, share), 1))
        sync(worker.loop, worker.scheduler.set_metadata, keys=tally, value=deaths)
        return result
