"""The start of a sequence of trips, for the beam. Its score estimates the span from the work that is left."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.encodings.trees import BeamModel
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.grain.decode import Network, TripSequence
from jaxrail.xla.indexing import pairwise_sum, running


class Node(NamedTuple):
    network: Network
    left: Array  # int32[silos]: trips


class TripTree(TripSequence, BeamModel):
    suffix = 4  # about the trips that are under way

    def root(self) -> Node:
        return Node(self.empty_network(()), self.trips)

    def extend(self, node: Node, child: Array) -> Node:
        return Node(self.send_next(node.network, child)[0], node.left - (jnp.arange(self.symbols) == child))

    def _score(self, node: Node, is_last: Array) -> Array:
        """When the fleet would finish if it shared the trips that are left evenly, and none of them waited."""
        network, trains = node.network, jnp.arange(len(self.available))
        arrivals, queued = jnp.asarray(network.arrivals), self.unload * trains
        starts = jnp.maximum(running(jnp.maximum, arrivals - queued, -NEVER), network.port_free) + queued
        unloaded = jnp.where(arrivals < NEVER, starts + self.unload, 0)
        ready = jnp.where(trains < network.in_use, unloaded, self.available).astype(jnp.float32)
        round_trips = node.left.astype(jnp.float32) * (self.out + self.load + self.back + self.unload)
        return jnp.where(is_last, unloaded.max(), (pairwise_sum(ready) + pairwise_sum(round_trips)) / len(trains))

    def score_children(self, node: Node, level: Array) -> Array:
        def score(silo: Array) -> Array:
            return self._score(self.extend(node, silo), level == self.length - 1)

        return jax.vmap(score)(jnp.arange(self.symbols))
