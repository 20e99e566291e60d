import errno
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from jaxrail.xla import compiling, store

SALT = time.time_ns() % 2**30  # keeps it out of JAX's own cache, from which no program can be stored


@compiling.for_tables
def doubled(numbers):
    return 2 * (numbers + SALT - SALT)


def traces(folder, size=3):
    """Whether a new process would have to trace the function."""
    with compiling.keeping_programs(store.Store(folder)), mock.patch.object(compiling, "tracing_for") as tracing:
        assert doubled(np.arange(size, dtype=np.int32)).tolist() == list(range(0, 2 * size, 2))
    return tracing.called


def test_a_stored_program_serves_its_own_shapes_and_source_alone(tmp_path, monkeypatch):
    assert [traces(tmp_path), traces(tmp_path), traces(tmp_path, 4), traces(tmp_path)] == [True, False, True, False]
    monkeypatch.setattr(store, "_environment", lambda: "another release")
    assert traces(tmp_path)


@pytest.mark.parametrize("damage", [lambda content: content[:-9], lambda content: b"", lambda content: content[::-1]])
def test_a_damaged_program_is_rebuilt(tmp_path, damage):
    traces(tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [traces(tmp_path), traces(tmp_path)] == [True, False]


@pytest.mark.parametrize("opening", ["folder", "file", "owner", "link"])
def test_a_program_that_another_user_could_have_written_is_not_loaded(tmp_path, monkeypatch, opening):
    traces(folder := tmp_path / "programs")
    (path,) = folder.iterdir()
    if opening == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
    elif opening == "link":
        path.symlink_to(path.rename(tmp_path / "elsewhere"))
    else:
        (folder if opening == "folder" else path).chmod(0o777)
    with mock.patch.object(store.pickle, "loads") as loads:
        assert traces(folder)
    assert not loads.called


def test_the_store_is_bounded_and_may_be_out_of_reach(tmp_path, monkeypatch):
    traces(tmp_path)
    (old,) = tmp_path.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(store, "_MOST_BYTES", 1.5 * old.stat().st_size)
    traces(tmp_path, 4)
    (new,) = tmp_path.iterdir()
    assert new != old
    assert traces(new / "no folder")


def test_trimming_leaves_other_files_alone(tmp_path, monkeypatch):
    for name in ("notes.txt", "mine.program"):
        (tmp_path / name).write_text("not ours")
        os.utime(tmp_path / name, (0, 0))
    (tmp_path / f"{'a' * 64}.program.x1y2").write_text("the draft of a killed process")
    monkeypatch.setattr(store, "_MOST_BYTES", 0)
    traces(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.program", "notes.txt"]


def test_a_failed_write_leaves_no_draft(tmp_path):
    with mock.patch("os.replace", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        assert traces(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_source_file_that_changed_after_the_start_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_SOURCES", [Path(sys.executable)])
    assert not store.source_has_changed()
    (tmp_path / "new.py").touch()
    monkeypatch.setattr(store, "_SOURCES", [Path(sys.executable), tmp_path / "new.py"])
    assert store.source_has_changed()


@pytest.mark.slow
@pytest.mark.parametrize(("given", "used"), [("shared", "shared/jaxrail-programs"), ("none://bucket/jax", "home")])
def test_the_store_has_a_local_folder_of_its_own(tmp_path, given, used):
    command = [sys.executable, "-m", "jaxrail", "solve", "wang-2", "--method", "random", "--generations", "1"]
    settings = {"JAX_COMPILATION_CACHE_DIR": given, "XDG_CACHE_HOME": str(tmp_path / "home")}
    subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True, check=True)
    assert [path.name for path in tmp_path.iterdir()] == [used.split("/")[0]]
    assert list((tmp_path / used).rglob("*.program"))


@pytest.mark.slow
def test_a_second_command_traces_nothing_and_check_needs_no_jax(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "jaxrail", *arguments]
        settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_LOG_COMPILES": "1"}
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, check=True
        )

    first, again = (run("solve", "wang-2", "--method", "random", "--generations", "2", "--out", "r.json") for _ in "12")
    assert ("advance_sharded" in first.stderr, "advance_sharded" in again.stderr) == (True, False)
    assert first.stdout.splitlines()[:4] == again.stdout.splitlines()[:4]
    assert " jax\n" in again.stderr
    assert " jax\n" not in run("check", "wang-2", "r.json").stderr
