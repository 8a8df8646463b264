"""A worker process on this machine: the client's handle on it, and the loop that it runs.

The two talk through a pair of pipes, and each end of a pipe belongs to one process alone. So when
either dies, even halfway through a message, the other reads the end of the file. Process pools
keep both ends open in the client, and then wait for the rest of the message for ever.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import IO, Any

import cloudpickle

from bayesgarch.support.errors import InputError

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
# The client stops its workers on Ctrl-C. Unlike multiprocessing, this runs no script of the user's.
_PROGRAM = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
modules, *sys.path[:] = sys.argv[1:]
from bayesgarch.batch.process import serve
serve(modules.split())
"""
# What comes before this line was printed while Python started.
_GREETING = b"bayesgarch worker\n"


class WorkerProcess:
    """Starts at once, imports `modules`, and then makes one call at a time."""

    def __init__(self, modules: tuple[str, ...] = ()) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, " ".join(modules), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if sys.__stderr__ else subprocess.DEVNULL,
                env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
            )
        except OSError as error:
            raise InputError(
                f"Cannot start a worker: {error.strerror}. Use fewer workers; 1 starts no process."
            ) from None
        self.pid = self._process.pid
        self._calls: SimpleQueue[tuple[bytes, Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._converse, daemon=True).start()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """If the process dies first, the future is never done: watch `is_alive` too."""
        answer: Future[Any] = Future()
        self._calls.put((cloudpickle.dumps((function, arguments)), answer))
        return answer

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        self._calls.put(None)
        self._process.kill()
        self._process.wait()

    def _converse(self) -> None:
        """In a thread, since either pipe may block."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            with suppress(OSError, EOFError), requests, replies:
                while (line := replies.readline()) and not line.endswith(_GREETING):
                    pass
                while call := self._calls.get():
                    _send(requests, call[0])
                    _settle(call[1], _receive(replies))
        finally:
            self._process.kill()


def serve(modules: list[str]) -> None:
    """The worker's side. It ends when the client does, even in the middle of a call."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a model prints or reads must not get among the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    calls: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(_receive(requests))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    try:
        replies.write(_GREETING)
        replies.flush()
        _import_for_good(modules)
        while True:
            _send(replies, _answer(calls.get()))
    except BrokenPipeError:
        pass  # the client is gone
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # an ordinary exit would wait for any thread that a model has left running


def _import_for_good(modules: list[str]) -> None:
    """What is imported stays, so the collector is spared from ever going through it."""
    gc.disable()
    for name in modules:
        import_module(name)
    gc.freeze()
    gc.enable()


def _answer(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        return cloudpickle.dumps((function(*arguments), None))
    except Exception as error:
        return cloudpickle.dumps((None, error))
    finally:
        sys.stdout.flush()


def _settle(answer: Future[Any], reply: bytes) -> None:
    try:
        value, error = pickle.loads(reply)
    except Exception as unreadable:
        value, error = None, unreadable
    if error is None:
        answer.set_result(value)
    else:
        answer.set_exception(error)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    return _exactly(pipe, int.from_bytes(_exactly(pipe, 8)))


def _exactly(pipe: IO[bytes], size: int) -> bytes:
    if len(content := pipe.read(size)) < size:
        raise EOFError
    return content
