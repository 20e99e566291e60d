"""The control: sample, and learn nothing."""

from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.methods.base import BuiltInMethod


class NoState(PyTree):
    pass


class RandomSearch(BuiltInMethod):
    """Draws every generation afresh."""

    def _init(self, key: Array) -> NoState:
        return NoState()

    def _ask(self, prepared: NoState, rngs: CounterRng, indices: Array) -> Array:
        return self.model.sample(rngs)

    def _tell(self, key: Array, state: NoState, genomes: Array, costs: Array) -> NoState:
        return state
