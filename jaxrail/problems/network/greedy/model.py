"""Defines the genomes of the greedy decoder: an order of the trains, with or without a gene for each operation."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.model import Model
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.kernels import kernel
from jaxrail.problems.network.greedy.decode import DISLIKE_BITS, Infrastructure, Node, Timed, Ways
from jaxrail.xla.indexing import take

_PLACES_MOVED = 3  # by an entry of 1 in a vector


class GreedyInsertion(Model):
    """A genome is the order of the trains, followed by a gene for each node."""

    infrastructure: Infrastructure
    owner: Array  # int32[nodes + 1]: each node's train
    first_come: Array  # int32[trains]
    typical_wait: Array  # int32[]
    typical_cost: Array  # float32[]: of such a wait

    cost_dtype = jnp.float32
    cpu_chunk = 16  # its members gain nothing by being decoded together
    tries = 1

    @property
    def trains(self) -> int:
        return len(self.infrastructure.roots)

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return (self.trains + len(self.owner),)

    @kernel
    def decode(self, genome: Array) -> tuple[Ways, Timed]:
        ways = self.infrastructure.place(genome[: self.trains], genome[self.trains :])
        return ways, self.infrastructure.shift_left(ways)

    @kernel
    def scaled_cost(self, genome: Array) -> Array:
        ways, timed = self.decode(genome)
        return jnp.where(ways.lengths.min() > 0, timed.cost, jnp.inf)

    def is_genome(self, genome: Array) -> Array:
        return orders.has_each(genome[: self.trains], jnp.ones(self.trains, jnp.int32))

    def plain(self, order: Array) -> Array:
        return jnp.pad(order, [(0, 0)] * (order.ndim - 1) + [(0, len(self.owner))])

    def sample(self, rngs: CounterRng) -> Array:
        nodes = jnp.arange(len(self.owner))
        order = jnp.argsort(rngs.bits(jnp.arange(self.trains)).T, axis=1)
        noise = rngs.fold_in(0).below(nodes, 256).T
        return jnp.concatenate([order, self._genes(noise == 0, noise % 2)], axis=1, dtype=jnp.int32)

    def _genes(self, holds: Array, dislikes: Array) -> Array:
        node = Node(*self.infrastructure.nodes.T)
        may_wait = node.deadline > node.earliest + self.typical_wait
        return jnp.where(may_wait, jnp.where(holds, self.typical_wait << DISLIKE_BITS, dislikes), 0)

    @property
    def dimension(self) -> int:
        return self.genome_shape[0]

    def from_vector(self, x: Array) -> Array:
        """Moves each train by its entry from its place in first come, first served.

        The other entries are the nodes'. Above 1 the train dislikes a node, and above 3 it is held there.
        """
        places = jnp.argsort(self.first_come) + _PLACES_MOVED * x[: self.trains]
        of_nodes = x[self.trains :]
        return jnp.concatenate([jnp.argsort(places), self._genes(of_nodes > 3, of_nodes > 1)], dtype=jnp.int32)

    def construct(self, rngs: CounterRng) -> Array:
        return self.plain(jnp.broadcast_to(self.first_come, (len(rngs.keys), self.trains)))

    def temperature_unit(self) -> Array:
        return self.typical_cost

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        order = genome[: self.trains]
        genes = genome[self.trains :]
        reorders = rng.below(0, 2) > 0
        gene = jnp.where(rng.below(3, 2), rng.below(2, 2 * self.typical_wait << DISLIKE_BITS), 0)
        genes = jnp.where(~reorders & (jnp.arange(len(genes)) == rng.below(1, len(genes))), gene, genes)
        moved = take(order, orders.random_move(rng.fold_in(0), self.trains))
        return jnp.concatenate([jnp.where(reorders, moved, order), genes])


class InsertionOrder(SequenceModel):
    """The order alone, for the methods that search permutations."""

    whole: GreedyInsertion

    cost_dtype = jnp.float32
    cpu_chunk = 16  # its members gain nothing by being decoded together
    tries = 1

    @property
    def length(self) -> int:
        return self.whole.trains

    def scaled_cost(self, genome: Array) -> Array:
        return self.whole.scaled_cost(self.whole.plain(genome))
