"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import re
import sys
from typing import Any

import typer

from bayesgarch import __version__
from bayesgarch.cli import (
    backtests,
    inspecting,
    many_assets,
    measures,
    models,
    portfolios,
    risk_and_fit,
    trades,
)
from bayesgarch.cli.options import with_groups
from bayesgarch.cli.output import BAD_INPUT, complain
from bayesgarch.modelling.registry import added, resolve
from bayesgarch.support.errors import InputError
from bayesgarch.support.interrupts import interruptible

_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    help="Bayesian volatility models for value at risk (VaR) and expected shortfall (ES).\n\n"
    "Start with: bayesgarch risk FILE",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: tuple[Any, ...] = (
    risk_and_fit.risk,
    risk_and_fit.fit,
    inspecting.inspect,
    backtests.backtest,
    backtests.compare,
    backtests.assess,
    models.simulate,
    models.models,
    many_assets.batch,
    portfolios.portfolio,
    measures.measures,
    trades.trades,
    *map(resolve, added("COMMANDS").values()),
)
for _command in _COMMANDS:
    app.command()(with_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayesgarch {__version__}")
        raise typer.Exit


@app.callback()
def _(
    version: bool = typer.Option(
        False, "--version", help="Print the version.", callback=_print_version, is_eager=True
    ),
) -> None:
    pass


def _refuse_endless_numbers(arguments: list[str]) -> None:
    """No option has a use for one that a float cannot hold, and Python will not even read some."""
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if found := re.fullmatch(r"(.*=)?[-+]?0*([1-9]\d{309,})", argument):
            option = argument.partition("=")[0] if argument.startswith("--") else before
            if option.startswith("--"):
                raise InputError(
                    f"The value of {option[:40]} has {len(found[2]):,} digits, which is too large "
                    "for any use. Give a smaller number."
                )


def main(arguments: list[str] | None = None) -> None:
    # Python's last collections, through all that PyMC imports, take most of a second.
    atexit.register(gc.freeze)
    # Imports make objects that all stay, and the usual threshold would go through them many times.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        _refuse_endless_numbers(sys.argv[1:] if arguments is None else arguments)
        with interruptible():
            app(arguments, prog_name="bayesgarch")
    except InputError as error:
        complain(f"Error: {error}")
        sys.exit(BAD_INPUT)
