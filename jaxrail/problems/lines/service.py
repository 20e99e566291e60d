"""Routes that must have some trains."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, assemble
from jaxrail.xla.indexing import running, take


class LeastService(PyTree):
    """A route's trains follow each other in the genome. Each field is int32[trains]."""

    first: Array  # of the train's route
    last: Array
    least: Array  # its `min_frequency`

    def switched_on(self, genome: Array) -> Array:
        """So many of each route's trains are always in use."""
        is_needed = jnp.arange(len(genome)) - self.first < self.least
        return assemble(is_needed | (genome[:, USED] > 0), genome[:, CHOICE], genome[:, FLAGS:])

    def is_met(self, runs: Array) -> Array:
        before = jnp.append(0, running(jnp.add, runs.astype(jnp.int32)))
        return jnp.all(take(before, self.last + 1) - take(before, self.first) >= self.least)
