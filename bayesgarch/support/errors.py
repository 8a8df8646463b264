"""The errors and warnings that the package raises on purpose, and the checks that all share."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import TypeGuard

# Scripts may look for these words, so they stay as they are.
_FAULT = "cannot be trusted:"


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the cure."""


class DataWarning(UserWarning):
    """The data can be used, but something in them may distort the result."""


class FitWarning(UserWarning):
    """A fit or a forecast came out, but should not be trusted without a look."""


def warn(messages: Iterable[str], category: type[Warning]) -> None:
    """Issue each message at the line of the user's code that led to it."""
    for message in messages:
        warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def fault(subject: str, cause: str) -> str:
    """The warning for a figure that must not be used."""
    return f"{subject} {_FAULT} {cause}"


def faults(messages: Iterable[str]) -> list[str]:
    """Those of the warnings which say that a figure must not be used."""
    return [each for each in messages if _FAULT in each]


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gives a list that, after the block, holds the package's warnings from within it."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    ours = (DataWarning, FitWarning)
    messages += [str(each.message) for each in caught or [] if issubclass(each.category, ours)]


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one as a hint."""
    names = [str(choice) for choice in choices]
    folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def is_number(value: object) -> TypeGuard[float]:
    """Python counts True as a number, but no user means it as one."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: object, least: int, most: int) -> int:
    """`value` as a whole number within the stated limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """The type must match too, so that 1 does not pass for True."""
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise unknown(option, value, choices)


def check_level(level: object) -> float:
    if is_number(level) and 0.5 <= level < 1:
        return float(level)
    hint = ""
    if is_number(level) and (0 < level < 0.5 or 50 <= level < 100):
        hint = f" Did you mean {1 - level if level < 1 else level / 100:g}?"
    raise InputError(f"A level is a confidence from 0.5 to under 1, not {level!r}.{hint}")
