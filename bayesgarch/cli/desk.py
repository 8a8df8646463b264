"""The options of a desk's daily work: scenarios, stressed figures and tables for a spreadsheet."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesgarch.cli.output import attempt
from bayesgarch.support.destinations import check_destination
from bayesgarch.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

desk_option = partial(Option, rich_help_panel="What if", show_default=False)
Position = Annotated[
    float | None, Option(help="Money held, negative if short; adds the loss in money.")
]


@dataclass
class Stress:
    stressed: Annotated[
        bool, desk_option("--stressed", help="Add VaR and ES under the worst past window.")
    ] = False
    stressed_window: Annotated[
        int | None, desk_option(metavar="DAYS", help="The length of that window. Default: 250.")
    ] = None

    @property
    def window(self) -> int | None:
        """None if no stressed figures are wanted."""
        from bayesgarch.risk.stressed import WINDOW

        if self.stressed_window is None:
            return WINDOW if self.stressed else None
        return self.stressed_window


def scenario_days(texts: list[str]) -> list[float | str]:
    """What is no plain number is left as text, such as -7%, to be judged with the data."""
    days: list[float | str] = []
    for text in (each.strip() for one in texts for each in one.split(",")):
        try:
            days.append(float(text))
        except ValueError:
            days.append(text)
    return days


def scenario_by_asset(texts: list[str]) -> dict[str, list[float | str]]:
    days: dict[str, list[float | str]] = {}
    for text in texts:
        name, _, values = text.rpartition("=")
        if not name.strip():
            raise InputError(f"Expected --scenario NAME=RETURNS, as in A=-7%, not {text!r}.")
        days.setdefault(name.strip(), []).extend(scenario_days([values]))
    return days


def check_table_out(path: Path | None, *others: Any) -> None:
    check_destination(path, *others)
    if path is not None and path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"Cannot tell the format of {path}. End its name in .csv or .xlsx.")


def write_out(path: Path | None, table: "pd.DataFrame", fit: Any) -> InputError | None:
    """The table, with what it is of. A failure is told after the result."""
    if path is None:
        return None
    from bayesgarch.results.interface import sample_of
    from bayesgarch.support.writing import write_table

    sample = sample_of(fit)
    about = {"series": sample.origin.get("column"), "model": fit.model.title}
    about |= {"converged": fit.converged} | (
        {"scenario_days": sample.made_up} if sample.made_up else {}
    )
    return attempt(write_table, path, table.assign(**about))
