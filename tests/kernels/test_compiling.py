"""NVIDIA's assembler takes every kernel, and XLA every program, with a GPU's defaults. Neither needs a GPU."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxrail

SMALL = ["wang-1", "ta001", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"]
LINES = {"fleet": {"sets": 2, "turnaround": 3}, "seats": {"train": 9}, "max_train_minutes": 60}
OTHERS = {
    "pull-backs": lambda: jaxrail.generate("yard", days=1, trains=8, bowl=3, pull_back=10, car_length=20),
    "fleet and seats": lambda: jaxrail.load(jaxrail.load("lines-toy").to_dict() | LINES),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SMALL, *OTHERS])
def test_xla_compiles_each_method_and_ptxas_assembles_its_kernels(name, tmp_path):
    if not importlib.util.find_spec("jax_cuda12_plugin"):
        pytest.skip("it needs the `launches` extra")
    (ptxas,) = Path(*importlib.util.find_spec("nvidia.cuda_nvcc").submodule_search_locations).glob("bin/ptxas")
    problem = OTHERS[name]() if name in OTHERS else jaxrail.load(name)
    methods = ["anneal", "wide"] if name == "ta001" else problem.method_defaults()  # it has moves of its own
    jaxrail.save(problem, tmp_path / "instance.json")
    command = [sys.executable, Path(__file__).with_name("h100.py"), tmp_path / "instance.json", tmp_path, *methods]
    settings = {"XLA_FLAGS": "", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    kernels = list(tmp_path.glob("*.ptx"))
    assert kernels
    for kernel in kernels:
        for target in ("sm_80", "sm_90"):
            subprocess.run([ptxas, f"-arch={target}", kernel, "-o", os.devnull], check=True)
