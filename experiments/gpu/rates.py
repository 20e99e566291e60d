"""Genomes a second on a GPU by population, against two CPU cores: decoders, papers' methods and beams."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxrail
from experiments import charts
from experiments.common import Bench, part
from experiments.gpu import instances, workers
from experiments.gpu.workers import Job
from experiments.scaling import Subject, subjects
from experiments.tables import Row, Rows

_POPULATIONS = 256, 4096, 65_536, 1_048_576
# These are so quick that they need a million genomes on a GPU, and 65,536 on a CPU.
_QUICKEST = "multitrack", "grain"
_DISTINCT = 1024  # genomes, which a larger population repeats
_TURNS = 5
_WITH_BEAMS = "ta081", "wadhawan-50-50", "ore-line-large"
_GPU_POPULATIONS = 1, 16  # times the CPU's, for the papers' methods


def _rate(work: Callable[[], Any], members: int, seconds: float) -> float:
    """Members a second, over as many calls as fill the seconds."""
    calls = 0
    began = time.perf_counter()
    while not calls or time.perf_counter() - began < seconds:
        work()
        calls += 1
    return calls * members / (time.perf_counter() - began)


def _decoding(name: str, populations: tuple[int, ...], seconds: float) -> Iterator[Row]:
    problem = instances.load(name)
    distinct = problem.sample(jax.random.key(0), min(_DISTINCT, max(populations)))
    expected = np.asarray(jaxrail.evaluate(problem, distinct))

    def evaluation(population: int) -> Callable[[], Any]:
        """It has compiled, and its costs are right at this size too."""
        picks = np.arange(population) % len(distinct)
        genomes = distinct[picks]
        np.testing.assert_allclose(jaxrail.evaluate(problem, genomes), expected[picks], rtol=1e-5)
        return lambda: jaxrail.evaluate(problem, genomes).block_until_ready()

    evaluations = {population: evaluation(population) for population in populations}
    return (
        {"population": population, "genomes/s": _rate(work, population, seconds / _TURNS)}
        for population, work in evaluations.items()
        for _ in range(_TURNS)
    )


def _against(column: str, baseline: str, name: str, within: str) -> Callable[[Rows], Rows]:
    """Adds each run's rate over the median of the runs `on` the baseline, and puts those first."""

    def with_ratios(runs: Rows) -> Rows:
        timed = [run for run in runs if run.get(column)]
        rows = []
        for subject in dict.fromkeys(run[within] for run in timed):
            own = sorted((run for run in timed if run[within] == subject), key=lambda run: run["on"] == "gpu")
            rates = [run[column] for run in own if run["on"] == baseline]
            rows += [run | {name: run[column] / statistics.median(rates) if rates else None} for run in own]
        return rows

    return with_ratios


def _plot_decoders(path: Any, rows: Rows) -> None:
    on_gpu = [row | {"problem": row["instance"]} for row in rows if row["on"] == "gpu"]
    charts.against(path, on_gpu, "population", ["genomes/s", "x two cores"])


def _largest_on_the_gpu(rows: Rows) -> Rows:
    """Keeps the last row of each instance or problem, which has the GPU's largest population."""
    last = {row.get("instance") or row["problem"]: row for row in rows if row["on"] == "gpu"}
    return [{column: cell for column, cell in row.items() if column != "on"} for row in last.values()]


@part(
    ["instance", "on", "population"],
    ["genomes/s", "x two cores"],
    centre=statistics.median,
    derive=_against("genomes/s", "cpu", "x two cores", "instance"),
    plot=_plot_decoders,
    brief=_largest_on_the_gpu,
    needs_gpu=True,
)
def decoders(bench: Bench) -> None:
    """`jaxrail.evaluate` on random genomes that are on the device already."""
    jobs = []
    for name in instances.wanted(bench, instances.USUAL) if instances.has_gpu() else ():
        kind = (instances.USUAL | instances.OTHERS)[name].kind
        on_gpu = bench.scale(_POPULATIONS if kind in _QUICKEST else _POPULATIONS[:-1], (64, 128))
        on_cpu = bench.scale((65_536 if kind in _QUICKEST else _DISTINCT,), (64,))
        seconds = bench.seconds(0.5)
        jobs.append(Job({"instance": name, "on": "gpu"}, partial(_decoding, name, on_gpu, seconds)))
        jobs.append(Job({"instance": name, "on": "cpu"}, partial(_decoding, name, on_cpu, seconds), is_cpu_side=True))
    workers.run_in_turn(bench, jobs)


def _in_numba(instance: dict[str, Any], population: int, seconds: float) -> Iterator[Row]:
    problem = jaxrail.load(instance)
    search = partial(jaxrail.baseline, problem, "numba")
    search(population=2, generations=1)  # compiles

    def rows() -> Iterator[Row]:
        result = search(population=population, time_limit=seconds)
        yield {"evaluations/s": (result.evaluations or 0) / (result.seconds or 1)}

    return rows()


def _in_jaxrail(instance: dict[str, Any], subject: Subject, population: int, seconds: float) -> Iterator[Row]:
    solve = partial(jaxrail.solve, jaxrail.load(instance), subject.method, population=population, **subject.parameters)
    compile_seconds = solve(generations=1).compile_seconds

    def rows() -> Iterator[Row]:
        history = solve(time_limit=seconds).history
        yield {"evaluations/s": population * history.generation[-1] / history.seconds[-1], "compile s": compile_seconds}

    return rows()


@part(
    ["problem", "method", "on", "population"],
    ["evaluations/s", "x numba"],
    derive=_against("evaluations/s", "numba", "x numba", "problem"),
    brief=_largest_on_the_gpu,
    needs_gpu=True,
)
def compare(bench: Bench) -> None:
    """Whole generations of each paper's method: in numba, on the CPU, and on a GPU if there is one."""
    seconds = bench.seconds(2)
    jobs = []
    for problem, subject in subjects(bench):
        instance = problem.to_dict()
        usual = subject.population
        case = {"problem": problem.kind, "method": subject.method, "on": "numba", "population": usual}
        jobs.append(Job(case, partial(_in_numba, instance, usual, seconds), is_cpu_side=True))
        ours = partial(_in_jaxrail, instance, subject)
        jobs.append(Job(case | {"on": "cpu"}, partial(ours, usual, seconds), is_cpu_side=True))
        for factor in _GPU_POPULATIONS if instances.has_gpu() else ():
            on_gpu = case | {"on": "gpu", "population": factor * usual}
            jobs.append(Job(on_gpu, partial(ours, factor * usual, seconds)))
    workers.run_in_turn(bench, jobs)


def _beam_passes(name: str, width: int, turns: int) -> Iterator[Row]:
    one_pass = partial(jaxrail.solve, instances.load(name), "beam", population=width, generations=1)
    one_pass()
    seconds = (float(one_pass().history.seconds[-1]) for _ in range(turns))
    return ({"ms for a pass": 1000 * own, "width/s": width / own} for own in seconds)


@part(
    ["instance", "on", "width"],
    ["ms for a pass", "x two cores"],
    centre=statistics.median,
    derive=_against("width/s", "cpu", "x two cores", "instance"),
    needs_gpu=True,
)
def beam(bench: Bench) -> None:
    """One pass. The ratio is that of the nodes a second."""
    jobs = []
    for name in instances.wanted(bench, _WITH_BEAMS) if instances.has_gpu() else ():
        for side, width in bench.scale({"cpu": 4096, "gpu": 65_536}, {"cpu": 8, "gpu": 16}).items():
            case = {"instance": name, "on": side, "width": width}
            jobs.append(Job(case, partial(_beam_passes, name, width, _TURNS), is_cpu_side=side == "cpu"))
    workers.run_in_turn(bench, jobs)
