"""Many runs at once: seeds, hyperparameters and instances under `vmap`."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import optax
from jax.sharding import Mesh, PartitionSpec

from jaxrail.core.errors import require
from jaxrail.core.precision import in_32_bits
from jaxrail.core.shards import AXIS, Shards
from jaxrail.methods.base import Method
from jaxrail.search import block, loop
from jaxrail.search import devices as hardware
from jaxrail.search.block import Orders, Run
from jaxrail.search.configure import Setup, configure, parse_seed
from jaxrail.search.limits import Limits
from jaxrail.search.loading import Source, load
from jaxrail.search.solve import blank_result, conclude

_BLOCK = 16  # generations between two looks at whether all runs have ended


@jax.jit(static_argnames=("shards", "mesh"))
def _begin(methods: Method, orders: Orders, *, shards: Shards, mesh: Mesh) -> Run:
    each = jax.vmap(functools.partial(block.begin, shards=shards))
    return block.sharded(each, mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, orders.seed)


@jax.jit(static_argnames=("shards", "mesh"))
def _advance(methods: Method, runs: Run, orders: Orders, *, shards: Shards, mesh: Mesh) -> Run:
    each = jax.vmap(lambda *run: block.advance(*run, shards)[0])  # type: ignore[call-arg]
    return block.sharded(each, mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, runs, orders)


def _run_together(plans: list[tuple[Setup, Limits, int]], available: list[Any]) -> list[Run]:
    """Runs of one shape, stacked; the devices share the runs, not the populations."""
    mesh = Mesh(np.array(available[: len(plans)]), (AXIS,))
    padded = plans + plans[:1] * (-len(plans) % mesh.size)
    each = [(plan[0].method, loop.first_orders(*plan)._replace(generations=np.int32(_BLOCK))) for plan in padded]
    methods, orders = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    first = plans[0][0].method
    shards = hardware.lay_out(available, first.population, 1, first.largest_chunk(), 1, None)[0]
    runs = _begin(methods, orders, shards=shards, mesh=mesh)
    while not block.ended(seen := jax.device_get(runs._replace(state=None)), orders).all():
        runs = _advance(methods, runs, orders, shards=shards, mesh=mesh)
    return [Run(None, *fields) for fields in zip(*seen[1:])][: len(plans)]


def _levels(name: str, value: Any) -> list[Any]:
    single = isinstance(value, str | Mapping | optax.GradientTransformation) or not isinstance(value, Iterable)
    levels = [value] if single else value.tolist() if hasattr(value, "tolist") else list(value)
    require(levels != [], f"{name} has no values to sweep")
    return levels if isinstance(levels, list) else [levels]


@in_32_bits()
def sweep(
    problems: Source | Iterable[Source],
    method: str = "auto",
    *,
    seeds: int | Iterable[int] = 1,
    population: int | Iterable[int] | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    backend: str | None = None,
    **parameters: Any,
) -> list[dict[str, Any]]:
    """Run every combination of problems, seeds and parameter values; return a row for each.

    `seeds` is a count or a list, and each parameter a value or a list. Runs of one shape go through one
    `vmap`. Each row's cost has passed the checker, and is what `solve` gives for the same arguments.
    """
    available = [device for device in hardware.find(backend) if device.process_index == jax.process_index()]
    axes = {name: _levels(name, value) for name, value in {"population": population, **parameters}.items()}
    seeds = [parse_seed(seed) for seed in _levels("seeds", range(seeds) if isinstance(seeds, int) else seeds)]
    plans: list[tuple[Setup, Limits, int]] = []
    groups = defaultdict(list)
    for problem, *values in itertools.product(map(load, _levels("problems", problems)), *axes.values()):
        given = dict(zip(axes, values))
        setup = configure(problem, method, given.pop("population"), given, available[0].platform)
        limits = Limits(None, generations, evaluations, patience).settled(setup.recipe.limits)
        leaves, structure = jax.tree.flatten(setup.method)
        for seed in seeds:
            groups[structure, tuple(map(np.shape, leaves))].append(len(plans))
            plans.append((setup, limits, seed))

    results = [blank_result(*plan) for plan in plans]
    for group in groups.values():
        if numbers := [number for number in group if not results[number].reasons]:
            for number, run in zip(numbers, _run_together([plans[number] for number in numbers], available)):
                conclude(results[number], plans[number][0], run)
    return [
        {"instance": result.problem.name, "method": method, **{name: result.parameters[name] for name in axes}}
        | {name: getattr(result, name) for name in ("seed", "status", "cost", "generations", "evaluations")}
        for result in results
    ]
