"""Pricing a user's own population on the tuned path."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from jaxrail.core.errors import require
from jaxrail.core.model import Model
from jaxrail.core.precision import in_32_bits
from jaxrail.core.shards import AXIS, Shards
from jaxrail.search import devices as hardware
from jaxrail.search.loading import Source, load


@jax.jit(static_argnames=("shards", "mesh"))
def _costs(model: Model, genomes: Array, *, shards: Shards, mesh: Mesh) -> Array:
    def local(model: Model, genomes: Array) -> Array:
        return shards.map(lambda _, chunk: model.to_cost(model.prices(chunk.astype(jnp.int32))), genomes)

    padding = [(0, shards.padded - shards.population)] + [(0, 0)] * (genomes.ndim - 1)
    specs = (PartitionSpec(), PartitionSpec(AXIS))
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return sharded(model, jnp.pad(genomes, padding))[: shards.population]


@in_32_bits()
def evaluate(problem: Source, population: ArrayLike, *, devices: int | None = None, chunk: int | None = None) -> Array:
    """The costs of a population, first axis: those of `vmap(problem.cost)`, but chunked and sharded."""
    model = load(problem).model
    genomes = jnp.asarray(population)
    shape = model.blank_genome().shape
    require(genomes.shape[1:] == shape, f"a population must have shape (n, *{shape}), not {genomes.shape}")
    require(jnp.issubdtype(genomes.dtype, jnp.integer), f"genomes must be integers, not {genomes.dtype}")
    if not len(genomes):
        return jnp.zeros(0, jnp.float32)
    shards, mesh = hardware.lay_out(jax.local_devices(), len(genomes), len(genomes), model.cpu_chunk, devices, chunk)
    if not isinstance(genomes, jax.core.Tracer):
        even = shards.population % shards.devices == 0
        genomes = jax.device_put(genomes, NamedSharding(mesh, PartitionSpec(AXIS) if even else PartitionSpec()))
    return _costs(model, genomes, shards=shards, mesh=mesh)
