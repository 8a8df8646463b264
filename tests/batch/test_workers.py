"""Real processes and a real Dask cluster, on loopback only, some of them killed on the way."""

import json
import os
import pickle
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing import connection
from threading import Event, Thread
from types import SimpleNamespace
from unittest.mock import Mock

import loky
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

import bayesgarch as bg
from bayesgarch.batch import workers
from bayesgarch.data.sample import Sample

pytestmark = [pytest.mark.xdist_group("workers"), pytest.mark.usefixtures("usual_draws")]
needs_two_cores = pytest.mark.skipif(loky.cpu_count() < 2, reason="needs two cores")

OPTIONS = {"seed": 7, "paths": 5000}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ASSETS = 6
# A script with no guard for __main__, which notes each time that it is run.
SCRIPT = f"""
import bayesgarch as bg
open("started", "a").write("x")
bg.fit_many("garch", "book.csv", out="out", workers=2, **{OPTIONS})
"""
FATAL_JOB = """
import os, sys, types

def perform(task, cores):
    if task.name == "fatal":
        with open("deaths", "a") as deaths:
            deaths.write("x")
        os._exit(1)
    from bayesgarch.batch.tasks import AssetResult
    return AssetResult(task.name, "ok")

sys.modules["bayesgarch.batch.job"] = types.SimpleNamespace(perform=perform)
"""
UNDATED = Sample(pd.DataFrame({"returns": [0.0, 1.0]}))


@pytest.fixture(scope="module")
def book(make_returns, tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "book.csv"
    make_returns(ASSETS, 1000).to_csv(path)
    return path


@pytest.fixture(scope="module")
def expected(book, tmp_path_factory):
    out = tmp_path_factory.mktemp("one_worker")
    bg.fit_many("garch", book, out=out, workers=1, **OPTIONS)
    return out


def assert_same_numbers(out, expected):
    for name in ("summary.csv", "parameters.csv"):
        ours, theirs = (
            pd.read_csv(folder / name, dtype=str).drop(
                columns=["action", "seconds", "sample_seconds"], errors="ignore"
            )
            for folder in (out, expected)
        )
        assert_frame_equal(ours, theirs)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def started(*arguments, **options):
    process = subprocess.Popen([sys.executable, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def once_a_fit_is_saved(out, action):
    thread = Thread(
        target=lambda: (wait_until(lambda: any(out.glob("*.nc"))), action()), daemon=True
    )
    thread.start()
    yield
    thread.join()


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def pids(monkeypatch):
    """Those of the local workers, as they are started."""
    found, start = [], loky.backend.process.LokyProcess.start

    def noted(process):
        start(process)
        found.append(process.pid)

    monkeypatch.setattr(loky.backend.process.LokyProcess, "start", noted)
    return found


@pytest.mark.slow
@needs_two_cores
@pytest.mark.parametrize("lifeline_lags", [False, True])
def test_two_workers_give_the_numbers_of_one_though_one_dies_halfway_through_a_result(
    book, expected, tmp_path, pids, monkeypatch, lifeline_lags
):
    mark = tmp_path / "died"
    if lifeline_lags:
        monkeypatch.setattr(workers.Slot, "is_dead", lambda _: False)

    def perform(packed, cores):
        from bayesgarch.batch import job

        def send_half(pipe, message):
            """A long message follows its length in a write of its own."""
            send(pipe, message if len(message) == 4 else message[: len(message) // 2])
            if len(message) > 4:
                psutil.Process().kill()

        if (task := pickle.loads(packed)).name == "S1" and not mark.exists():
            mark.touch()
            send, connection.Connection._send = connection.Connection._send, send_half
        print("What a worker prints is no part of its result.")
        return job.perform(task, cores)

    monkeypatch.setattr(workers, "perform_packed", perform)
    bg.fit_many("garch", book, out=tmp_path, workers=2, **OPTIONS)
    assert mark.exists()
    assert len(pids) in (2, 3)  # no new one is needed if the other is idle by then
    assert not any(map(psutil.pid_exists, pids))
    assert_same_numbers(tmp_path, expected)


@pytest.mark.slow
@needs_two_cores
def test_after_the_client_is_killed_a_rerun_does_the_rest_and_no_more(book, expected):
    out = book.with_name("out")
    book.with_name("script.py").write_text(SCRIPT)
    with started("script.py", cwd=book.parent, stderr=subprocess.DEVNULL) as client:
        wait_until(lambda: len(list(out.glob("*.nc"))) >= 2 or client.poll() is not None)
        children = psutil.Process(client.pid).children(recursive=True)
    wait_until(lambda: all(map(is_gone, children)))
    assert book.with_name("started").read_text() == "x"
    finished = {path.stem for path in out.glob("records/*.json")}
    written = {path: path.stat().st_mtime_ns for path in out.glob("*.nc")}
    assert 2 <= len(finished) < ASSETS

    summary = bg.fit_many("garch", book, out=out, workers=1, **OPTIONS).summary()
    assert set(summary.query("action == 'skipped'")["asset"]) == finished
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert_same_numbers(out, expected)


def test_an_asset_that_kills_every_worker_fails_alone(returns, monkeypatch):
    class Fragile(workers.ThisProcess):
        def collect(self):
            return (
                (self._waiting.pop(), None) if self._waiting[0].name == "S1" else super().collect()
            )

    monkeypatch.setattr(workers, "ThisProcess", Fragile)
    with pytest.warns(bg.FitWarning, match="worker died"):
        batch = bg.fit_many("garch", returns, job="fit", method="mle", workers=1)
    assert list(batch.summary()["status"]) == ["ok", "failed", "ok"]


@pytest.mark.filterwarnings("ignore:There are only")
@pytest.mark.parametrize(
    ("asked", "assets", "expected"),
    [(None, 100, (8, 1)), (None, 3, (3, 2)), (2, 9, (2, 4)), (20, 99, (8, 1))],
)
def test_workers_times_chains_stay_within_the_cores(asked, assets, expected, monkeypatch):
    monkeypatch.setattr(workers, "cpu_count", lambda: 8)
    monkeypatch.setattr(workers, "Slot", Mock())
    with workers.reserved_workers(asked, None) as workers_for:
        pool = workers_for(assets)
    assert (pool._size, pool._cores) == expected


@needs_two_cores
def test_a_mistake_in_the_call_leaves_no_worker_behind(returns, pids):
    with pytest.raises(bg.InputError, match="Unknown asset"):
        bg.fit_many("garch", returns, assets=["absent"])
    assert len(pids) == 1
    assert not psutil.pid_exists(pids[0])


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    pytest.importorskip("distributed")
    file = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
    command = ("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    with started(*command, cwd=file.parent) as process:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        process.address = json.loads(file.read_text())["address"]
        yield process


@pytest.mark.slow
def test_a_scheduler_without_workers_is_an_error(scheduler, returns, monkeypatch):
    monkeypatch.setattr("bayesgarch.batch.cluster.SECONDS_WITHOUT_WORKERS", 0)
    with pytest.raises(bg.InputError, match="dask worker ADDRESS"):
        bg.fit_many("garch", returns, scheduler=scheduler.address)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_and_outlives_a_worker(
    run, scheduler, book, expected, tmp_path
):
    from distributed import Client

    command = ("-m", "dask", "worker", scheduler.address, *LOOPBACK, "--no-nanny", "--nthreads", 2)
    (home := tmp_path / "worker").mkdir()
    environment = os.environ | {"TMPDIR": str(home)}
    with ExitStack() as stack:
        pair = [stack.enter_context(started(*command, cwd=home, env=environment)) for _ in range(2)]
        client = stack.enter_context(Client(scheduler.address, set_as_default=False))
        client.wait_for_workers(2, timeout=300)
        sockets = [c for p in (scheduler, *pair) for c in psutil.Process(p.pid).net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}

        flags = [text for name, value in OPTIONS.items() for text in (f"--{name}", value)]
        flags += ["--model", "garch", "--scheduler", scheduler.address]
        run("batch", book, *flags, "--out", tmp_path / "whole")
        assert_same_numbers(tmp_path / "whole", expected)

        with once_a_fit_is_saved(tmp_path / "hurt", pair[0].kill):
            bg.fit_many("garch", book, out=tmp_path / "hurt", scheduler=client, **OPTIONS)
        assert len(client.nthreads()) == 1
        assert_same_numbers(tmp_path / "hurt", expected)


@pytest.mark.slow
def test_a_task_that_kills_its_dask_worker_takes_down_three_and_no_other_task(scheduler, tmp_path):
    from bayesgarch.batch.cluster import Cluster
    from bayesgarch.batch.running import Run

    # The workers run a stand-in for the job, so that each starts in a moment.
    (tmp_path / "preload.py").write_text(FATAL_JOB)
    command = ("-m", "dask", "worker", scheduler.address, *LOOPBACK, "--nthreads", 1)
    names = ["fatal", "behind it", "last"]
    run, model = Run(None, None, None, None, False, {}), bg.GARCH()
    run._tasks = lambda _: (
        SimpleNamespace(name=name, sample=UNDATED, model=model) for name in names
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    is_done = Event()

    def keep_a_worker():
        """In place of Dask's nanny, which gives up if a worker dies in its first moments."""
        options = "--no-nanny", "--preload", "preload.py"
        while not is_done.is_set():
            with started(*command, *options, cwd=tmp_path, env=environment) as worker:
                wait_until(lambda: is_done.is_set() or worker.poll() is not None)
                worker.terminate()
                worker.wait()

    (keeper := Thread(target=keep_a_worker, daemon=True)).start()
    try:
        with closing(Cluster(scheduler.address)) as cluster:
            run.complete([], cluster)
    finally:
        is_done.set()
        keeper.join()
    assert (tmp_path / "deaths").read_text() == "xxx"
    assert [run.results[name].status for name in names] == ["failed", "ok", "ok"]
    assert "worker died" in run.results["fatal"].reason


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(run, book, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("bayesgarch.batch.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:  # bound, so that nothing else takes the port, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        _, err = run("batch", book, "--scheduler", address, "--out", tmp_path / "out", status=2)
    assert f"Cannot reach a Dask scheduler at {address}" in err
    assert not (tmp_path / "out").exists()
