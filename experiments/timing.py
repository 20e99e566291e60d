"""Timing a function, a command, and a generation against its baseline."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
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
    bench: Bench,
    problem: jaxrail.Problem,
    method: str,
    population: int,
    baseline: Callable[[int], Callable[[], Any]],
    generations: int = 5,
    **parameters: Any,
) -> None:
    """Evaluations a second over whole generations: jaxrail, numba and plain Python.

    `baseline(population)` returns a function that runs the next generation of a fresh search. The two fast
    sides take turns from the same start, so both see the same machine.
    """
    from experiments.baselines.common import interpreted

    def ours() -> jaxrail.Result:
        return jaxrail.solve(problem, method, population=population, generations=generations, **parameters)

    def theirs(size: int, count: int) -> float:
        step = baseline(size)
        return size * count / seconds_of(lambda: [step() for _ in range(count)])

    if bench.runs_of(case := {"instance": problem.name, "method": method, "population": population}):
        return
    case["compile s"] = ours().compile_seconds
    theirs(population, 1)
    turns = []
    for _ in range(bench.scale(5, 1)):
        result = ours()
        turns.append((population * len(result.history) / result.history.seconds[-1], theirs(population, generations)))
    with interpreted():
        case["Python/s"] = theirs(bench.scale(4, 2), 1)
    for rate, other in turns:
        bench.add(case | {"jaxrail/s": rate, "numba/s": other, "x numba": rate / other})
