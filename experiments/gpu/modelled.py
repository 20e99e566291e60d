"""The programs' modelled time on a GPU, for a machine without one."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import jaxrail
from experiments import gpu_model
from experiments.common import Bench, part
from experiments.gpu import instances
from jaxrail.parallel import memory
from jaxrail.xla.platforms import tracing_for

_MEMORY = 16 * 2**30  # bytes that a decoder's population may fill
_PLANNED, _LARGEST = 65_536, 2**20  # populations
# Members of the run on the CPU in which the turns of open-ended loops are counted.
_WATCHED_GENOMES, _WATCHED_CHAINS = 1024, 16
_WATCHED_WITH_SEATS = 64  # a CPU is very slow at the GPU's form of crowding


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
    if instances.has_gpu():
        print("\ngpu-model: the other parts measure this machine's GPU; to model one, set JAX_PLATFORMS=cpu")
        return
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
