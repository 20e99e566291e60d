"""The device side of the loop: a block of generations as one sharded program, with no host callback."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxrail.core.kernels import choose, put
from jaxrail.core.ranking import succeeded, worst
from jaxrail.core.shards import AXIS, Shards
from jaxrail.methods.base import Method
from jaxrail.search.limits import ENDLESS

LONGEST_BLOCK = 256


class Run(NamedTuple):
    """All that a search carries from one generation to the next."""

    state: Any
    genome: Any  # the best so far
    price: Any
    generation: Any
    stale: Any  # generations since the best improved
    finished: Any  # by the method's own rule


class Orders(NamedTuple):
    """What the host asks of one block."""

    seed: ArrayLike
    generations: ArrayLike  # at most LONGEST_BLOCK
    last_generation: ArrayLike
    patience: ArrayLike
    bound: ArrayLike  # a price that cannot be beaten
    time_spent: ArrayLike


class Trace(NamedTuple):
    """One entry for each generation of a block."""

    best: Any
    mean: Any
    failed: Any


def ended(run: Run, orders: Orders) -> Any:
    reached = (run.generation >= orders.last_generation) | (run.stale >= orders.patience)
    return reached | run.finished | (run.price <= orders.bound)


def begin(method: Method, seed: ArrayLike, shards: Shards) -> Run:
    state = method.begin(jax.random.fold_in(jax.random.key(seed), ENDLESS), shards)
    model, zero = method.model, jnp.int32(0)
    return Run(state, model.blank_genome(), worst(model.price_dtype), zero, zero, jnp.bool_(False))


def advance(method: Method, run: Run, orders: Orders, shards: Shards) -> tuple[Run, Trace]:
    def one_generation(carry: tuple[Run, Trace, Array]) -> tuple[Run, Trace, Array]:
        run, trace, count = carry
        counted = jnp.where(orders.last_generation == ENDLESS, -1.0, run.generation / orders.last_generation)
        progress = jnp.minimum(jnp.maximum(counted, orders.time_spent), 1).astype(jnp.float32)
        key = jax.random.fold_in(jax.random.key(orders.seed), run.generation)
        state, found = method.step(key, run.state, shards, progress)

        improved = found.price < run.price
        genome, price = choose(improved, (found.genome, found.price), (run.genome, run.price))
        stale = jnp.where(improved, 0, run.stale + 1)
        valid = succeeded(found.prices)
        mean = jnp.mean(found.prices.astype(jnp.float32), where=valid)
        trace = Trace(*(put(column, count, x) for column, x in zip(trace, (price, mean, jnp.sum(~valid)))))
        return (
            Run(state, genome, price, run.generation + 1, stale, jnp.asarray(method.finished(state))),
            trace,
            count + 1,
        )

    def goes_on(carry: tuple[Run, Trace, Array]) -> Array:
        return (carry[2] < orders.generations) & ~ended(carry[0], orders)

    blank = Trace(*(jnp.zeros(LONGEST_BLOCK, dtype) for dtype in (run.price.dtype, jnp.float32, jnp.int32)))
    return lax.while_loop(goes_on, one_generation, (run, blank, jnp.int32(0)))[:2]


def partition(run: Run) -> Run:
    """The PartitionSpec of each leaf: only fields marked `per_member` are spread over the devices."""
    everywhere = jax.tree.map(lambda _: PartitionSpec(), run)
    spread = [field.name for field in dataclasses.fields(run.state) if field.metadata.get("per_member")]
    return everywhere._replace(state=everywhere.state.replace(**dict.fromkeys(spread, PartitionSpec(AXIS))))


def sharded(function: Any, mesh: Mesh, in_specs: Any, out_specs: Any) -> Any:
    return jax.shard_map(function, mesh=mesh, in_specs=in_specs, out_specs=out_specs, check_vma=False)


@jax.jit(static_argnames=("shards", "mesh"))
def begin_sharded(method: Method, seed: Array, start: Array | None, *, shards: Shards, mesh: Mesh) -> Run:
    def begin_from(method: Method, seed: Array, start: Array | None) -> Run:
        run = begin(method, seed, shards)
        return run if start is None else run._replace(state=method.adopt(run.state, start, shards))

    outline = jax.eval_shape(functools.partial(begin, shards=Shards.plan(shards.population)), method, seed)
    return sharded(begin_from, mesh, PartitionSpec(), partition(outline))(method, seed, start)


@jax.jit(static_argnames=("shards", "mesh"))
def advance_sharded(method: Method, run: Run, orders: Orders, *, shards: Shards, mesh: Mesh) -> tuple[Run, Trace]:
    whole, specs = PartitionSpec(), partition(run)
    block = sharded(functools.partial(advance, shards=shards), mesh, (whole, specs, whole), (specs, whole))
    return block(method, run, orders)
