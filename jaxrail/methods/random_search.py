"""The control: sample, and learn nothing."""

from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Method


class NoState(PyTree):
    pass


class RandomSearch(Method):
    """Draws every generation afresh."""

    def begin(self, key: Array, shards: Shards) -> NoState:
        return NoState()

    def draw(self, prepared: NoState, streams: Streams, indices: Array) -> Array:
        return self.model.sample(streams)

    def learn(self, key: Array, state: NoState, genomes: Array, prices: Array, shards: Shards) -> NoState:
        return state
