"""How a population is cut into devices and chunks, and all that passes between the devices."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.kernels import take
from jaxrail.core.ranking import without_nan

AXIS = "members"
T = TypeVar("T")


def _ceil(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


@dataclasses.dataclass(frozen=True)
class Shards:
    """Each device holds `local` consecutive members, first axis; the last ones may be padding.

    With more than one device the methods below must run inside `shard_map` over AXIS.
    """

    population: int
    devices: int
    chunks: int
    chunk: int

    @classmethod
    def plan(cls, population: int, devices: int = 1, largest_chunk: int | None = None) -> Self:
        share = _ceil(population, devices)
        chunks = _ceil(share, largest_chunk or share)
        return cls(population, devices, chunks, _ceil(share, chunks))

    @property
    def local(self) -> int:
        return self.chunks * self.chunk

    @property
    def padded(self) -> int:
        return self.local * self.devices

    def _first(self) -> Array:
        return lax.axis_index(AXIS) * self.local if self.devices > 1 else jnp.int32(0)

    def indices(self) -> Array:
        return self._first() + jnp.arange(self.local, dtype=jnp.int32)

    def _in_chunks(self, members: Any) -> Any:
        return jax.tree.map(lambda x: x.reshape(self.chunks, self.chunk, *x.shape[1:]), members)

    def map(self, function: Callable[..., T], *members: Any) -> T:
        """Apply `function(indices, *members)` to one chunk at a time."""
        if self.chunks == 1:
            return function(self.indices(), *members)
        results = lax.map(lambda chunk: function(*chunk), self._in_chunks((self.indices(), *members)))
        return jax.tree.map(lambda x: x.reshape(self.local, *x.shape[2:]), results)

    def total(self, integers: T) -> T:
        """Sum over devices. Integers only: a float sum would depend on the split."""
        return lax.psum(integers, AXIS) if self.devices > 1 else integers

    def gather(self, values: Array) -> Array:
        """Every member's value, on every device, without the padding."""
        return (lax.all_gather(values, AXIS, tiled=True) if self.devices > 1 else values)[: self.population]

    def own(self, values: Array) -> Array:
        """This device's part of a value for every member; padding gets zeros."""
        padding = [(0, self.padded - self.population)] + [(0, 0)] * (values.ndim - 1)
        return lax.dynamic_slice_in_dim(jnp.pad(values, padding), self._first(), self.local)

    def pick(self, genomes: Array, index: Array) -> Array:
        """One member's genome, on every device."""
        offset = index - self._first()
        genome = genomes[jnp.clip(offset, 0, self.local - 1)].astype(jnp.int32)
        return self.total(jnp.where((offset >= 0) & (offset < self.local), genome, 0))

    def best(self, genomes: Array, all_prices: Array) -> tuple[Array, Array]:
        all_prices = without_nan(all_prices)
        index = jnp.argmin(all_prices)
        return self.pick(genomes, index), all_prices[index]

    def tally(self, add: Callable[[T, Array, Array], T], zeros: T, genomes: Array, weights: Array) -> T:
        """Fold `add(sums, genomes, weights)` over the members whose weight, given for all, is not zero."""
        weights = self.own(weights)
        tile = min(self.chunk, 256)
        (chosen,) = jnp.nonzero(weights, size=_ceil(self.local, tile) * tile, fill_value=0)
        count = jnp.count_nonzero(weights)

        def add_tile(number: Array, sums: T) -> T:
            rows = lax.dynamic_slice_in_dim(chosen, number * tile, tile)
            real = number * tile + jnp.arange(tile) < count
            return add(sums, take(genomes, rows).astype(jnp.int32), jnp.where(real, take(weights, rows), 0))

        return self.total(lax.fori_loop(0, (count + tile - 1) // tile, add_tile, zeros))
