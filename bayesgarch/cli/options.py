"""Options that several commands share, in groups."""

import inspect
import shlex
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, is_dataclass, make_dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesgarch.modelling import catalogue
from bayesgarch.support.errors import InputError
from bayesgarch.support.sampler_options import OPTIONS

# Where auto does not apply: with changes to the recipe, and without data.
USUAL_MODEL = "component-egarch-skewt"

_data = partial(Option, rich_help_panel="Data", show_default=False)
_layout = partial(Option, rich_help_panel="Where a file is ambiguous", show_default=False)
_model = partial(Option, rich_help_panel="Model", show_default=False)
_estimation = partial(Option, rich_help_panel="Estimation", show_default=False)
_hours = partial(Option, rich_help_panel="Trading hours", show_default=False)
testing_option = partial(Option, rich_help_panel="Backtest", show_default=False)

File = Annotated[
    str, Argument(metavar="FILE", help="Prices or returns: CSV, Excel or Parquet; - for stdin.")
]
ModelName = Annotated[
    str | None,
    _model(
        "--model",
        help="A name from `bayesgarch models`, or a .toml. Default: auto; with --set or --fix, "
        f"and in simulate, {USUAL_MODEL}.",
    ),
]
Levels = Annotated[
    list[float] | None,
    Option("--level", help="Level of VaR and ES; repeatable. Default: 0.975 and 0.99."),
]
Horizons = Annotated[
    list[int] | None,
    Option("--horizon", help="Days ahead; repeatable. Default: 1 and 10; in a backtest, 1."),
]
Paths = Annotated[
    int | None, Option("--paths", help="Simulated paths, for horizons beyond 1. Default: 100000.")
]
IntervalLevel = Annotated[
    float | None,
    Option(help="The probability of each credible or confidence interval. Default: 0.9."),
]
Calendar = Annotated[
    str | None,
    _data(metavar="CODE", help="The exchange, such as XNYS, for dates ahead and for missing days."),
]
TableOut = Annotated[
    Path | None, Option(metavar="OUT.xlsx", help="Also write the main table, as .csv or .xlsx.")
]
CsvOut = Annotated[Path | None, Option(metavar="OUT.csv", help="Default: standard output.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Report = Annotated[
    Path | None, Option(metavar="OUT.html", help="Also write a report with pictures, in one file.")
]
Seed = Annotated[int | None, _estimation(help=OPTIONS["seed"][1])]


@dataclass
class FileOptions:
    column: Annotated[str | None, _data(help="The column to model.")] = None
    input: Annotated[
        str | None,
        _data(help="What it holds: prices, levels, returns, percent, fraction or positive."),
    ] = None
    symbol: Annotated[str | None, _data(help="The asset, in a table of several.")] = None
    start: Annotated[str | None, _data(help="The first date to use.")] = None
    end: Annotated[str | None, _data(help="The last date to use.")] = None
    weekdays: Annotated[bool, _data("--weekdays", help="Drop Saturdays and Sundays.")] = False
    date_column: Annotated[str | None, _layout(help="The column of dates.")] = None
    date_order: Annotated[str | None, _layout(help="dmy, mdy or ymd.")] = None
    decimal: Annotated[str | None, _layout(help="The decimal mark.")] = None
    separator: Annotated[str | None, _layout(help="What separates the columns.")] = None
    encoding: Annotated[str | None, _layout(help="Such as cp1252.")] = None
    sheet: Annotated[str | None, _layout(help="The sheet of a workbook.")] = None
    table: Annotated[int | None, _layout(help="Which table, from 1, in a file of several.")] = None

    def of_prices(self) -> dict[str, Any]:
        """The options given, for a command that takes nothing but prices."""
        options = given(self)
        if (kind := options.pop("input", "prices")) != "prices":
            raise InputError(f"This command takes prices, not {kind}. Remove --input.")
        return options


@dataclass
class TradingHours:
    timezone: Annotated[str | None, _hours(help="The market's, such as America/New_York.")] = None
    session: Annotated[str | None, _hours(help="Such as 09:30-16:00. Default: inferred.")] = None
    roll: Annotated[str | None, _hours(help="When a 24-hour day ends, such as 17:00.")] = None


@dataclass
class ModelChanges:
    set: Annotated[
        list[str] | None, _model(metavar="KEY=VALUE", help="Change a recipe's field, as in p=2.")
    ] = None
    fix: Annotated[
        list[str] | None, _model(metavar="NAME=VALUE", help="Fix a parameter; NAME=free frees it.")
    ] = None

    def applied_to(self, name: str | None) -> Any:
        changes: dict[str, Any] = {}
        fixes = [f"fixed.{each}" for each in self.fix or []]
        for assignment in [*(self.set or []), *fixes]:
            key, equals, text = (part.strip() for part in assignment.partition("="))
            if not equals or not key or not text:
                raise InputError(f"Expected NAME=VALUE, not {assignment.removeprefix('fixed.')!r}.")
            table, dot, entry = key.partition(".")
            if not dot:
                changes[key] = _parsed(text)
            elif isinstance(changes.setdefault(table, {}), dict):
                changes[table][entry] = None if text == "free" else _parsed(text)
            else:
                raise InputError(f"{table} is set both as a value and as a table. Keep one.")
        if name is None and not changes:
            # Unasked, it must not turn a forecast of the next minute into one of the next day.
            return catalogue.model("auto", daily=False)
        return catalogue.model(name or USUAL_MODEL, **changes)


@dataclass
class FurtherColumns:
    exog: Annotated[
        list[str] | None,
        _data(metavar="COLUMN", help="A regressor, known before that row's return; repeatable."),
    ] = None
    realized: Annotated[str | None, _data(metavar="COLUMN", help="A realized measure.")] = None
    implied: Annotated[
        str | None, _data(metavar="COLUMN", help="Implied volatility at that row's close.")
    ] = None


if TYPE_CHECKING:
    Estimation = Any
else:
    Estimation = make_dataclass(
        "Estimation",
        [
            (name, Annotated[kind, _estimation(help=text)], None)
            for name, (kind, text) in OPTIONS.items()
        ],
    )


@dataclass
class Testing:
    test_days: Annotated[
        int | None,
        testing_option(help="The last days, each forecast from those before. Default: 1000."),
    ] = None
    window: Annotated[
        str | None, testing_option(metavar="DAYS", help="A moving window. Default: expanding.")
    ] = None
    refit_every: Annotated[
        int | None,
        testing_option(help="Days between refits; a posterior is reweighted daily in between."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The options given, as `bg.backtest` takes them."""
        is_number = self.window is not None and self.window.isdecimal()
        return given(self) | ({"window": int(str(self.window))} if is_number else {})


def given(*groups: Any) -> dict[str, Any]:
    """The options of these groups that the user gave."""
    options = {name: value for group in groups for name, value in asdict(group).items()}
    return {name: each for name, each in options.items() if each is not None and each is not False}


def command_line(command: str, file: str | list[str], *groups: Any, **options: Any) -> str:
    """The command with these options, as it would be typed."""
    words = ["bayesgarch", command, *([file] if isinstance(file, str) else file)]
    for name, value in (given(*groups) | options).items():
        flag = f"--{name.replace('_', '-')}"
        for each in value if isinstance(value, list) else [value]:
            if each is not None and each is not False:
                words += [flag] if each is True else [flag, str(each)]
    return shlex.join(words)


def chosen_options(model: str | None, origin: Mapping[str, Any]) -> dict[str, Any]:
    """The options that name the model of a sample, and any columns that auto found."""
    return {"model": origin.get("chosen") or model or USUAL_MODEL, **origin.get("found", {})}


def refuse(options: Mapping[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply {reason}. Remove it.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass argument as options of their own."""
    flat: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def run(**options: Any) -> None:
        for name, group in groups.items():
            options[name] = group(**{key: options.pop(key) for key in group.__dataclass_fields__})
        command(**options)

    by_keyword = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in flat]
    run.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def _parsed(text: str) -> Any:
    """A value as TOML spells it, or else the text itself."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return {"true": True, "false": False, "none": None}.get(text.lower(), text)
    return value if isinstance(value, str | int | float | list | dict) else text
