"""Tasks on a dask.distributed cluster. Data go out and fits come back inside the messages."""

import logging
import secrets
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import cloudpickle

from bayesgarch import __version__
from bayesgarch.batch.pool import Workers
from bayesgarch.batch.remote import perform_remotely
from bayesgarch.batch.tasks import MOST_DEATHS, Result, Task
from bayesgarch.support.errors import InputError

try:
    import distributed
except ImportError:
    raise InputError(
        "A scheduler needs dask.distributed, which is not installed. Install it with: "
        "pip install 'bayesgarch[dask]'"
    ) from None

CONNECT_SECONDS = 10
SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_LOOKS = 2


class Cluster(Workers):
    """`scheduler` is an address, or a Client, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        self._is_ours = not isinstance(scheduler, distributed.Client)
        self._client = _connected(scheduler) if self._is_ours else scheduler
        self._running: dict[Any, Task] = {}
        self._workers_by_host: dict[str, int] = {}
        self._tallies = ["bayesgarch", secrets.token_hex(8)]
        self._last_worker_seen = time.monotonic()
        self._look()

    def has_room(self) -> bool:
        # A second task waits at each worker, so that none idles while a result travels.
        return len(self._running) < 2 * max(sum(self._workers_by_host.values()), 1)

    def submit(self, task: Task) -> None:
        self._look(if_older_than=_SECONDS_BETWEEN_LOOKS)
        tally = [*self._tallies, ascii(task.name)]
        arguments = cloudpickle.dumps(task), __version__, self._workers_by_host, tally, MOST_DEATHS
        self._running[self._client.submit(perform_remotely, *arguments, pure=False)] = task

    def collect(self) -> tuple[Task, Result | None]:
        while True:
            for future in [each for each in self._running if each.done()]:
                # A result is lost if its worker dies just now. Dask then computes it again.
                with suppress(TimeoutError):
                    result = self._result(future, self._running[future])
                    return self._running.pop(future), result
            time.sleep(0.01)
            self._look(if_older_than=_SECONDS_BETWEEN_LOOKS)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata(self._tallies, {})
        if self._is_ours:
            # Dask logs a traceback if it is closed while it tries to reconnect.
            with distributed.utils.silence_logging_cmgr(logging.CRITICAL):
                self._client.close()
        elif self._running and self._client.status == "running":
            self._client.cancel(list(self._running))

    def _result(self, future: Any, task: Task) -> Result | None:
        try:
            return future.result(timeout=_SECONDS_BETWEEN_LOOKS) or Result.fatal(task.name)
        except distributed.KilledWorker:
            return None
        except TimeoutError:
            raise
        except (distributed.CancelledError, OSError):
            raise _lost() from None
        except Exception as error:
            raise InputError(
                f"The cluster cannot run the job ({type(error).__name__}: {error}). Install "
                f"bayesgarch {__version__} for the scheduler and for every worker."
            ) from None

    def _look(self, if_older_than: float = 0) -> None:
        """Workers may come and go during a run."""
        now = time.monotonic()
        if if_older_than and now - self._looked < if_older_than:
            return
        self._looked: float = now
        if self._client.status != "running":
            raise _lost()
        try:
            addresses = self._client.nthreads()
        except OSError:
            raise _lost() from None
        self._workers_by_host = dict(Counter(map(distributed.comm.get_address_host, addresses)))
        if addresses or not self._running:
            self._last_worker_seen = now
        elif now - self._last_worker_seen > SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"The scheduler has had no worker for {SECONDS_WITHOUT_WORKERS} seconds. Start one "
                "with `dask worker ADDRESS`, and run again."
            )


def _connected(address: Any) -> Any:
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


def _lost() -> InputError:
    return InputError(
        "The connection to the scheduler was lost. Run again: with --out, what is finished is kept."
    )
