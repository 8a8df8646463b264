"""What the executors of this machine and of a cluster share: tasks go out, and futures end."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TYPE_CHECKING

import cloudpickle

from bayesgarch.support.errors import InputError

if TYPE_CHECKING:
    from bayesgarch.batch.tasks import AssetResult, Task

# A task that takes down this many workers is taken to be the cause.
MOST_DEATHS = 3
# Windows cannot interrupt a wait, so Ctrl-C is seen between short ones.
_SECONDS_BETWEEN_LOOKS = 0.1


class Pool(ABC):
    """Hands tasks to executors, `size` at a time, and gives them back in any order."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._running: dict[Future[AssetResult], Task] = {}

    def has_room(self) -> bool:
        return len(self._running) < self._size

    def submit(self, task: Task) -> None:
        # Packed here, since a task that an executor cannot unpack counts as its worker's death.
        try:
            packed = cloudpickle.dumps(task)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The model cannot be sent to a worker ({error}). Use workers=1."
            ) from None
        self._look()
        self._running[self._start(task, packed)] = task

    def collect(self) -> tuple[Task, AssetResult | None]:
        """Wait for one task. Its result is None if its worker died."""
        while not (done := wait(self._running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done):
            self._look()
        task = self._running.pop(future := done.pop())
        return task, self._result(task, future)

    @abstractmethod
    def _start(self, task: Task, packed: bytes) -> Future[AssetResult]: ...

    @abstractmethod
    def _result(self, task: Task, future: Future[AssetResult]) -> AssetResult | None: ...

    @abstractmethod
    def _look(self) -> None:
        """Take note of the workers that have come or gone."""


def perform_packed(packed: bytes, cores: int) -> AssetResult:
    from bayesgarch.batch.job import perform

    return perform(pickle.loads(packed), cores)
