"""Genomes that are walks through a graph, built one allowed step at a time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import one_by_one, unfused
from jaxrail.core.kernels import at, least, take
from jaxrail.core.model import BranchingModel
from jaxrail.core.pytree import static
from jaxrail.core.streams import Streams

LIGHTEST, HEAVIEST = 1e-6, 1e9  # the range of a weight
_LAST_RESORT = 1e9  # above any exponential draw over a weight


class Offers(NamedTuple):
    """Each field has `most_offers` entries."""

    nodes: Array
    columns: Array
    allowed: Array
    slack: Array  # if no offer is allowed, the one with the least slack is taken

    def winner(self, times: Array) -> Array:
        """The allowed node with the least of these positive times. Their last bits give way to the place."""
        places, mask = jnp.arange(len(times)), (1 << (len(times) - 1).bit_length()) - 1
        times = jnp.where(self.allowed, times, _LAST_RESORT * (1 + self.slack.astype(jnp.float32)))
        return at(self.nodes, least((lax.bitcast_convert_type(times, jnp.int32) & ~mask) | places) & mask)


class TrailModel(BranchingModel):
    """A genome visits every node once. A subclass says which nodes are on offer after each visit.

    Weights have a row for each node, and a last one for the start. A row has only `band` columns, which
    nodes that are never on offer together share.
    """

    column: Array  # int32[nodes]
    band: int = static()
    most_offers: int = static()

    def set_out(self) -> Any:
        raise NotImplementedError

    def offers(self, state: Any) -> Offers:
        raise NotImplementedError

    def visit(self, state: Any, node: Array) -> Any:
        raise NotImplementedError

    def finish(self, state: Any) -> Array:
        """The price of a whole walk."""
        raise NotImplementedError

    def retrace(self, genome: Array) -> Any:
        return lax.scan(lambda state, node: (self.visit(state, node), None), self.set_out(), genome)[0]

    def price_alone(self, genome: Array) -> Array:
        return self.finish(self.retrace(genome))

    def wander(self, stream: Streams, weights: Array | None) -> tuple[Array, Any]:
        """One ant's walk and last state. Offers race with exponential times: each wins in proportion to its weight."""

        def pick(state: Any, weights: Array | None, last: Array, number: Array) -> Array:
            offers, times = self.offers(state), stream.exponentials(number, self.most_offers)
            return offers.winner(times if weights is None else times / unfused(_row, weights, last, offers.columns))

        def step(carry: tuple[Any, Array], number: Array) -> tuple[tuple[Any, Array], Array]:
            node = unfused(pick, carry[0], weights, carry[1], number)
            return (self.visit(carry[0], node), node), node

        nodes = len(self.column)
        (state, _), genome = lax.scan(step, (self.set_out(), jnp.int32(nodes)), jnp.arange(nodes))
        return genome, state

    def forage(self, streams: Streams, weights: Array | None) -> tuple[Array, Array]:
        """A walk for each stream, and its price."""
        return one_by_one(_forage_alone, (self, streams.salt, weights), streams.lanes)

    def sample(self, streams: Streams) -> Array:
        return self.forage(streams, None)[0]

    def offers_alone(self, genome: Array) -> Array:
        """int32[nodes, most offers]: the nodes that were allowed at each step of a walk, padded with -1."""

        def step(state: Any, node: Array) -> tuple[Any, Array]:
            offers = self.offers(state)
            return self.visit(state, node), jnp.where(offers.allowed, offers.nodes, -1)

        return lax.scan(step, self.set_out(), genome)[1]


def _row(weights: Array, node: Array, columns: Array) -> Array:
    return take(weights.ravel(), node * weights.shape[1] + columns)


def _forage_alone(shared: tuple[TrailModel, Array, Array | None], lane: Array) -> tuple[Array, Array]:
    model, salt, weights = shared
    genome, state = model.wander(Streams(lanes=lane, salt=salt), weights)
    return genome, model.finish(state)
