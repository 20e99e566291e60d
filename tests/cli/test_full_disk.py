"""A finished search is never lost."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxrail
from jaxrail.io.formats import checkpoints

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full")
SOLVE = ["solve", "wang-1", "--method", "random", "--population", "8", "--generations", "2"]


def test_every_output_is_tried_and_the_result_is_kept_elsewhere(cli):
    status, out, err = cli(*SOLVE, "--out", "/dev/full", "--csv", "s.csv")
    kept = jaxrail.load_result("wang-1", re.search("No space left on device; the result is kept in (.*)", err)[1])
    assert (status, f"cost: {kept.cost}" in out) == (2, True)
    assert jaxrail.load_result("wang-1", "s.csv").schedule == kept.schedule
    assert [path.stat().st_mode & 0o777 for path in Path().glob("jaxrail-result-*")] == [0o600]


def test_a_result_that_is_saved_needs_no_other_copy(cli):
    status, _, err = cli(*SOLVE, "--out", "r.json", "--csv", "/dev/full", "--plot", "p.svg")
    assert (status, "the result is in r.json" in err, sorted(os.listdir())) == (2, True, ["p.svg", "r.json"])


def test_a_checkpoint_that_fails_is_a_note(cli, monkeypatch):
    write = checkpoints.write
    monkeypatch.setattr(checkpoints, "write", lambda _, stored: write(Path("/dev/full"), stored))
    status, out, err = cli(*SOLVE, "--checkpoint", "saved")
    assert (status, "cost:" in out, err.count("note: the checkpoint was not saved")) == (0, True, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("stream", "status"), [("stderr", 0), ("stdout", 2)])
def test_a_full_log_or_standard_output(stream, status, tmp_path):
    with open("/dev/full", "w") as full:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: full}
        done = subprocess.run([sys.executable, "-m", "jaxrail", *SOLVE, "--csv", "s.csv"], cwd=tmp_path, **streams)
    assert (done.returncode, (tmp_path / "s.csv").exists()) == (status, True)
    assert len(list(tmp_path.glob("jaxrail-result-*.json"))) == (stream == "stdout")
    assert b"Traceback" not in (done.stderr or b"")
