"""What every experiment shares: its options, its timing, and its tidy output."""

import argparse
import contextlib
import csv
import dataclasses
import io
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

import jaxrail
from jaxrail.cli.startup import use_all_cores
from jaxrail.io import files
from jaxrail.parallel.devices import usable_cores

Rows = list[dict[str, Any]]
_RENAMED = {"gpu-launches": "gpu-model"}


@dataclasses.dataclass(frozen=True)
class Bench:
    data: Path | None  # other people's instances; docs/benchmarks.md says where to get them
    out: Path
    quick: bool
    seeds: range
    time_share: float  # of the usual seconds of search
    only: str | None  # the one problem, for the parts that take several
    against: Path | None = None  # another checkout, for `releases-compare`
    resume: bool = False

    def scale(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def seconds(self, usual: float) -> float:
        return self.scale(self.time_share * usual, 0.1)

    def costs(self, problem: Any, method: str = "auto", **options: Any) -> list[float | None]:
        """One for each seed; None for a run that found no schedule."""
        return [jaxrail.solve(problem, method, seed=seed, **options).cost for seed in self.seeds]

    def file(self, name: str) -> Path | None:
        return self.data / name if self.data and (self.data / name).exists() else None

    def instance(self, name: str, otherwise: str, quick: str) -> jaxrail.Problem:
        """The data folder's file, or a bundled instance in its place."""
        return jaxrail.load(quick if self.quick else self.file(name) or otherwise)

    def save(self, name: str, rows: Rows) -> list[str]:
        """Write `name`.csv, and return its columns."""
        columns = list(dict.fromkeys(column for row in rows for column in row))
        text = io.StringIO()
        writer = csv.DictWriter(text, columns)
        writer.writeheader()
        writer.writerows(rows)
        files.write_bytes(self.out / f"{name}.csv", text.getvalue().encode())
        return columns

    def saved(self, name: str) -> Rows:
        """With --resume, the rows that an interrupted run left in `name`.csv."""
        path = self.out / f"{name}.csv"
        if not (self.resume and path.exists()):
            return []
        with path.open(newline="") as table:
            return [{column: _value(cell) for column, cell in row.items()} for row in csv.DictReader(table)]

    def report(self, name: str, rows: Rows) -> None:
        """Save a table, and print it as Markdown."""
        if not rows:
            print(f"\n{name}: skipped, as --data holds none of its files")
            return
        columns = self.save(name, rows)
        table = [columns, ["---"] * len(columns), *([_cell(row.get(c)) for c in columns] for row in rows)]
        print(f"\n{name}", *("| " + " | ".join(line) + " |" for line in table), sep="\n", flush=True)


def _value(cell: str) -> Any:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(cell)
    return cell or None


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 or value.is_integer() else f"{value:,.2f}"
    return "" if value is None else f"{value:,}" if type(value) is int else str(value)


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": usable_cores(),
        "devices": [f"{device.platform}: {device.device_kind}" for device in jax.devices()],
        "python": platform.python_version(),
        **{name: installed.get(name) for name in ("jaxrail", "jax", "numpy", "numba", "ortools", "pymoo")},
    }


def main(parts: Mapping[str, Callable[[Bench], None]], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any start of: {', '.join(parts)}; all by default")
    parser.add_argument("--data", type=Path, help="folder of other people's instances")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for tables and plots")
    parser.add_argument("--quick", action="store_true", help="tiny budgets, to see that everything runs")
    parser.add_argument("--seeds", type=int, default=5, help="how many runs each quality figure takes")
    parser.add_argument("--time-share", type=float, default=1, help="of the usual seconds, for the parts on quality")
    parser.add_argument("--only", metavar="PROBLEM", help="just this one, for the parts that take several")
    parser.add_argument("--against", type=Path, help="another checkout of jaxrail, for `releases-compare`")
    parser.add_argument("--resume", action="store_true", help="keep the runs that `multitrack-quality` left in --out")
    arguments = parser.parse_args()
    arguments.parts = [_RENAMED.get(wanted, wanted) for wanted in arguments.parts]
    for wanted in arguments.parts:
        if not any(name.startswith(wanted) for name in parts):
            parser.error(f"no part starts with {wanted!r}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    use_all_cores()
    arguments.out.mkdir(parents=True, exist_ok=True)
    files.write_json(arguments.out / "machine.json", machine())
    print(json.dumps(machine()))
    seeds = range(1 if arguments.quick else arguments.seeds)
    for name, part in parts.items():
        if name.startswith(tuple(arguments.parts or [""])):
            part(
                Bench(
                    arguments.data,
                    arguments.out,
                    arguments.quick,
                    seeds,
                    arguments.time_share,
                    arguments.only,
                    arguments.against,
                    arguments.resume,
                )
            )


def gap(cost: float | None, reference: float | None) -> float | None:
    """Per cent above the reference."""
    return None if cost is None or reference is None else 100 * (cost - reference) / (reference or 1)


def spread(values: Iterable[float | None], name: str = "") -> dict[str, Any]:
    """A failed run, None, is counted, and is no part of the other figures."""
    runs = list(values)
    found = [value for value in runs if value is not None]
    summary = (statistics.fmean(found), min(found), max(found)) if found else (None,) * 3
    figures = dict(zip(("mean", "best", "worst", "failed"), (*summary, len(runs) - len(found))))
    return {f"{name} {key}".strip(): value for key, value in figures.items()}


def gaps(costs: Iterable[float | None], reference: float, name: str = "gap %") -> dict[str, Any]:
    return spread((gap(cost, reference) for cost in costs), name)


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


def peak_memory(problem: jaxrail.Problem, *options: Any) -> int:
    """MiB that `jaxrail solve` takes at most on the CPU, compilation included."""
    with tempfile.TemporaryDirectory() as folder:
        jaxrail.save(problem, path := Path(folder, "instance.json"))
        return run_command(["solve", path, "--backend", "cpu", *options], Path(folder, "cache"))


def race(
    bench: Bench,
    problem: jaxrail.Problem,
    method: str,
    population: int,
    baseline: Callable[[int], Callable[[], Any]],
    generations: int = 5,
    **parameters: Any,
) -> dict[str, Any]:
    """Evaluations a second over whole generations: jaxrail, numba and plain Python.

    `baseline(population)` returns a function that runs the next generation of a fresh search. The two fast
    sides take turns from the same start and the median counts, so both see the same machine.
    """
    from experiments.baselines.common import interpreted

    def ours() -> jaxrail.Result:
        return jaxrail.solve(problem, method, population=population, generations=generations, **parameters)

    def theirs(size: int, count: int) -> float:
        step = baseline(size)
        return size * count / seconds_of(lambda: [step() for _ in range(count)])

    compile_seconds = ours().compile_seconds
    theirs(population, 1)
    rounds = []
    for _ in range(bench.scale(5, 1)):
        result = ours()
        rounds.append((population * len(result.history) / result.history.seconds[-1], theirs(population, generations)))
    with interpreted():
        python = theirs(bench.scale(4, 2), 1)
    ratios = [rate / other for rate, other in rounds]
    return {
        "population": population,
        "jaxrail/s": round(statistics.median(rate for rate, _ in rounds)),
        "numba/s": round(statistics.median(rate for _, rate in rounds)),
        "python/s": python,
        "x numba": statistics.median(ratios),
        "least": min(ratios),
        "most": max(ratios),
        "compile s": compile_seconds,
    }
