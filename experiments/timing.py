"""Timing a function, a command, and a generation against its baseline."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jaxrail
from experiments.common import Bench, part

speed_part = part(
    ["instance", "method", "population", "Python/s"],
    ["jaxrail/s", "x numba"],
    centre=statistics.median,
)


def seconds_of(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def run_python(arguments: list[Any], cache: Path) -> str:
    """With this folder for compiled programs, and with Python's own cache on, as in an installed package."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= (
        {"XDG_CACHE_HOME": str(cache)} if sys.platform == "linux" else {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    )
    command = list(map(str, [sys.executable, *arguments]))
    return subprocess.run(command, check=True, capture_output=True, text=True, env=environment).stdout


def run_command(arguments: list[Any], cache: Path) -> int:
    """Run `jaxrail` with this compilation cache. Returns its peak of host memory in MiB."""
    # A process inherits its parent's peak, so a small one stands in between.
    watcher = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    watcher += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    printed = run_python(["-c", watcher, sys.executable, "-m", "jaxrail", *arguments], cache)
    return int(printed.split()[-1]) >> (20 if sys.platform == "darwin" else 10)


def race(
    bench: Bench, problem: jaxrail.Problem, method: str, population: int, generations: int = 5, **parameters: Any
) -> None:
    """Measures evaluations a second over whole generations: in jaxrail, numba and plain Python.

    The two fast sides take turns from the same start, so both see the same machine.
    """
    from experiments.baselines.common import interpreted

    def rate(result: jaxrail.Result) -> float:
        return result.parameters["population"] * len(result.history) / result.history.seconds[-1]

    ours = partial(jaxrail.solve, problem, method, population=population, generations=generations, **parameters)
    theirs = partial(jaxrail.baseline, problem, "numba", algorithm=method)
    if bench.runs_of(case := {"instance": problem.name, "method": method, "population": population}):
        return
    case["compile s"] = ours().compile_seconds
    in_numba = partial(theirs, population=population, generations=generations)
    turns = [(rate(ours()), rate(in_numba())) for _ in range(bench.scale(5, 1))]
    with interpreted():
        case["Python/s"] = rate(theirs(population=bench.scale(4, 2), generations=1))
    for own, other in turns:
        bench.add(case | {"jaxrail/s": own, "numba/s": other, "x numba": own / other})
