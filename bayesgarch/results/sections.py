"""A piece of a result, in the two forms that it is shown in."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Section:
    """`text` and `table` are for people; `keys` join the top level of the JSON.

    One without a title is not shown.
    """

    title: str
    table: pd.DataFrame | None = None
    text: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
