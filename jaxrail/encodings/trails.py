"""Genomes that are walks through a graph, built one allowed step at a time."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.model import Model

MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e9


class TrailModel(Model):
    """A genome visits every node once. After each visit some nodes are on offer, and an ant takes one by its weight.

    Weights have a row for each node, and a last one for the start. A row has only `band` columns, which
    nodes that are never on offer together share.
    """

    column: Array  # int32[nodes]
    band: int = static()

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.column.shape

    def is_genome(self, genome: Array) -> Array:
        return orders.has_each(genome, jnp.ones_like(self.column))

    def construct_walks(self, rngs: CounterRng, weights: Array | None) -> tuple[Array, Array]:
        """A walk for each member, and its penalised cost: a walk that breaks a rule ranks behind all valid ones."""
        raise NotImplementedError

    def without_penalties(self, costs: Array) -> Array:
        """From penalised costs to scaled ones."""
        return costs

    def offers_along(self, genome: Array) -> Array:
        """int32[nodes, most offers]: the nodes that were allowed at each step of a walk, padded with -1."""
        raise NotImplementedError

    def sample(self, rngs: CounterRng) -> Array:
        return self.construct_walks(rngs, None)[0]
