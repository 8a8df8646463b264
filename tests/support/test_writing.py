"""Writes that are killed, or that meet one another."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bayesgarch.support import writing
from bayesgarch.support.writing import write_atomically


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_the_next_write_removes_the_draft_of_a_killed_one_and_nothing_else(tmp_path):
    mine = {".0123456789abcdef.tmp", ".bayesgarch-notes.tmp"}
    for name in mine:
        (tmp_path / name).touch()
    code = (
        "import os, sys; from bayesgarch.support.writing import write_atomically\n"
        "os.fsync = lambda _: os._exit(9)\n"
        "write_atomically(sys.argv[1], b'half a fit')"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "monday.nc"]).returncode == 9
    assert len(names(tmp_path) - mine) == 1
    write_atomically(tmp_path / "tuesday.nc", b"a fit")
    assert names(tmp_path) == {*mine, "tuesday.nc"}


def test_the_draft_of_a_write_in_progress_is_left_alone(tmp_path, monkeypatch):
    seen = []

    def meanwhile(_):
        writing.remove_abandoned_drafts(tmp_path)
        seen.append(len(names(tmp_path)))

    monkeypatch.setattr(os, "fsync", meanwhile)
    write_atomically(tmp_path / "a", b"content")
    assert seen == [1]


def test_a_write_starts_again_if_its_draft_is_taken_before_the_rename(tmp_path, monkeypatch):
    rename = Path.replace

    def late(draft, target):
        monkeypatch.undo()
        writing.remove_abandoned_drafts(tmp_path)
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", late)
    write_atomically(tmp_path / "a", b"content")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"content"]


@pytest.mark.parametrize("name", ["x" * 300, "nul\0", "absent/file", "."])
def test_an_impossible_name_is_an_input_error(name, tmp_path):
    with pytest.raises(ValueError, match="Cannot write"):
        write_atomically(f"{tmp_path}/{name}", b"content")
    assert not names(tmp_path)
