"""The programs' modelled time on a GPU, found without one; and the comparison to run where there is one."""

import functools
import importlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import jaxrail
from experiments import gpu_model
from experiments.common import Bench, part
from experiments.scaling import Subject, subjects
from jaxrail.parallel import memory
from jaxrail.xla.platforms import tracing_for

_MEMORY = 16 * 2**30  # bytes that a decoder's population may fill
_PLANNED, _LARGEST = 65_536, 2**20  # populations
# Members of the run on the CPU in which the turns of open-ended loops are counted.
_WATCHED_GENOMES, _WATCHED_CHAINS = 1024, 16
_WATCHED_WITH_SEATS = 64  # a CPU is very slow at the GPU's form of crowding
_GPU_POPULATIONS = 16  # times a CPU's, in the comparison


class Case(NamedTuple):
    file: str  # in the data folder
    bundled: str  # in its place
    methods: tuple[str, ...]  # "" is the decoder alone
    seats: int | None = None  # of a train, on lines


CASES = [
    Case("", "ta081", ("", "eda", "wide", "beam")),
    Case("", "wadhawan-50-50", ("", "ce", "wide")),
    Case("lines/israel.json", "lines-national", ("", "ce", "wide")),
    Case("lines/israel.json", "lines-national", ("",), seats=419),
    Case("yard/woippy-10.json", "yard-week", ("", "aco")),
    Case("yard/yard-1-7.json", "yard-week", ("wide",)),
    Case("dispatch/dispatch-1-12-9.json", "ore-line", ("ga",)),
    Case("dispatch/dispatch-1-20-30.json", "ore-line-large", ("", "wide", "beam")),
    Case("network/nor1_critical_3.json", "network-demo", ("", "wide")),
]


def _decode(model: jaxrail.Model, genomes: jax.Array) -> jax.Array:
    return jax.vmap(model.cost)(genomes)


def _generation(method: jaxrail.Method, key: jax.Array, state: Any) -> Any:
    return method.advance(key, state, 0.5)


def _call(
    problem: jaxrail.Problem, name: str, population: int, make: Callable[..., Any], **options: Any
) -> tuple[Any, ...]:
    """A function and its arguments. `make` computes those, or only their shapes."""
    key = jax.random.PRNGKey(0)
    if not name:
        return _decode, problem.model, make(lambda: problem.sample(key, population))
    # network's members share their moves, two each among 256; and its first generation builds the first schedule.
    is_network = (problem.kind, name) == ("network", "wide")
    options |= {"moves": 2 * population} if is_network else {}
    method = jax.tree.map(jnp.asarray, jaxrail.make_method(problem, name, population=population, **options))

    def state() -> Any:
        with tracing_for("cpu"):
            return _generation(method, key, method.init(key))[0] if is_network else method.init(key)

    return _generation, method, key, make(state)


def _compiled(problem: jaxrail.Problem, method: str, population: int, **options: Any) -> Any:
    return gpu_model.compile_for_gpu(*_call(problem, method, population, jax.eval_shape, **options))


def modelled(problem: jaxrail.Problem, method: str, population: int, **options: Any) -> tuple[gpu_model.Work, int]:
    """The work and bytes of a generation, halfway through a run; or without a method, of decoding random genomes."""
    program = _compiled(problem, method, population, **options)
    watched = min(population, _WATCHED_CHAINS if method == "wide" else _WATCHED_GENOMES)
    watched = min(watched, _WATCHED_WITH_SEATS) if getattr(problem.instance, "seats", None) else watched

    @functools.cache
    def turns() -> list[float]:
        return gpu_model.turns_of_loops(*_call(problem, method, watched, lambda make: make(), **options))

    return gpu_model.work_of(program.as_text(), turns), memory.needed(program)


def _fitting_population(problem: jaxrail.Problem) -> int:
    """For the decoder alone: the largest power of two that fits the memory."""
    fits = _MEMORY * _PLANNED // memory.needed(_compiled(problem, "", _PLANNED))
    return min(2 ** (fits.bit_length() - 1), _LARGEST)


@part(["instance", "program", "population", "MiB", "launches", "round trips", "modelled ms", "members/modelled s"])
def model(bench: Bench) -> None:
    if not gpu_model.is_installed():
        print("\ngpu-model: it needs the `launches` extra")
        return
    for file, bundled, methods, seats in bench.scale(CASES, [Case("", "wadhawan-10-10", ("ce",))]):
        problem = jaxrail.load((file and bench.file(file)) or bundled)
        if seats:
            problem = jaxrail.load(
                problem.to_dict() | {"name": f"{problem.name} with seats", "seats": {"train": seats}}
            )
        for method in methods if bench.only in (None, problem.kind) else ():
            if bench.runs_of(case := {"instance": problem.name, "program": method or "decoder"}):
                continue
            population = (256 if method == "wide" else _PLANNED) if method else _fitting_population(problem)
            work, needed = modelled(problem, method, population)
            bench.add(
                case
                | {"population": population, "MiB": round(needed / 2**20), "launches": round(work.launches)}
                | {"round trips": round(work.round_trips), "modelled ms": 1000 * work.seconds}
                | {"members/modelled s": round(population / work.seconds)}
            )


def _numba(problem: jaxrail.Problem, population: int, seconds: float) -> dict[str, Any]:
    search = importlib.import_module(f"experiments.baselines.{problem.kind}").search
    search(problem, 2)()  # compiles
    step, generations, began, best = search(problem, population), 0, time.perf_counter(), None
    while not generations or time.perf_counter() - began < seconds:
        genomes, costs = step()
        generations += 1
        if best is None or costs.min() < best[0]:
            best = costs.min(), genomes[costs.argmin()].copy()
    assert best is not None
    rate, model = generations * population / (time.perf_counter() - began), problem.encoding("matrix")
    verdict = problem.check(problem.decode(best[1].reshape(model.genome_shape), model))
    return {"evaluations/s": round(rate), "its cost": verdict.cost}


def _measured(
    problem: jaxrail.Problem, subject: Subject, backend: str, population: int, seconds: float
) -> dict[str, Any]:
    solve = functools.partial(jaxrail.solve, problem, time_limit=seconds, backend=backend)
    paper = solve(subject.method, population=population, **subject.parameters)
    generation = paper.history.seconds[-1] / len(paper.history)
    costs = {"its cost": paper.cost, "auto's cost": solve().cost}
    rates = {"evaluations/s": round(population / generation), "ms for a generation": 1000 * generation}
    return {"on": backend, "population": population} | costs | rates


@part(
    [
        *("problem", "method", "on", "population", "evaluations/s", "x numba", "its cost", "auto's cost"),
        *("ms for a generation", "ms, modelled for an H100"),
    ]
)
def compare(bench: Bench) -> None:
    """Each side gets the same seconds, for the paper's method and for `auto`. A GPU gets a larger population."""
    seconds, has_gpu = bench.scale(10, 0.05), jax.default_backend() != "cpu"
    for problem, subject in subjects(bench):
        common = {"problem": problem.kind, "method": subject.method}
        if bench.runs_of(common):
            continue
        plain = _numba(problem, subject.population, seconds)
        own = [{"on": "numba", "population": subject.population} | plain]
        own.append(_measured(problem, subject, "cpu", subject.population, seconds))
        population = _GPU_POPULATIONS * subject.population
        if has_gpu:
            own.append(_measured(problem, subject, jax.default_backend(), population, seconds))
        own = [row | {"x numba": row["evaluations/s"] / plain["evaluations/s"]} for row in own]
        if gpu_model.is_installed():
            if not has_gpu:
                own.append({"on": "no GPU", "population": population})
            work, _ = modelled(problem, subject.method, population, **subject.parameters)
            own[-1]["ms, modelled for an H100"] = 1000 * work.seconds
        for row in own:
            bench.add(common | row)
    if not has_gpu:
        print("JAX finds no GPU here, so no GPU figure was measured.")


PARTS = {"model": model, "compare": compare}
