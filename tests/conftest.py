import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from jaxrail.cli import main
from jaxrail.engine import signals

jax.config.update("jax_num_cpu_devices", 4)
# The suite's time goes into compiling tiny runs, so LLVM is told to hurry. XLA's own passes all run.
QUICK = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
QUICK += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK))
matplotlib.use("agg")
# Tests and the processes that they start share compiled programs, but never the user's own cache.
CACHE = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("JAXRAIL_DATA", ROOT / "data")).resolve()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def no_earlier_signal(monkeypatch):
    monkeypatch.setattr(signals, "received", type(signals.received)())


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start the command line as a real process."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "jaxrail", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def refused(cli):
    """Solve a bad instance, and return the error message."""

    def run(instance):
        Path("bad.json").write_text(json.dumps(instance))
        status, out, err = cli("solve", "bad.json")
        assert (status, out) == (2, "")
        assert err.startswith("jaxrail: error: bad.json: ")
        return err

    return run


@pytest.fixture
def data():
    """A file of other people's data, from the folder that JAXRAIL_DATA names; skips if it is absent."""

    def find(name):
        path = DATA / name
        if not path.exists():
            pytest.skip(f"JAXRAIL_DATA holds no {name}")
        return path

    return find
