"""What the methods that learn a place-by-symbol matrix share."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxrail.core.model import SequenceModel
from jaxrail.core.pytree import PyTree
from jaxrail.core.ranking import cheapest, elite_count
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Method
from jaxrail.methods.placement import Wheel, build_wheel, count_placements, spin


class MatrixState(PyTree):
    matrix: Array  # float32[places, symbols]; each row sums to 1


class PositionalMethod(Method):
    model: SequenceModel

    def begin(self, key: Array, shards: Shards) -> Any:
        shape = (self.model.length, self.model.symbols)
        return MatrixState(matrix=jnp.full(shape, 1 / self.model.symbols, jnp.float32))

    def prepare(self, state: Any) -> Wheel:
        return build_wheel(self.model, state.matrix, self.population)

    def draw(self, prepared: Wheel, streams: Streams, indices: Array) -> Array:
        return spin(self.model, prepared, streams)

    def adopt(self, state: Any, genome: Array, shards: Shards) -> Any:
        known = jax.nn.one_hot(genome, self.model.symbols, dtype=jnp.float32)
        return state.replace(matrix=optax.incremental_update(known, state.matrix, 0.9))

    def elite_placements(self, genomes: Array, prices: Array, share: float, shards: Shards) -> Array:
        elite = cheapest(prices, elite_count(share, self.population))
        return count_placements(self.model, genomes, elite, shards)


def smooth_towards(counts: Array, probabilities: Array, rate: float) -> Array:
    """Move each distribution, last axis, towards the observed counts; leave it where there are none."""
    totals = counts.sum(axis=-1, keepdims=True)
    observed = counts.astype(jnp.float32) / jnp.maximum(totals, 1)
    return jnp.where(totals > 0, optax.incremental_update(observed, probabilities, rate), probabilities)
