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
from experiments.common import Bench, part
from experiments.tables import Row, Rows, changes, grouped
from experiments.timing import peak_memory, run_python, seconds_of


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


def _measure(bench: Bench, case: Row, problem: jaxrail.Problem, subject: Subject, **options: Any) -> None:
    """As many generations as fit a second, and at least one. Memory is what XLA plans for all devices."""
    options = subject.parameters | options | {"population": case["population"], "time_limit": 1}
    for run in bench.due(case):
        result = jaxrail.solve(problem, subject.method, seed=run["seed"], **options)
        rate = round((result.evaluations or 0) / (result.seconds or 1))
        bench.add(run | {"evaluations/s": rate, "MiB": (result.memory or 0) / 2**20})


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


@_rates_by("times the usual size")
def size(bench: Bench) -> None:
    for kind, subject in _subjects(bench):
        for factor in bench.scale((1, 3, 10), (1,)):
            members = max(subject.population // factor**2, 32)
            case = {"problem": kind, "times the usual size": factor, "population": members}
            _measure(bench, case, _instance(kind, subject, factor), subject)


def _by_pair(runs: Rows) -> Rows:
    return [run | {"ns for each pair of trains": 1e9 / run["evaluations/s"] / run["trains"] ** 2} for run in runs]


@part(["trains"], ["ns for each pair of trains"], centre=statistics.median, derive=_by_pair)
def growth(bench: Bench) -> None:
    """The work of `eda` grows with the square of the trains; the table shows any step beyond that."""
    for trains in bench.scale((100, 175, 250, 260, 300, 500, 1000), (10, 20)):
        problem = jaxrail.generate("multitrack", trains=trains, segments=10, tracks=1)
        _measure(bench, {"trains": trains, "population": bench.scale(8192, 16)}, problem, SUBJECTS["multitrack"])


def _against_one_core(runs: Rows) -> Rows:
    first = {key: own[0]["evaluations/s"] for key, own in grouped(runs, ["problem", "seed"]).items()}
    return [run | {"x one core": run["evaluations/s"] / first[run["problem"], run["seed"]]} for run in runs]


@part(
    ["problem", "backend", "devices", "population"], ["x one core"], centre=statistics.median, derive=_against_one_core
)
def devices(bench: Bench) -> None:
    """With a GPU this is the GPU-against-CPU table: each backend gets the same population, and a larger one."""
    for problem, subject in subjects(bench):
        for backend in dict.fromkeys(("cpu", jax.default_backend())):
            for count in sorted({1, len(jax.devices(backend))}):
                for members in (subject.population, 16 * subject.population)[: 1 + (backend != "cpu")]:
                    case = {"problem": problem.kind, "backend": backend, "devices": count, "population": members}
                    _measure(bench, case, problem, subject, backend=backend, devices=count)
    if jax.default_backend() == "cpu":
        print("JAX finds no GPU here, so no GPU figure was measured.")


def _above_auto(runs: Rows) -> Rows:
    return [run for run in changes("method", "auto", ["problem"])(runs) if run["method"] != "auto"]


@part(
    ["problem", "method", "population"],
    ["change %"],
    derive=_above_auto,
    plot=partial(charts.against, x="population", ys=["change %"]),
)
def equal_time(bench: Bench) -> None:
    for problem, subject in subjects(bench):
        case = {"problem": problem.kind, "method": "auto", "seconds": bench.scale(3, 0.05)}
        bench.solve(case, problem)
        method = "ce" if subject.method == "random" else subject.method
        for members in bench.scale((64, 512, 4096), (64,)):
            own = case | {"method": method, "population": members}
            bench.solve(own, problem, method, population=members, **subject.parameters)


@part(["instance", "method", "population"], ["peak MiB"])
def memory(bench: Bench) -> None:
    for run in bench.due({"instance": "ta081", "method": "eda", "population": 2**20}, bench.scale(None, [])):
        flags = (item for name in ("method", "population", "seed") for item in (f"--{name}", run[name]))
        bench.add(run | {"peak MiB": peak_memory(jaxrail.load(run["instance"]), *flags, "--generations", 2)})


@part(["instance"], ["import s", "first solve", "solve again", "check", "--help"], centre=statistics.median)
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


@part(["problem"], ["s", "x the usual"], across="file", centre=statistics.median)
def loading(bench: Bench) -> None:
    """At ten times the usual size. Lines has three times, as its demand grows with the square of the stations."""
    for kind, subject in _subjects(bench):
        problems = [_instance(kind, subject, factor) for factor in (1, 3 if kind == "lines" else 10)]
        for suffix in (".json", ".xlsx", "")[: 1 if kind == "network" else 3]:
            with tempfile.TemporaryDirectory() as folder:
                paths = [Path(folder, name + suffix) for name in ("usual", "large")]
                for problem, path in zip(problems, paths):
                    jaxrail.save(problem, path)
                for run in bench.due({"problem": kind, "file": suffix or "CSV"}):
                    usual, large = (seconds_of(partial(jaxrail.load, path)) for path in paths)
                    bench.add(run | {"s": large, "x the usual": large / usual})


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
