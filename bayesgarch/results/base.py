"""What all results share: each is a public class around a record that the package passes on."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesgarch.support.display import Displayed
from bayesgarch.support.findings import Finding, HasFindings, as_dicts, warn


class Result[State](Displayed, HasFindings):
    """Every public member is promised to users. What only the package needs is in the state."""

    def __init__(self, state: State) -> None:
        self._state = state

    def _headline(self) -> str:
        raise NotImplementedError

    def _finding_keys(self) -> dict[str, Any]:
        """The keys with which every `to_dict` ends."""
        listed = as_dicts(self.findings)
        return {"notes": self.notes, "warnings": self.warnings, "findings": listed}


def state_of[State](result: Result[State]) -> State:
    return result._state  # noqa: SLF001


def headline_of(result: Result[Any]) -> str:
    """The first line by which a result is shown."""
    return result._headline()  # noqa: SLF001


def warned[Value](value: Value, findings: Iterable[Finding]) -> Value:
    """Issues the findings as warnings, where `value` is handed to the user."""
    warn(findings)
    return value


@dataclass(frozen=True)
class Section:
    """A piece of a result. `text` and `table` are for people; `keys` join the JSON's top level.

    One without a title is not shown.
    """

    title: str
    table: pd.DataFrame | None = None
    text: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
