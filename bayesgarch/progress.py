"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


@contextmanager
def progress_bar(
    text: str, total: int, show: bool | None
) -> Iterator[Callable[[int], None] | None]:
    """Gives a function that takes the count done so far, or None when no bar is wanted.

    By default a bar is shown only where someone is watching: in a terminal or a notebook.
    """
    console = Console(stderr=True)
    if show is False or (show is None and not console.is_terminal and not console.is_jupyter):
        yield None
        return
    columns = TextColumn(text, markup=False), BarColumn(), MofNCompleteColumn()
    transient = console.is_terminal or console.is_jupyter
    with Progress(
        *columns, TimeRemainingColumn(), console=console, transient=transient, redirect_stdout=False
    ) as bar:
        task = bar.add_task(text, total=total)
        yield lambda done: bar.update(task, completed=done)
        if not transient:
            bar.update(task, completed=total)
