"""Measures speed and memory against the population, and the time that a command takes to start."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jaxrail
from experiments import charts
from experiments.common import Bench, part
from experiments.tables import Row
from experiments.timing import run_python, seconds_of


class Subject(NamedTuple):
    method: str  # whose generation is timed
    usual: dict[str, int]  # sizes for the generator
    population: int  # about a second's work on a CPU
    parameters: dict[str, Any]


SUBJECTS = {
    "multitrack": Subject("eda", {"trains": 100, "segments": 10, "tracks": 1}, 65_536, {"local_steps": 0}),
    "grain": Subject("ce", {"trips": 100}, 262_144, {}),
    "lines": Subject("ce", {"stations": 77, "routes": 28}, 2048, {}),
    "yard": Subject("aco", {"days": 7}, 2048, {}),
    "dispatch": Subject("ga", {"trains": 9}, 65_536, {"variant": 2}),
    "network": Subject("random", {"stations": 20, "trains": 12}, 4096, {}),
}
_LONGEST_GENERATION = 20  # seconds; a population that would take longer is left out


def _subjects(bench: Bench) -> Iterator[tuple[str, Subject]]:
    chosen = [(kind, subject) for kind, subject in SUBJECTS.items() if bench.only in (None, kind)]
    return iter(bench.scale(chosen, [("grain", Subject("ce", {"trips": 10}, 64, {}))]))


def subjects(bench: Bench) -> list[tuple[jaxrail.Problem, Subject]]:
    """An instance of the usual size for each problem."""
    return [(jaxrail.generate(kind, **subject.usual), subject) for kind, subject in _subjects(bench)]


def _measure(bench: Bench, case: Row, problem: jaxrail.Problem, subject: Subject) -> None:
    """As many generations as fit a second, and at least one. Memory is what XLA plans for all devices."""
    options: dict[str, Any] = subject.parameters | {"population": case["population"], "time_limit": 1, "quiet": True}
    for run in bench.due(case):
        (row,) = jaxrail.sweep(problem, subject.method, seeds=[run["seed"]], **options)
        bench.add(run | {"evaluations/s": round(row["evaluations"] / row["seconds"]), "MiB": row["memory"] / 2**20})


def _rates_by(x: str) -> Any:
    rates = ["evaluations/s", "MiB"]
    return part(["problem", x], rates, centre=statistics.median, plot=partial(charts.against, x=x, ys=rates))


@_rates_by("population")
def population(bench: Bench) -> None:
    for problem, subject in subjects(bench):
        rate = float("inf")
        for size in bench.scale((256, 4096, 65_536, 1_048_576), (64, 128)):
            if size > _LONGEST_GENERATION * rate:
                break
            try:
                _measure(bench, case := {"problem": problem.kind, "population": size}, problem, subject)
            except jaxrail.InputError as refusal:
                print(f"{problem.kind}: {refusal}")
                break
            rate = bench.runs_of(case)[0]["evaluations/s"]


@part(["instance"], ["first solve", "solve again", "check"], centre=statistics.median)
def start_up(bench: Bench) -> None:
    """Whole commands of one generation, as multiples of importing JAX. Each turn begins with nothing stored."""
    for name in bench.scale(("wang-2", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"), ()):
        for run in bench.due({"instance": name}):
            with tempfile.TemporaryDirectory() as folder:
                solve = ["solve", name, "--generations", 1, "--out", result := Path(folder, "result.json")]
                commands = {"first solve": solve, "solve again": solve, "check": ["check", name, result]}
                seconds = {
                    key: seconds_of(partial(run_python, ["-m", "jaxrail", *command], Path(folder)))
                    for key, command in (commands | {"--help": ["--help"]}).items()
                }
                unit = seconds_of(partial(run_python, ["-c", "import jax"], Path(folder)))
            bench.add(run | {"import s": unit} | {key: each / unit for key, each in seconds.items()})


PARTS = {"population": population, "start-up": start_up}
