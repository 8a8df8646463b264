"""The function that a Dask worker is sent. The scheduler imports it too, so it stays light."""

import pickle
import threading
from collections.abc import Mapping
from typing import Any

from bayesgarch import __version__

# PyTensor cannot build graphs in two threads at once. A worker's threads go to the chains instead.
_ONE_TASK_AT_A_TIME = threading.Lock()


def perform_remotely(
    packed: bytes,
    version: str,
    workers_by_host: Mapping[str, int],
    tally: list[str],
    most_deaths: int,
) -> Any:
    """Gives the task's result, or None if it has taken down `most_deaths` workers already.

    Dask blames a death on every task that waited at the worker. So each task counts its own
    unfinished starts, at the scheduler under the keys `tally`.
    """
    from dask.system import CPU_COUNT
    from distributed import get_worker
    from distributed.comm import get_address_host
    from distributed.utils import sync

    if version != __version__:
        raise RuntimeError(f"a worker has bayesgarch {__version__}, and the client {version}")
    worker = get_worker()
    share = CPU_COUNT // workers_by_host.get(get_address_host(worker.address), 1)
    with _ONE_TASK_AT_A_TIME:
        deaths = sync(worker.loop, worker.scheduler.get_metadata, keys=tally, default=0)
        if deaths >= most_deaths:
            return None
        sync(worker.loop, worker.scheduler.set_metadata, keys=tally, value=deaths + 1)
        from bayesgarch.batch.job import perform

        result = perform(pickle.loads(packed), max(min(worker.state.nthreads, share), 1))
        sync(worker.loop, worker.scheduler.set_metadata, keys=tally, value=deaths)
        return result
