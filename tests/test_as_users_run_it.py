"""These commands run the code that users run. The other tests have XLA skip LLVM's optimiser, to compile sooner."""

import json
import os
import subprocess
import sys

import pytest

import jaxrail
from tests.marks import slow

OTHERS = "wadhawan-50-50", "lines-toy", "yard-day", "ore-line", "network-demo", "railway-demo"


@pytest.mark.parametrize("name", ["wang-1", *map(slow, OTHERS)])
def test_an_optimised_search_gives_the_same_schedule(name, tmp_path):
    settings = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    settings["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path)
    late = {"delay": "103,Birch,15"} if name == "railway-demo" else {}
    options = late | {"population": 2, "generations": 3, "devices": 1}
    flags = [f"--{key}={value}" for key, value in options.items()]
    command = [sys.executable, "-m", "jaxrail", "solve", name, *flags, "--out", tmp_path / "result.json"]
    subprocess.run(command, env=settings, check=True, capture_output=True)
    optimised = json.loads((tmp_path / "result.json").read_text())
    assert optimised["schedule"] == jaxrail.solve(name, **options).schedule
