"""Ctrl-C stops a job, wherever it lands."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interruptible() -> Iterator[None]:
    """Python drops a KeyboardInterrupt in a finaliser or a callback from C. Here it is raised anew.

    LLVM's objects all have finalisers, so a job that compiles spends much of its time in them.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = sys.unraisablehook

    def on_dropped(dropped: Any) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and issubclass(dropped.exc_type, KeyboardInterrupt):
            # A new signal would be handled within this hook, and be dropped in its turn.
            sys.setprofile(_interrupt_next_call)
        else:
            earlier(dropped)

    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        sys.unraisablehook = earlier


def _interrupt_next_call(frame: FrameType, event: str, argument: Any) -> None:
    if event in ("call", "c_call"):
        sys.setprofile(None)
        raise KeyboardInterrupt
