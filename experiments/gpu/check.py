"""Every decoder and search on a GPU, against the same on the CPU."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxrail
from experiments.common import Bench, part
from experiments.gpu import instances, workers
from experiments.tables import Row, Rows, grouped

_GENOMES = 1000
_POPULATION = 48
_GENERATIONS = 3
# A CPU must repeat each run, so these are cut down wherever a method has them.
_MOST = {"steps": 10, "rounds": 2, "width": 256, "passes": 1, "moves": 96, "part_moves": 48}
_FLOAT_ERROR = 1e-5  # relative: a GPU adds float32 values in another order

# What the instances beyond the usual ones are there for.
_METHODS_OF_OTHERS = {
    "line of 3 tracks": ("beam-wide", "eda"),
    "yard with pull-backs": ("wide", "aco"),
    "wadhawan-10-10": ("enumerate",),
    "ore-line": ("wide",),
    "lines with sets and seats": ("wide",),
}

Figures = Callable[[str], Any]  # from a back end's name to numbers that must not depend on it


def _decoder(name: str, backend: str) -> Any:
    problem = instances.load(name)
    genomes = problem.sample(jax.random.key(0), _GENOMES)
    costs = jax.jit(jax.vmap(problem.cost))(genomes)
    return np.concatenate([costs, np.asarray(genomes).reshape(_GENOMES, -1).sum(axis=1)])


def _course(history: np.recarray) -> np.ndarray:
    """A generation's mean cost shows a change in any member, where the best cost may not."""
    return np.stack([history.best, history["mean"], history.failed])


def _short_run(problem: jaxrail.Problem, name: str) -> dict[str, Any]:
    """The same parameters for both sides."""
    method = jaxrail.make_method(problem, name, platform="gpu")
    sizes = {key: min(int(getattr(method, key)), most) for key, most in _MOST.items() if hasattr(method, key)}
    on_gpu = dict(problem.method_defaults()[name].on_gpu)
    return on_gpu | sizes | {"population": _POPULATION, "generations": _GENERATIONS}


def _search(name: str, method: str, backend: str) -> Any:
    """`solve` raises an error unless the checker confirms its schedule."""
    problem = instances.load(name)
    return _course(jaxrail.solve(problem, method, backend=backend, **_short_run(problem, method)).history)


def _front(name: str, backend: str) -> Any:
    sizes: Row = {"population": _POPULATION, "generations": _GENERATIONS, "steps": _MOST["steps"]}
    return [point.values for point in jaxrail.front(instances.load(name), backend=backend, **sizes).points]


def _sweep(name: str, backend: str) -> Any:
    rows = jaxrail.sweep(instances.load(name), "eda", seeds=3, rate=[0.1, 0.3], generations=5, backend=backend)
    return [row["cost"] for row in rows]


def _stress(name: str, backend: str) -> Any:
    device = jax.devices(backend)[0]
    with mock.patch("jax.local_devices", return_value=[device]):  # `stress` takes JAX's own back end
        found = jaxrail.stress(instances.load(name), days=20_000)
    return [*found.overall.values(), *sorted(row["mean delay"] for row in found.trains)]


def _resumed(name: str, backend: str) -> Any:
    """The run begins on the CPU, and goes on from its checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        solve = partial(jaxrail.solve, instances.load(name), "ce", checkpoint=folder)
        solve(generations=_GENERATIONS, backend="cpu")
        return _course(solve(generations=2 * _GENERATIONS, backend=backend).history)


def _tour(order: jax.Array, distances: jax.Array) -> jax.Array:
    return distances[order, jnp.roll(order, 1)].sum()


def _own_cost(name: str, backend: str) -> Any:
    distances = np.random.default_rng(0).integers(1, 100, (30, 30), np.int32)
    problem = jaxrail.permutation_problem(_tour, len(distances), distances)
    return _course(jaxrail.solve(problem, "wide", backend=backend, **_short_run(problem, "wide")).history)


def compared(figures: Figures, backend: str) -> Rows:
    """One row, with an `error` unless the back end gives the CPU's figures."""
    found = []
    seconds = []
    for side in (backend, "cpu"):
        began = time.perf_counter()
        with jax.default_device(jax.devices(side)[0]):
            found.append(np.asarray(figures(side), float))
        seconds.append(time.perf_counter() - began)
    own, expected = found
    if own.shape != expected.shape:
        return [{"error": f"it gives {own.size} figures, and the CPU {expected.size}"}]
    row: Row = {"figures": own.size, "whole s": seconds[0], "whole s on the CPU": seconds[1]}
    differs = ~np.isclose(own, expected, rtol=_FLOAT_ERROR, atol=0, equal_nan=True)
    if differs.any():
        example = f"{own[differs][0]:.8g} for {expected[differs][0]:.8g}"
        row["error"] = f"{differs.sum()} figures differ from the CPU's, such as {example}"
    return [row]


def _programs(bench: Bench) -> Iterator[tuple[str, str, Figures]]:
    """Each one's instance, name and figures."""
    for name in instances.wanted(bench, instances.USUAL | instances.OTHERS):
        problem = instances.load(name)
        offered = [method for method in problem.method_defaults() if method != "enumerate"]
        # A railway is searched as a network, so its default stands for the rest.
        methods = ["wide"] if problem.kind == "railway" else _METHODS_OF_OTHERS.get(name, offered)
        yield from ((name, method, partial(_search, name, method)) for method in methods)
        yield name, "decoder", partial(_decoder, name)
    others = [
        ("lines-national", "front", _front),
        ("wadhawan-50-50", "front", _front),
        ("railway of 40 trains", "stress", _stress),
        ("ta081", "sweep", _sweep),
        ("ta081", "own cost", _own_cost),
        ("wadhawan-50-50", "resume", _resumed),
    ]
    for name, program, figures in others:
        if name in instances.wanted(bench, [name]):
            yield name, program, partial(figures, name)


def _by_instance(runs: Rows) -> Rows:
    rows = []
    for (name,), own in sorted(grouped(runs, ["instance"]).items()):
        same = ", ".join(sorted(run["program"] for run in own if not run.get("error")))
        others = ", ".join(sorted(run["program"] for run in own if run.get("error")))
        rows.append({"instance": name, "as on the CPU": same, "not so": others or "none"})
    return rows


@part(["instance", "as on the CPU", "not so"], derive=_by_instance, needs_gpu=True)
def against_the_cpu(bench: Bench) -> None:
    """The costs of random genomes, and the best and the mean cost in each generation of a short run."""
    if instances.has_gpu():
        jobs = [
            workers.Job({"instance": name, "program": program}, partial(compared, figures, jax.default_backend()))
            for name, program, figures in _programs(bench)
        ]
        workers.run_side_by_side(bench, jobs)
