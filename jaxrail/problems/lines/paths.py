"""Finds free train paths on track that routes share.

Where that is full, a train fits only on a path that another gives up.
"""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.encodings.switched import CHOICE, FLAGS, assemble, pack, unpack
from jaxrail.problems.lines import holds
from jaxrail.xla.indexing import at, take


class Paths(PyTree):
    """Rows are padded to whole words of stop bits."""

    meeting: Array  # int32[routes, routes]: the first one's stop before the busiest hop that both use, or -1
    running: Array  # int32[routes, stops]: minutes from the origin, without any stop
    dwells: Array  # int32[routes, stops]
    stations: Array  # int32[routes, stops]: where a train may stop or pass; -1 at its ends and operational stations
    most_stops: int = static()

    def share_track(self, route: Array, others: Array) -> Array:
        return take(at(self.meeting, route), others) >= 0

    def stops_of(self, gene: Array) -> Array:
        return unpack(gene[FLAGS : holds.first_column(self.most_stops)])

    def departure(self, route: Array, gene: Array, stop: Array) -> Array:
        """Returns when the train leaves this stop, if nothing is in its way."""
        dwells = jnp.where(self.stops_of(gene), at(self.dwells, route), 0)
        stands = jnp.sum(jnp.where(jnp.arange(len(dwells)) <= stop, dwells, 0))
        if holds.are_in(gene, self.most_stops):
            held = holds.unpacked(gene, self.most_stops)
            stands += jnp.sum(jnp.where(jnp.arange(len(held)) <= stop, held, 0))
        return gene[CHOICE] + at(at(self.running, route), jnp.maximum(stop, 0)) + stands

    def with_stops_of(self, route: Array, gene: Array, other_route: Array, other_gene: Array) -> Array:
        """Returns the gene with the other train's choice at each station where both have one."""
        own = at(self.stations, route)
        is_same = (own[:, None] == at(self.stations, other_route)) & (own[:, None] >= 0)
        theirs = jnp.any(is_same & (self.stops_of(other_gene) > 0), axis=1)
        stops = jnp.where(is_same.any(axis=1), theirs, self.stops_of(gene))
        return jnp.concatenate([gene[:FLAGS], pack(stops), gene[holds.first_column(self.most_stops) :]])

    def on_path_of(self, route: Array, gene: Array, other_route: Array, other_gene: Array) -> Array:
        """Returns the gene in use, and timed to enter the busiest shared hop when the other train does."""
        own = self.departure(route, gene, at(at(self.meeting, route), other_route))
        wanted = self.departure(other_route, other_gene, at(at(self.meeting, other_route), route))
        return assemble(jnp.int32(1), gene[CHOICE] + wanted - own, gene[FLAGS:])
