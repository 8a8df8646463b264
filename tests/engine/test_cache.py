import os
import subprocess
import sys

import pytest

from bayesgarch.engine import cache, machine

SOURCE = "define i64 @answer() {{ ret i64 {} }}"
# Loads twenty modules, and prints their answers' sum and how many it had to compile.
PROGRAM = f"""
import ctypes
from unittest import mock
from bayesgarch.engine import machine

with mock.patch.object(machine, "_compile", wraps=machine._compile) as compiled:
    addresses = [machine.function_address({SOURCE!r}.format(i), "answer") for i in range(20)]
print(sum(ctypes.CFUNCTYPE(ctypes.c_int64)(each)() for each in addresses), compiled.call_count)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "bayesgarch"


@pytest.mark.slow
def test_code_outlives_two_processes_that_write_it_at_once(folder):
    command = [sys.executable, "-c", PROGRAM]
    writers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    assert [writer.communicate()[0].split()[0] for writer in writers] == [b"190", b"190"]
    assert subprocess.check_output(command).split() == [b"190", b"0"]
    assert len(list(folder.iterdir())) == 20
    assert not any(path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])


def test_another_processor_or_compiler_gets_code_of_its_own(folder, monkeypatch):
    machine._load(SOURCE.format(1))
    machine._load(SOURCE.format(1))
    monkeypatch.setattr(machine.llvmlite, "__version__", "0.0")
    machine._load(SOURCE.format(1))
    monkeypatch.setattr(machine, "_processor", lambda: {"cpu": "", "features": ""})
    machine._load(SOURCE.format(1))
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:-1], lambda old: old + b"!"])
def test_a_damaged_entry_is_rebuilt(folder, damage):
    cache.cached("key", lambda: b"first")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.cached("key", lambda: b"second") == b"second"
    assert cache.cached("key", lambda: b"third") == b"second"


def test_a_folder_that_others_can_write_to_is_not_trusted(folder):
    cache.cached("key", lambda: b"stored")
    folder.chmod(0o777)
    assert cache.cached("key", lambda: b"fresh") == b"fresh"


def test_a_cache_that_cannot_be_written_is_done_without(folder):
    cache.cached("key", lambda: b"first")
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert cache.cached("key", lambda: b"second") == b"second"
    folder.rename(folder.with_name("moved"))
    folder.write_text("a file in the folder's place")
    assert cache.cached("key", lambda: b"third") == b"third"


def test_the_entries_longest_unused_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_ENTRIES", 4)
    for key in "abcd":
        cache.cached(key, key.encode)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    cache.cached("a", pytest.fail)
    cache.cached("e", lambda: b"e")
    assert len(list(folder.iterdir())) == 3
    assert cache.cached("a", pytest.fail) == b"a"
