"""A genome that is a whole schedule, so that changes to it which keep clear of each other can be merged."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model


class Effort(NamedTuple):
    """What a generation asks of each member."""

    moves: Array  # int32[]
    remove: Array  # int32[]: the most trains in one
    push: Array  # float32[]: the most by which a train may push another, in typical waits
    temperature: Array  # float32[], in scaled cost


class Footprint(NamedTuple):
    """What a change takes up. A batch has one more axis in front."""

    trains: Array  # bool[trains]
    first: Array  # int32[resources]: the span in which it newly holds each; empty if `first > last`
    last: Array  # int32[resources]

    def meets(self, other: "Footprint") -> Array:
        overlaps = (self.first < other.last) & (other.first < self.last)
        return (self.trains & other.trains).any(axis=-1) | overlaps.any(axis=-1)


class MergingModel(Model):
    """Where two changes to one genome do not meet, their sum is valid and their costs add up.

    The blank genome holds no schedule, and the first move from it builds one.
    """

    def unpack(self, genome: Array) -> Any:
        """Work that all members share."""
        raise NotImplementedError

    def improve(self, rngs: CounterRng, unpacked: Any, focus: Array, effort: Effort) -> Array:
        """Each member's genome after its moves. `focus`, float32[members, 2], is where they lie in the schedule:
        from which share of it on, and for how large a share."""
        raise NotImplementedError

    def footprint(self, before: Array, after: Array) -> Footprint:
        raise NotImplementedError

    def trusted_cost(self, genome: Array) -> Array:
        """`scaled_cost` for a genome that moves have made, without the test of its rules."""
        raise NotImplementedError

    def _moved(self, rngs: CounterRng, genome: Array, moves: int) -> Array:
        anywhere = jnp.tile(jnp.float32([0, 1]), (len(rngs.keys), 1))
        effort = Effort(jnp.int32(moves), jnp.int32(3), jnp.float32(1), jnp.float32(jnp.inf))
        return self.improve(rngs, self.unpack(genome), anywhere, effort)

    def sample(self, rngs: CounterRng) -> Array:
        return self._moved(rngs, self.blank_genome(), 8)

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        return self._moved(rng.split(1), genome, 1)[0]
