"""Genomes that are walks through a graph, built one allowed step at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import one_by_one
from jaxrail.core.kernels import at
from jaxrail.core.loops import smallest
from jaxrail.core.model import BranchingModel
from jaxrail.core.pytree import static
from jaxrail.core.streams import Streams

LIGHTEST, HEAVIEST = 1e-6, 1e9  # the range of a weight
_LAST_RESORT = 1e9  # above any exponential draw over a weight


class Offer(NamedTuple):
    node: Array
    allowed: Array
    slack: Array  # if no offer is allowed, the one with the least slack is taken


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

    def offer_count(self, state: Any) -> Array:
        raise NotImplementedError

    def offer(self, state: Any, number: Array) -> Offer:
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

        def step(carry: tuple[Any, Array], number: Array) -> tuple[tuple[Any, Array], Array]:
            state, last = carry

            def finishing_time(place: Array) -> Array:
                offer = self.offer(state, place)
                time = stream.coarse_exponential(number * self.most_offers + place)
                if weights is not None:
                    time /= at(weights.ravel(), last * self.band + at(self.column, offer.node))
                return jnp.where(offer.allowed, time, _LAST_RESORT * (1 + offer.slack.astype(jnp.float32)))

            count = jnp.minimum(self.offer_count(state), self.most_offers)
            node = self.offer(state, smallest(count, self.most_offers, finishing_time, jnp.float32(jnp.inf))[1]).node
            return (self.visit(state, node), node), node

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
        places = jnp.arange(self.most_offers)

        def step(state: Any, node: Array) -> tuple[Any, Array]:
            offers = jax.vmap(self.offer, (None, 0))(state, places)
            allowed = offers.allowed & (places < self.offer_count(state))
            return self.visit(state, node), jnp.where(allowed, offers.node, -1)

        return lax.scan(step, self.set_out(), genome)[1]


def _forage_alone(shared: tuple[TrailModel, Array, Array | None], lane: Array) -> tuple[Array, Array]:
    model, salt, weights = shared
    genome, state = model.wander(Streams(lanes=lane, salt=salt), weights)
    return genome, model.finish(state)
