"""How a result shows itself in a terminal and in a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd


class Displayed:
    """A headline, a table and any warnings."""

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        raise NotImplementedError

    def _caption(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        headline, table, warnings = self._display()
        body = table.to_string(index=bool(table.index.name), float_format=_short, na_rep="")
        return "\n".join(
            [headline, body, *self._caption(), *(f"Warning: {each}" for each in warnings)]
        )

    def _repr_html_(self) -> str:
        headline, table, warnings = self._display()
        body = table.to_html(index=bool(table.index.name), float_format=_short, na_rep="", border=0)
        lines = [*self._caption(), *(f"⚠ {each}" for each in warnings)]
        notes = "".join(f"<p>{escape(each)}</p>" for each in lines)
        return f"<p><b>{escape(headline)}</b></p>{body}{notes}"


def _short(value: float) -> str:
    return f"{value:,.1f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
