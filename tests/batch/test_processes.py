"""One local worker process, with calls that need none of the package's slow imports."""

import _thread
import os
import signal
import threading
import time
from contextlib import closing
from multiprocessing import connection
from types import SimpleNamespace

import psutil
import pytest

from bayesgarch.batch import workers
from bayesgarch.support.errors import InputError


@pytest.fixture(autouse=True)
def no_imports(monkeypatch):
    monkeypatch.setattr(workers, "_NEEDED_BY_WORKERS", ())


@pytest.fixture
def call():
    with closing(workers.Slot()) as slot:
        yield slot.executor.submit


@pytest.fixture
def pool():
    with closing(workers.Processes(1, 1, [])) as started:
        yield started


def task(model=None):
    return SimpleNamespace(name="A", model=model)


def test_a_worker_has_one_thread_for_every_blas(call):
    found = call(lambda: dict(os.environ)).result()
    for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        assert found[f"{name}_THREADS"] == "1"


def test_messages_larger_than_a_pipe_and_errors_come_through(call):
    content = bytes(range(256)) * 20_000
    assert call(lambda each: each[::-1], content).result() == content[::-1]
    with pytest.raises(ZeroDivisionError):
        call(divmod, 1, 0).result()
    assert call(divmod, 7, 2).result() == (3, 1)


def test_what_python_prints_as_it_starts_is_no_message(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(workers.Slot()) as slot:
        assert slot.executor.submit(abs, -2).result() == 2


def test_what_a_worker_prints_is_kept_out_of_the_results(capfd):
    with closing(workers.Slot()) as slot:
        slot.executor.submit(lambda: print("aside")).result()
    assert tuple(capfd.readouterr()) == ("", "aside\n")


def test_no_file_in_the_working_folder_stands_in_for_a_library(tmp_path, monkeypatch):
    (tmp_path / "cloudpickle.py").write_text("raise ImportError")
    monkeypatch.chdir(tmp_path)
    with closing(workers.Slot()) as slot:
        assert slot.executor.submit(abs, -2).result() == 2


def test_a_busy_worker_is_stopped_without_pgrep(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with closing(workers.Slot()) as slot:
        pid = slot.executor.submit(os.getpid).result()
        slot.executor.submit(time.sleep, 10_000)
        slot.executor.submit(len, bytes(5_000_000))  # more than a pipe holds, and never read
    assert not psutil.pid_exists(pid)


@pytest.mark.slow
def test_a_worker_that_grows_is_not_replaced(call):
    pid = call(os.getpid).result()
    call(lambda: (setattr(os, "held", b"x" * 400_000_000), time.sleep(1.1))).result()
    assert call(os.getpid).result() == pid


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_death_is_seen_though_a_child_of_the_worker_holds_its_pipe(pool, tmp_path, monkeypatch):
    release = tmp_path / "release"

    def fork_and_die(*_):
        if os.fork() == 0:
            deadline = time.monotonic() + 1000
            while not release.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
        os._exit(1)

    monkeypatch.setattr(workers, "perform_packed", fork_and_die)
    pool.submit(task())
    try:
        assert pool.collect()[1] is None
    finally:
        release.touch()


@pytest.mark.skipif(os.name != "posix", reason="patches the pipes of POSIX")
def test_a_death_halfway_through_a_result_is_seen(pool, monkeypatch):
    def die_in_mid_message(*_):
        def send_half(pipe, message):
            os.write(pipe.fileno(), message[: len(message) // 2])
            os._exit(1)

        connection.Connection._send = send_half

    monkeypatch.setattr(workers, "perform_packed", die_in_mid_message)
    pool.submit(task())
    assert pool.collect()[1] is None


def test_a_worker_that_died_while_idle_costs_no_task(pool, monkeypatch):
    monkeypatch.setattr(workers, "perform_packed", lambda *_: os.getpid())
    pool.submit(task())
    first = psutil.Process(pool.collect()[1])
    first.kill()
    first.wait()
    pool.submit(task())
    assert pool.collect()[1] not in (None, first.pid)


def test_a_model_that_cannot_be_packed_is_refused(pool):
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        pool.submit(task(threading.Lock()))


@pytest.mark.slow
def test_a_model_that_a_worker_cannot_unpack_fails_with_the_cause(pool):
    class Unpackable:
        def __reduce__(self):
            return __import__, ("only_on_the_client",)

    pool.submit(task(Unpackable()))
    reason = "ModuleNotFoundError: No module named 'only_on_the_client'"
    result = pool.collect()[1]
    assert (result.asset, result.status, result.reason) == ("A", "failed", reason)


def test_ctrl_c_stops_the_wait_for_a_worker_though_it_wakes_no_lock(pool, monkeypatch):
    """As on Windows, where a signal is only noted, and seen when the wait is over."""
    monkeypatch.setattr(workers, "perform_packed", lambda *_: time.sleep(10_000))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    pool.submit(task())
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, _thread.interrupt_main).start()
            pool.collect()
    finally:
        signal.signal(signal.SIGINT, earlier)
