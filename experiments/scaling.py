"""Speed and memory against population, instance size and devices; and what a large population buys."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

import jaxrail
from experiments import charts
from experiments.common import Bench, Rows, gap, peak_memory, run_python, seconds_of, spread


class Subject(NamedTuple):
    method: str  # whose generation is timed
    usual: dict[str, int]  # sizes for the generator
    grows: tuple[str, ...]  # the sizes that are multiplied
    population: int  # about a second's work on a CPU
    parameters: dict[str, Any]


SUBJECTS = {
    "multitrack": Subject("eda", {"trains": 100, "segments": 10, "tracks": 1}, ("trains",), 65_536, {"local_steps": 0}),
    "grain": Subject("ce", {"trips": 100}, ("trips",), 262_144, {}),
    "lines": Subject("ce", {"stations": 77, "routes": 28}, ("stations", "routes"), 2048, {}),
    "yard": Subject("aco", {"days": 7}, ("days",), 2048, {}),
    "dispatch": Subject("ga", {"trains": 9}, ("trains",), 65_536, {"variant": 2}),
    "network": Subject("random", {"stations": 20, "trains": 12}, ("trains",), 4096, {}),
}
_LONGEST_GENERATION = 20  # seconds; a population that would take longer is left out


def _subjects(bench: Bench) -> Iterator[tuple[str, Subject]]:
    chosen = [(kind, subject) for kind, subject in SUBJECTS.items() if bench.only in (None, kind)]
    return iter(bench.scale(chosen, [("grain", Subject("ce", {"trips": 10}, ("trips",), 64, {}))]))


def _instance(kind: str, subject: Subject, factor: int = 1) -> jaxrail.Problem:
    return jaxrail.generate(
        kind, **{key: size * (factor if key in subject.grows else 1) for key, size in subject.usual.items()}
    )


def subjects(bench: Bench) -> list[tuple[jaxrail.Problem, Subject]]:
    """An instance of the usual size for each problem."""
    return [(_instance(kind, subject), subject) for kind, subject in _subjects(bench)]


def _measure(problem: jaxrail.Problem, subject: Subject, population: int, **options: Any) -> dict[str, Any]:
    """As many generations as fit a second, and at least one. Memory is what XLA plans for all devices."""
    options = subject.parameters | options
    result = jaxrail.solve(problem, subject.method, population=population, time_limit=1, **options)
    rate = round((result.evaluations or 0) / (result.seconds or 1))
    return {"evaluations/s": rate, "MiB": (result.memory or 0) / 2**20, "compile s": result.compile_seconds}


def population(bench: Bench) -> None:
    rows: Rows = []
    for kind, subject in _subjects(bench):
        problem = _instance(kind, subject)
        for size in bench.scale((256, 4096, 65_536, 1_048_576), (64, 128)):
            if rows and rows[-1]["problem"] == kind and size > _LONGEST_GENERATION * rows[-1]["evaluations/s"]:
                break
            try:
                rows.append({"problem": kind, "population": size} | _measure(problem, subject, size))
            except jaxrail.InputError as refusal:
                print(f"{kind}: {refusal}")
                break
    bench.report("scaling-population", rows)
    charts.against(bench.out / "scaling-population.png", rows, "population", ["evaluations/s", "MiB"])


def size(bench: Bench) -> None:
    rows = [
        {
            "problem": kind,
            "times the usual size": factor,
            "population": (members := max(subject.population // factor**2, 32)),
        }
        | _measure(_instance(kind, subject, factor), subject, members)
        for kind, subject in _subjects(bench)
        for factor in bench.scale((1, 3, 10), (1,))
    ]
    bench.report("scaling-size", rows)
    charts.against(bench.out / "scaling-size.png", rows, "times the usual size", ["evaluations/s", "MiB"])


def growth(bench: Bench) -> None:
    """The work of `eda` grows with the square of the trains; the last column shows any step beyond that."""
    rows: Rows = []
    for trains in bench.scale((100, 175, 250, 260, 300, 500, 1000), (10, 20)):
        problem = jaxrail.generate("multitrack", trains=trains, segments=10, tracks=1)
        rate = _measure(problem, SUBJECTS["multitrack"], bench.scale(8192, 16))["evaluations/s"]
        rows.append({"trains": trains, "evaluations/s": rate, "ns for each pair of trains": 1e9 / rate / trains**2})
    bench.report("scaling-growth", rows)


def devices(bench: Bench) -> None:
    """With a GPU this is the GPU-against-CPU table: each backend gets the same population, and a larger one."""
    rows: Rows = []
    for kind, subject in _subjects(bench):
        problem, first = _instance(kind, subject), len(rows)
        for backend in dict.fromkeys(("cpu", jax.default_backend())):
            for count in sorted({1, len(jax.devices(backend))}):
                for members in (subject.population, 16 * subject.population)[: 1 + (backend != "cpu")]:
                    row = {"problem": kind, "backend": backend, "devices": count, "population": members}
                    rows.append(row | _measure(problem, subject, members, backend=backend, devices=count))
        all_cores = [row for row in rows[first:] if row["backend"] == "cpu"][-1]["evaluations/s"]
        for row in rows[first:]:
            row["x all CPU cores"] = row["evaluations/s"] / all_cores
    bench.report("scaling-devices", rows)
    if jax.default_backend() == "cpu":
        print("JAX finds no GPU here, so no GPU figure was measured.")


def equal_time(bench: Bench) -> None:
    rows: Rows = []
    for kind, subject in _subjects(bench):
        problem, limit = _instance(kind, subject), bench.scale(3, 0.05)
        method = "ce" if subject.method == "random" else subject.method
        best = spread(bench.costs(problem, time_limit=limit))["mean"]
        for members in bench.scale((64, 512, 4096), (64,)):
            costs = bench.costs(problem, method, population=members, time_limit=limit, **subject.parameters)
            row = {"problem": kind, "method": method, "population": members, "auto": best}
            rows.append(row | spread((gap(cost, best) for cost in costs), "% above auto"))
    bench.report("scaling-equal-time", rows)
    charts.against(bench.out / "scaling-equal-time.png", rows, "population", ["% above auto mean"])


def memory(bench: Bench) -> None:
    if not bench.quick:
        peak = peak_memory(jaxrail.load("ta081"), "--method", "eda", "--population", 2**20, "--generations", 2)
        bench.report("scaling-memory", [{"command": "ta081, eda, population 1,048,576", "peak MiB": peak}])


def start_up(bench: Bench) -> None:
    """Whole commands of one generation, as multiples of importing JAX. The two take turns, and the median counts."""
    rows: Rows = []
    for name in bench.scale(("wang-2", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"), ()):
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "result.json")
            commands: dict[str, list[Any]] = {
                "import": ["-c", "import jax"],
                "solve again": ["-m", "jaxrail", "solve", name, "--generations", 1, "--out", result],
                "check": ["-m", "jaxrail", "check", name, result],
                "--help": ["-m", "jaxrail", "--help"],
            }
            runs = {key: partial(run_python, command, Path(folder)) for key, command in commands.items()}
            cold = seconds_of(runs["solve again"])
            turns = [{key: seconds_of(run) for key, run in runs.items()} for _ in range(3)]
        ratios = {key: statistics.median(turn[key] / turn["import"] for turn in turns) for key in list(runs)[1:]}
        seconds = statistics.median(turn["import"] for turn in turns)
        rows.append({"instance": name, "import s": seconds, "first solve": cold / seconds} | ratios)
    if rows:
        bench.report("scaling-start-up", rows)


def loading(bench: Bench) -> None:
    rows: Rows = []
    for kind, subject in _subjects(bench):
        row: dict[str, Any] = {"problem": kind}
        rows.append(row)
        for suffix in (".json", ".xlsx", "")[: 1 if kind == "network" else 3]:
            seconds, sizes = [], []
            for factor in (1, 10):
                with tempfile.TemporaryDirectory() as folder:
                    # Demand grows with the square of the stations.
                    problem = _instance(kind, subject, 3 if kind == "lines" and factor > 1 else factor)
                    jaxrail.save(problem, path := Path(folder, f"instance{suffix}"))
                    seconds.append(min(seconds_of(partial(jaxrail.load, path)) for _ in range(2)))
                    sizes.append(len(problem.content()))
            row |= {
                f"s, {suffix or 'CSV'}": seconds[1],
                "x content": sizes[1] / sizes[0],
                f"x time, {suffix or 'CSV'}": seconds[1] / seconds[0],
            }
    bench.report("scaling-loading", rows)


PARTS = {
    "population": population,
    "size": size,
    "growth": growth,
    "devices": devices,
    "equal-time": equal_time,
    "start-up": start_up,
    "memory": memory,
    "loading": loading,
}
