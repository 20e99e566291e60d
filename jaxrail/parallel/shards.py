"""Cuts a population into devices and chunks, and holds all that passes between the devices."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.ranking import without_nan
from jaxrail.xla.indexing import choose, take
from jaxrail.xla.platforms import by_platform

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
    cpu_chunk: int | None = None  # where the platform is not known: a CPU cuts the one chunk further

    @classmethod
    def plan(cls, population: int, devices: int = 1, largest_chunk: int | None = None) -> Self:
        share = _ceil(population, devices)
        chunks = _ceil(share, largest_chunk or share)
        return cls(population, devices, chunks, _ceil(share, chunks))

    @classmethod
    def on_one_device(cls, population: int, cpu_chunk: int) -> Self:
        """Returns shards without padding, for a caller who runs a method by hand."""
        return cls(population, 1, 1, population, cpu_chunk if cpu_chunk < population else None)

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
        """Applies `function(indices, *members)` to one chunk at a time."""
        if self.cpu_chunk:
            whole = functools.partial(function, self.indices())
            return by_platform(*members, cpu=functools.partial(self._map_on_cpu, function), default=whole)
        if self.chunks == 1:
            return function(self.indices(), *members)
        results = lax.map(lambda chunk: function(*chunk), self._in_chunks((self.indices(), *members)))
        return jax.tree.map(lambda x: x.reshape(self.local, *x.shape[2:]), results)

    def _map_on_cpu(self, function: Callable[..., T], *members: Any) -> T:
        cut = Shards.plan(self.population, 1, self.cpu_chunk)
        results = cut.map(function, *jax.tree.map(lambda x: cut.own(x, padding="edge"), members))
        return jax.tree.map(cut.gather, results)

    def total(self, integers: T) -> T:
        """Sums over the devices. Integers only: a float sum would depend on the split."""
        return lax.psum(integers, AXIS) if self.devices > 1 else integers

    def gather(self, values: Array) -> Array:
        """Returns every member's value, on every device, without the padding."""
        return (lax.all_gather(values, AXIS, tiled=True) if self.devices > 1 else values)[: self.population]

    def own(self, values: Array, padding: str = "constant") -> Array:
        """Returns this device's part of a value for every member. Padding gets zeros, or with "edge" the last value."""
        widths = [(0, self.padded - self.population)] + [(0, 0)] * (values.ndim - 1)
        return lax.dynamic_slice_in_dim(jnp.pad(values, widths, padding), self._first(), self.local)

    def pick(self, genomes: Array, index: Array) -> Array:
        """Returns one member's genome, on every device."""
        offset = index - self._first()
        genome = genomes[jnp.clip(offset, 0, self.local - 1)].astype(jnp.int32)
        return self.total(jnp.where((offset >= 0) & (offset < self.local), genome, 0))

    def merged(self, base: Array, found: Array, chosen: Array) -> Array:
        """Returns `base` with the changes that the chosen members of all devices have made to it."""
        return base + self.total(choose(chosen, found - base, jnp.zeros_like(found)).sum(axis=0))

    def best(self, genomes: Array, all_costs: Array) -> tuple[Array, Array]:
        all_costs = without_nan(all_costs)
        index = jnp.argmin(all_costs)
        return self.pick(genomes, index), all_costs[index]

    def tally(self, add: Callable[[T, Array, Array], T], zeros: T, genomes: Array, weights: Array) -> T:
        """Folds `add(sums, genomes, weights)` over the members. A CPU skips those whose weight, given for all, is 0."""

        def chosen_only(genomes: Array, weights: Array) -> T:
            tile = min(self.chunk, 256)
            count = jnp.count_nonzero(weights)
            (chosen,) = jnp.nonzero(weights, size=_ceil(self.local, tile) * tile, fill_value=0)

            def add_tile(number: Array, sums: T) -> T:
                rows = lax.dynamic_slice_in_dim(chosen, number * tile, tile)
                real = number * tile + jnp.arange(tile) < count
                return add(sums, take(genomes, rows).astype(jnp.int32), jnp.where(real, take(weights, rows), 0))

            return lax.fori_loop(0, (count + tile - 1) // tile, add_tile, zeros)

        def all_members(genomes: Array, weights: Array) -> T:
            def add_chunk(sums: T, chunk: tuple[Array, Array]) -> tuple[T, None]:
                return add(sums, chunk[0].astype(jnp.int32), chunk[1]), None

            return lax.scan(add_chunk, zeros, self._in_chunks((genomes, weights)))[0]

        return self.total(by_platform(genomes, self.own(weights), cpu=chosen_only, default=all_members))
