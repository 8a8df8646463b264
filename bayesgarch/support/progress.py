"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from bayesgarch.support.interrupts import interruptible


@contextmanager
def progress_bar(
    text: str, total: int, show: bool | None
) -> Iterator[Callable[[int], None] | None]:
    """Gives a function that takes the count done so far, or None when no bar is wanted.

    By default a bar is shown only where someone is watching: in a terminal or a notebook. Shown
    or not, the work within is long, and so Ctrl-C must stop it.
    """
    console = Console(stderr=True)
    # In a notebook, rich draws through ipywidgets.
    watched = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    if not (watched if show is None else show):
        with interruptible():
            yield None
        return
    columns = TextColumn(text, markup=False), BarColumn(), MofNCompleteColumn()
    bar = Progress(
        *columns, TimeRemainingColumn(), console=console, transient=watched, redirect_stdout=False
    )
    with interruptible(), bar:
        task = bar.add_task(text, total=total)
        yield lambda done: bar.update(task, completed=done)
        if not watched:
            bar.update(task, completed=total)
