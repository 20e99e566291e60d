"""Samples at random and learns nothing, as a control for the other methods."""

from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.methods.base import Method


class NoState(PyTree):
    pass


class RandomSearch(Method):
    """Draws every generation afresh."""

    def _init(self, key: Array) -> NoState:
        return NoState()

    def _ask(self, prepared: NoState, rngs: CounterRng, indices: Array) -> Array:
        return self.model.sample(rngs)

    def _tell(self, key: Array, state: NoState, genomes: Array, costs: Array) -> NoState:
        return state
