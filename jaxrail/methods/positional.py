"""Holds what the methods that learn a place-by-symbol matrix share."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import elite_count
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.methods.base import Method
from jaxrail.methods.placement import RouletteTable, build_table, count_placements, sample_sequences
from jaxrail.xla.selection import cheapest


class MatrixState(PyTree):
    matrix: Array  # float32[places, symbols]; each row sums to 1


class PositionalMethod(Method):
    model: SequenceModel

    def _init(self, key: Array) -> Any:
        shape = (self.model.length, self.model.symbols)
        return MatrixState(matrix=jnp.full(shape, 1 / self.model.symbols, jnp.float32))

    def prepare(self, state: Any) -> RouletteTable:
        return build_table(self.model, state.matrix, self.population)

    def _ask(self, prepared: RouletteTable, rngs: CounterRng, indices: Array) -> Array:
        return sample_sequences(self.model, prepared, rngs)

    def _warm_start(self, state: Any, genome: Array) -> Any:
        known = jax.nn.one_hot(genome, self.model.symbols, dtype=jnp.float32)
        return state.replace(matrix=optax.incremental_update(known, state.matrix, 0.9))

    def elite_placements(self, genomes: Array, costs: Array, share: float) -> Array:
        elite = cheapest(costs, elite_count(share, self.population))
        return count_placements(self.model, genomes, elite, self.shards)


def smooth_towards(counts: Array, totals: Array, probabilities: Array, rate: float) -> Array:
    """Moves each probability towards its observed share, and leaves it where nothing was counted."""
    observed = counts.astype(jnp.float32) / jnp.maximum(totals, 1)
    return jnp.where(totals > 0, optax.incremental_update(observed, probabilities, rate), probabilities)
