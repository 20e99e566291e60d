import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import jaxrail

STORED = Path(__file__).parents[1] / "stored" / "format-1" / "lines"


@pytest.fixture
def result():
    return jaxrail.load_result(STORED / "instance.json", STORED / "auto" / "result.json")


def test_an_open_file_is_written_through(result, tmp_path):
    result.save_csv(tmp_path / "plain.csv")
    with open(tmp_path / "log", "ab", buffering=0) as log:
        log.write(b"before\n")
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        result.save_csv(tmp_path / "link")
        log.write(b"after\n")
    assert (tmp_path / "log").read_bytes() == b"before\n" + (tmp_path / "plain.csv").read_bytes() + b"after\n"


def test_a_pipe_gets_a_whole_archive(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.xlsx")
    reader = threading.Thread(target=lambda: (tmp_path / "copy.xlsx").write_bytes(pipe.read_bytes()))
    reader.start()
    jaxrail.save("ore-line", pipe)
    reader.join()
    assert jaxrail.load(tmp_path / "copy.xlsx").size == jaxrail.load("ore-line").size


@pytest.mark.parametrize(("target", "file"), [("i.json", "i.json"), ("tables", "tables/trains.csv")])
def test_overwriting_keeps_the_mode_and_follows_a_link(tmp_path, target, file):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o600)
    jaxrail.save("ore-line-large", tmp_path / target)
    (tmp_path / file).unlink()
    (tmp_path / file).symlink_to(real)
    jaxrail.save("ore-line", tmp_path / target)
    assert ((tmp_path / file).is_symlink(), stat.S_IMODE(real.stat().st_mode)) == (True, 0o600)
    assert "stop_cost" in real.read_text()
    assert not list(tmp_path.rglob("*.part"))


@pytest.mark.parametrize(
    "others", [{}, {"settings.csv": "setting,value\ntheme,dark"}, {"settings.csv": "setting,value\nproblem,grain"}]
)
def test_a_folder_that_holds_no_such_instance_keeps_its_files(cli, others):
    files = {"trains.csv": "train,Valley/1\nCoal,9"} | others
    for name, text in files.items():
        Path(name).write_text(text)
    assert "which is no part of a dispatch instance" in cli("convert", "ore-line", ".").err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


@pytest.mark.parametrize("path", ["loop.json", "/dev/fd/987"])
def test_a_path_that_leads_nowhere_is_refused_before_the_search(cli, path):
    Path("loop.json").symlink_to("loop.json")
    assert f"{path}: cannot write it" in cli("solve", "wang-1", "--out", path).err


@pytest.mark.slow
def test_a_command_from_a_notebook_draws_to_standard_output(tmp_path):
    (log := tmp_path / "log").write_bytes(b"before")
    (tmp_path / "out.svg").symlink_to("/dev/stdout")
    command = ["plot", STORED / "instance.json", STORED / "auto" / "result.json", "--out", tmp_path / "out.svg"]
    with log.open("ab") as stream:
        environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        subprocess.run([sys.executable, "-m", "jaxrail", *command], stdout=stream, env=environment, check=True)
    assert log.read_bytes().startswith(b"before<?xml")
