"""Costs a user's own population on all devices."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from jaxrail.api.instances import Source, load
from jaxrail.core import forks
from jaxrail.core.errors import require
from jaxrail.core.settings import has_users_mesh, own_settings, standard_numerics
from jaxrail.core.shapes import shaped
from jaxrail.encodings.model import Model
from jaxrail.parallel import devices as hardware
from jaxrail.parallel.shards import AXIS, Shards


@jax.jit(static_argnames=("shards", "mesh"))
def _costs(model: Model, genomes: Array, *, shards: Shards, mesh: Mesh) -> Array:
    def local(model: Model, genomes: Array) -> Array:
        def costs(_: Any, chunk: Array) -> Array:
            chunk = chunk.astype(jnp.int32)
            return jnp.where(jax.vmap(model.is_genome)(chunk), model.to_cost(model.scaled_costs(chunk)), jnp.inf)

        return shards.map(costs, genomes)

    padding = [(0, shards.padded - shards.population)] + [(0, 0)] * (genomes.ndim - 1)
    specs = (PartitionSpec(), PartitionSpec(AXIS))
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return sharded(model, jnp.pad(genomes, padding))[: shards.population]


def _genomes(model: Model, population: ArrayLike) -> Array:
    genomes = shaped("a population", population, (None, *model.genome_shape))
    require(jnp.issubdtype(genomes.dtype, jnp.integer), f"genomes must be integers, not {genomes.dtype}")
    return genomes


@own_settings()
def _on_our_devices(model: Model, population: ArrayLike, devices: int | None, chunk: int | None) -> Array:
    genomes = _genomes(model, population)
    if not len(genomes):
        return jnp.zeros(0, jnp.float32)
    shards, mesh = hardware.lay_out(jax.local_devices(), len(genomes), len(genomes), model.cpu_chunk, devices, chunk)
    if not isinstance(genomes, jax.core.Tracer):
        even = shards.population % shards.devices == 0
        genomes = jax.device_put(genomes, NamedSharding(mesh, PartitionSpec(AXIS) if even else PartitionSpec()))
    return _costs(model, genomes, shards=shards, mesh=mesh)


@standard_numerics()
def evaluate(problem: Source, population: ArrayLike, *, devices: int | None = None, chunk: int | None = None) -> Array:
    """Computes what `jax.vmap(problem.cost)` does, in chunks and on all devices.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        population: Integer genomes, [n, *genome].
        devices: How many devices share them; by default all that have enough to do.
        chunk: The most genomes that a device evaluates at once.

    Returns:
        float32[n]: the costs in the instance's units, and infinity where there is no schedule.

    Raises:
        InputError: If the population has another shape, or does not hold integers.

    Examples:
        >>> orders = jnp.stack([jnp.arange(10), jnp.arange(10)[::-1]])
        >>> jaxrail.evaluate("wang-2", orders).shape
        (2,)
    """
    forks.require_own_threads()
    model = load(problem).up_to_date().model
    if not has_users_mesh():
        return _on_our_devices(model, population, devices, chunk)
    # Arrays of two meshes do not mix, so they pass through the host. Under `jit` the user's mesh stays in charge.
    if isinstance(population, jax.core.Tracer):
        return jax.vmap(model.cost)(_genomes(model, population))
    model, population = jax.device_get((model, population))
    return jnp.asarray(jax.device_get(_on_our_devices(model, population, devices, chunk)))
