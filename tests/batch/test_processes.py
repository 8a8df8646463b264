"""One local worker process, with calls that need none of the package's slow imports."""

import _thread
import os
import signal
import sys
import threading
import time
from types import SimpleNamespace

import psutil
import pytest

from bayesgarch.batch import workers
from bayesgarch.batch.process import WorkerProcess
from bayesgarch.batch.tasks import Result


@pytest.fixture
def process():
    yield (started := WorkerProcess())
    started.stop()


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(workers, "_NEEDED_BY_WORKERS", ())
    yield (started := workers.Processes(1, 1, []))
    started.close()


def task(model=None):
    return SimpleNamespace(name="A", model=model)


def test_a_worker_has_one_thread_for_every_blas(process):
    found = process.call(lambda: dict(os.environ)).result()
    for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        assert found[f"{name}_THREADS"] == "1"


def test_messages_larger_than_a_pipe_and_errors_come_through(process):
    content = bytes(range(256)) * 20_000
    assert process.call(lambda each: each[::-1], content).result() == content[::-1]
    with pytest.raises(ZeroDivisionError):
        process.call(divmod, 1, 0).result()
    assert process.call(divmod, 7, 2).result() == (3, 1)


def test_what_python_prints_as_it_starts_is_no_message(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    process = WorkerProcess()
    assert process.call(abs, -2).result() == 2
    process.stop()


def test_a_worker_is_stopped_with_neither_psutil_nor_pgrep(process, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "psutil", None)
    process.call(time.sleep, 10_000)
    process.stop()
    assert not psutil.pid_exists(process.pid)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_death_is_seen_though_a_child_of_the_worker_holds_its_pipe(pool, tmp_path, monkeypatch):
    release = tmp_path / "release"

    def fork_and_die(*_):
        if os.fork() == 0:
            deadline = time.monotonic() + 1000
            while not release.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
        os._exit(1)

    monkeypatch.setattr(workers, "_perform", fork_and_die)
    pool.submit(task())
    try:
        assert pool.collect()[1] is None
    finally:
        release.touch()


def test_a_worker_that_died_while_idle_costs_no_task(pool, monkeypatch):
    monkeypatch.setattr(workers, "_perform", lambda *_: os.getpid())
    pool.submit(task())
    first = psutil.Process(pool.collect()[1])
    first.kill()
    first.wait()
    pool.submit(task())
    assert pool.collect()[1] not in (None, first.pid)


def test_a_model_that_a_worker_cannot_unpack_fails_with_the_cause(pool):
    class Unpackable:
        def __reduce__(self):
            return __import__, ("only_on_the_client",)

    pool.submit(task(Unpackable()))
    reason = "ModuleNotFoundError: No module named 'only_on_the_client'"
    assert pool.collect()[1] == Result("A", "failed", reason=reason)


def test_ctrl_c_stops_the_wait_for_a_worker_though_it_wakes_no_lock(pool, monkeypatch):
    """As on Windows, where a signal is only noted, and seen when the wait is over."""
    monkeypatch.setattr(workers, "_perform", lambda *_: time.sleep(10_000))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    pool.submit(task())
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, _thread.interrupt_main).start()
            pool.collect()
    finally:
        signal.signal(signal.SIGINT, earlier)
