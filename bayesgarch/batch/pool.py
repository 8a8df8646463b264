"""What any place to run tasks offers, be it this machine or a cluster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesgarch.batch.tasks import Result, Task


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
