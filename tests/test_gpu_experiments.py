"""The experiments for a GPU, with the CPU in its place."""

import os
import sys
import time
from functools import partial

import numpy as np
import pytest

from experiments import __main__ as command
from experiments import publish, tables
from experiments.common import Bench
from experiments.gpu import check, instances, search, workers
from experiments.gpu.workers import Job


def figures(backend):
    return {"cpu": [1, 2, np.inf], "same": [1, 2.000001, np.inf], "other": [1, 2.5, np.inf], "fewer": [1]}[backend]


@pytest.mark.parametrize(
    ("backend", "error"),
    [
        ("same", None),
        ("other", "1 figures differ from the CPU's, such as 2.5 for 2"),
        ("fewer", "it gives 1 figures, and the CPU 3"),
    ],
)
def test_the_check_notices_a_difference(backend, error, monkeypatch):
    devices = check.jax.devices()
    monkeypatch.setattr(check.jax, "devices", lambda _: devices)
    (row,) = check.compared(figures, backend)
    assert row.get("error") == error


def test_the_time_to_a_cost_is_that_of_the_first_generation_at_it():
    result = check.jaxrail.solve("ta001", "random", population=4, generations=30, devices=1)
    first = np.flatnonzero(result.history.best == result.cost)[0]
    assert search.seconds_to(result, result.cost) == result.history.seconds[first]
    assert search.seconds_to(result, result.cost - 1) is None


@pytest.mark.slow
@pytest.mark.parametrize("run", [workers.run_in_turn, workers.run_side_by_side])
def test_a_job_that_raises_crashes_or_hangs_ends_only_itself(run, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_SILENT_SECONDS", 20)
    work = {
        "raises": partial(int, "x"),
        "raises late": partial(map, dict, [[("found", 1)], 7]),
        "crashes": partial(os._exit, 9),
        "hangs": partial(time.sleep, 999),
        "works": partial(list, [{"found": 2}, {"found": 3}]),
    }
    bench = Bench("jobs", tmp_path)
    run(bench, [Job({"job": name}, prepare, is_cpu_side=name == "works") for name, prepare in work.items()])
    rows = {name: [row["found"] or row["error"] for row in own] for (name,), own in by_job(bench).items()}
    assert rows == {
        "raises": ["ValueError: invalid literal for int() with base 10: 'x'"],
        "raises late": [1, "TypeError: 'int' object is not iterable"],
        "crashes": ["its process ended with status 9"],
        "hangs": ["no answer in 20 s"],
        "works": [2, 3],
    }


def by_job(bench):
    return tables.grouped(tables.read(bench.path), ["job"])


@pytest.mark.slow
def test_every_part_runs(tmp_path, monkeypatch):
    pytest.importorskip("numba")
    for module in (instances, command):
        monkeypatch.setattr(module, "has_gpu", lambda: True)
    monkeypatch.setattr(sys, "argv", ["experiments", "gpu", "--quick", "--out", str(tmp_path)])
    command.main()
    for name in ("decoders", "compare", "beam", "search"):
        assert {"cpu", "gpu"} <= {row["on"] for row in tables.read(tmp_path / f"gpu-{name}-runs.csv")}
    assert tables.read(tmp_path / "gpu-check.csv")[0]["as on the CPU"] == "decoder, enumerate"


def test_a_run_without_a_gpu_never_replaces_the_stored_figures(tmp_path, monkeypatch):
    def on_the_cpu_alone(bench):
        bench.add({"problem": "grain", "method": "ce", "on": "numba", "population": 1, "evaluations/s": 1})

    monkeypatch.setitem(publish.PARTS, "gpu-compare", publish.PARTS["gpu-compare"]._replace(run=on_the_cpu_alone))
    monkeypatch.setattr(command, "has_gpu", lambda: False)
    monkeypatch.setattr(sys, "argv", ["experiments", "gpu-compare", "--out", str(tmp_path)])
    command.main()
    assert publish.store(tmp_path, tmp_path / "stored") == ["gpu-compare"]
