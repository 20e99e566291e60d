"""Runs a block of generations on the devices, as one sharded program with no host callback."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxrail.core.random import seed_key
from jaxrail.core.ranking import worst
from jaxrail.engine.limits import ENDLESS, Limits
from jaxrail.methods.base import Method
from jaxrail.parallel.shards import AXIS
from jaxrail.xla.indexing import choose, put

LONGEST_BLOCK = 256


class Run(NamedTuple):
    """All that a search carries from one generation to the next."""

    state: Any  # the method's
    genome: Any  # int32[*genome]: the best so far
    scaled_cost: Any  # []
    generation: Any  # int32[]
    stale: Any  # int32[]: generations since the best improved
    finished: Any  # bool[]: by the method's own rule


class BlockConfig(NamedTuple):
    """What the host asks of one block."""

    seed: ArrayLike  # uint32[]
    generations: ArrayLike  # int32[]: at most LONGEST_BLOCK
    last_generation: ArrayLike  # int32[]
    patience: ArrayLike  # int32[]
    bound: ArrayLike  # []: a scaled cost that cannot be beaten
    time_spent: ArrayLike  # float32[]: as a share of the limit; negative if the clock does not set the pace


class Trace(NamedTuple):
    """One entry for each generation of a block."""

    best: Any  # [LONGEST_BLOCK]: scaled
    mean: Any  # float32[LONGEST_BLOCK]
    failed: Any  # int32[LONGEST_BLOCK]


class _Block(NamedTuple):
    run: Run
    trace: Trace
    done: Array  # int32[]: generations


def first_config(method: Method, limits: Limits, seed: int, lower_bound: float | None) -> BlockConfig:
    dtype: Any = np.dtype(method.model.cost_dtype)
    if lower_bound is None:
        bound = -np.inf if dtype.kind == "f" else np.iinfo(dtype).min
    else:
        scaled = lower_bound * float(method.model.scale)
        bound = scaled if dtype.kind == "f" else round(scaled)
    return BlockConfig(
        seed=np.uint32(seed),
        generations=np.int32(1),
        last_generation=np.int32(limits.last_generation(method.evaluations())),
        patience=np.int32(limits.patience or ENDLESS),
        bound=dtype.type(bound),
        time_spent=np.float32(-1),
    )


def ended(run: Run, config: BlockConfig) -> Any:
    reached = (run.generation >= config.last_generation) | (run.stale >= config.patience)
    return reached | run.finished | (run.scaled_cost <= config.bound)


def init(method: Method, seed: ArrayLike) -> Run:
    state = method.init(jax.random.fold_in(seed_key(seed), ENDLESS))
    model = method.model
    zero = jnp.int32(0)
    return Run(state, model.blank_genome(), worst(model.cost_dtype), zero, zero, jnp.bool_(False))


def _progress(run: Run, config: BlockConfig) -> Array:
    counted = jnp.where(config.last_generation == ENDLESS, -1.0, run.generation / config.last_generation)
    return jnp.minimum(jnp.maximum(counted, config.time_spent), 1)


def advance(method: Method, run: Run, config: BlockConfig) -> tuple[Run, Trace]:
    def one_generation(block: _Block) -> _Block:
        run = block.run
        key = jax.random.fold_in(seed_key(config.seed), run.generation)
        state, info = method.advance(key, run.state, _progress(run, config))

        improved = info.best_scaled_cost < run.scaled_cost
        genome, cost = choose(improved, (info.best_genome, info.best_scaled_cost), (run.genome, run.scaled_cost))
        archives = (jax.tree.leaves(method._archive(each)) for each in (run.state, state))
        changed = [jnp.any(before != after) for before, after in zip(*archives)]
        stale = jnp.where(jnp.stack([improved, *changed]).any(), 0, run.stale + 1)
        run = Run(state, genome, cost, run.generation + 1, stale, jnp.asarray(method.finished(state)))
        entry = Trace(cost, info.mean_cost, info.failures)
        return _Block(run, jax.tree.map(lambda log, x: put(log, block.done, x), block.trace, entry), block.done + 1)

    def goes_on(block: _Block) -> Array:
        return (block.done < config.generations) & ~ended(block.run, config)

    blank = Trace(*(jnp.zeros(LONGEST_BLOCK, dtype) for dtype in (run.scaled_cost.dtype, jnp.float32, jnp.int32)))
    block = lax.while_loop(goes_on, one_generation, _Block(run, blank, jnp.int32(0)))
    return block.run, block.trace


def _spread_fields(method: Method, state: Any) -> list[str]:
    if not (method.spreads_state and dataclasses.is_dataclass(state)):
        return []
    return [field.name for field in dataclasses.fields(state) if field.metadata.get("per_member")]


def _with_fields(run: Run, fields: dict[str, Any]) -> Run:
    return run._replace(state=dataclasses.replace(run.state, **fields)) if fields else run


def partition(method: Method, run: Run) -> Run:
    """Returns the PartitionSpec of each leaf: only fields marked `per_member` are spread over the devices."""
    everywhere = jax.tree.map(lambda _: PartitionSpec(), run)
    return _with_fields(everywhere, dict.fromkeys(_spread_fields(method, run.state), PartitionSpec(AXIS)))


def sharded(function: Any, mesh: Mesh, in_specs: Any, out_specs: Any) -> Any:
    return jax.shard_map(function, mesh=mesh, in_specs=in_specs, out_specs=out_specs, check_vma=False)


@jax.jit(static_argnames="mesh")
def init_sharded(method: Method, seed: Array, start: Array | None, *, mesh: Mesh) -> Run:
    def init_from(method: Method, seed: Array, start: Array | None) -> tuple[dict[str, Any], Run]:
        """Returns the start of a run in two parts. Their specs are needed before it is traced."""
        run = init(method, seed)
        run = run if start is None else run._replace(state=method.warm_start(run.state, start))
        spread = {name: getattr(run.state, name) for name in _spread_fields(method, run.state)}
        return spread, _with_fields(run, dict.fromkeys(spread))

    spread, run = sharded(init_from, mesh, PartitionSpec(), (PartitionSpec(AXIS), PartitionSpec()))(method, seed, start)
    return _with_fields(run, spread)


@jax.jit(static_argnames="mesh")
def advance_sharded(method: Method, run: Run, config: BlockConfig, *, mesh: Mesh) -> tuple[Run, Trace]:
    whole = PartitionSpec()
    specs = partition(method, run)
    return sharded(advance, mesh, (whole, specs, whole), (specs, whole))(method, run, config)
