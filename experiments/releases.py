"""This checkout beside another one, such as the last release: the rate and the cost after equal time, in turns."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import jaxrail
from experiments.common import Bench, part
from jaxrail.parallel.devices import usable_cores

# It uses only what every release since ab07e02 has. A front's cost is that of its cheapest point.
_WORKER = """
import json, sys, jax, jaxrail
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
for line in sys.stdin:
    source, method, options = json.loads(line)
    if method == "front":
        result = min((point.result for point in jaxrail.front(source, **options).points), key=lambda run: run.cost)
    else:
        result = jaxrail.solve(source, method, **options)
    print(json.dumps([result.evaluations / result.seconds, result.cost]), flush=True)
"""
_FILES = {
    "lines/israel.json": "auto wide front",
    "yard/woippy-10.json": "auto wide",
    "yard/woippy-11-pull-backs.json": "auto wide",
    "dispatch/dispatch-1-20-30.json": "auto wide",
    "network/nor3_1.json": "auto anneal",
}


def _cases(bench: Bench) -> list[tuple[jaxrail.Problem, str]]:
    if bench.quick:
        return [(jaxrail.load("wang-2"), "random")]
    problems = [
        (jaxrail.load("ta081"), "anneal wide"),
        (jaxrail.generate("multitrack", trains=100, segments=10, tracks=3), "anneal"),
    ]
    problems.append((jaxrail.load("wadhawan-50-50"), "anneal wide front"))
    problems += [(jaxrail.load(path), methods) for name, methods in _FILES.items() if (path := bench.file(name))]
    problems += [(jaxrail.load(path), "aco") for path in [bench.file("yard/woippy-10.json")] if path]
    return [
        (problem, method)
        for problem, methods in problems
        for method in methods.split()
        if bench.only in (None, problem.kind)
    ]


def _worker(checkout: Path) -> "subprocess.Popen[str]":
    command = [sys.executable, "-c", _WORKER, str(usable_cores())]
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return subprocess.Popen(
        command, cwd=checkout, env=settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _ask(worker: Any, problem: jaxrail.Problem, method: str, **options: Any) -> tuple[float, float]:
    print(json.dumps([problem.to_dict(), method, options]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


@part(["instance", "method"], ["rate", "the other's cost", "cost"], centre=statistics.median)
def compare(bench: Bench) -> None:
    """Needs `--against`. A rate is this checkout's over the other's."""
    here = Path(__file__).parents[1]
    if not (other := bench.against or (here if bench.quick else None)):
        print("\nreleases-compare: it needs --against")
        return
    with _worker(other) as old, _worker(here) as new:
        for problem, method in _cases(bench):
            for run in bench.due({"instance": problem.name, "method": method, "seconds": bench.seconds(4)}):
                options = {"seed": run["seed"], "time_limit": run["seconds"]}
                theirs, ours = (_ask(worker, problem, method, **options) for worker in (old, new))
                bench.add(run | {"rate": ours[0] / theirs[0], "the other's cost": theirs[1], "cost": ours[1]})


PARTS = {"compare": compare}
