"""Implements the simulator of Wadhawan et al.: each train, once ready, leaves for the next silo of the sequence.

The scan takes one step for each trip. Trains are alike, so it only keeps the sorted times at which those
under way will reach the port.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import static
from jaxrail.encodings.trees import BeamModel
from jaxrail.problems.common.ticks import NEVER
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import FEW, assign, pairwise_sum, running, select, unrolled
from jaxrail.xla.loops import ordered_sum, scan


class Trip(NamedTuple):
    unused: Array  # bool[population]: whether its train has made no trip before
    depart: Array  # int32[population]
    load: Array  # int32[population]
    arrive: Array  # int32[population]


class Network(NamedTuple):
    arrivals: Any  # int32[trains, population]: at the port, sorted; NEVER for a train not yet in use
    silos_free: Any  # int32[silos, population]
    port_free: Array  # int32[population]
    in_use: Array  # int32[population]: trains


class Node(NamedTuple):
    """The beam keeps this for the start of a sequence."""

    network: Network
    left: Array  # int32[silos]: trips


def _requeue(arrivals: Any, keep_first: Array, new: Array) -> Any:
    """Puts `new` into the sorted arrivals, in place of the first or else of a NEVER at the end."""
    if isinstance(arrivals, list):
        kept: list[Any] = [jnp.where(keep_first, own, later) for own, later in zip(arrivals, arrivals[1:])]
        return [jnp.minimum(high, jnp.maximum(low, new)) for low, high in zip([0, *kept], [*kept, NEVER])]
    rest = jnp.where(keep_first, arrivals[:-1], arrivals[1:])
    low = jnp.concatenate([new[None], rest])
    high = jnp.concatenate([rest, jnp.full_like(new[None], NEVER)])
    return jnp.minimum(high, jnp.maximum(low, new))


class TripSequence(BeamModel):
    """A genome holds the silo of each trip, in order of departure. In the scan the population is last."""

    out: Array  # int32[silos]
    load: Array  # int32[silos]
    back: Array  # int32[silos]
    trips: Array  # int32[silos]
    available: Array  # int32[trains], sorted; no more trains than trips
    unload: Array  # int32[]
    all_trips: int = static()
    has_void_silo: bool = static(default=False)  # the last one then pads the instance, and trips to it are skipped

    tries = 256
    suffix = 4  # about the trips that are under way
    suits_kernels = True

    @property
    def length(self) -> int:
        return self.all_trips

    @property
    def symbols(self) -> int:
        return len(self.trips)

    @property
    def counts(self) -> Array:
        return self.trips

    def _send(self, network: Network, silo: Array) -> tuple[Trip, Array, Array]:
        """Returns the next trip, and when its silo and the port are free after it."""
        fresh = select(network.in_use, unrolled(jnp.append(self.available, NEVER + 1)))
        unloaded = jnp.minimum(jnp.maximum(network.arrivals[0], network.port_free) + self.unload, NEVER)
        unused = fresh <= unloaded
        depart = jnp.minimum(fresh, unloaded)
        load = jnp.maximum(depart + select(silo, unrolled(self.out)), select(silo, network.silos_free))
        loaded = load + select(silo, unrolled(self.load))
        trip = Trip(unused, depart, load, loaded + select(silo, unrolled(self.back)))
        return trip, loaded, jnp.where(unused, network.port_free, unloaded)

    def send_next(self, network: Network, silo: Array) -> tuple[Network, Trip]:
        trip, loaded, port_free = self._send(network, silo)
        arrivals = _requeue(network.arrivals, trip.unused, trip.arrive)
        silos_free = assign(silo, network.silos_free, loaded)
        after = Network(arrivals, silos_free, port_free, network.in_use + trip.unused)
        if self.has_void_silo:
            after = jax.tree.map(lambda old, new: jnp.where(silo == self.symbols - 1, old, new), network, after)
        return after, trip

    def empty_network(self, batch: tuple[int, ...]) -> Network:
        zero = jnp.zeros(batch, jnp.int32)
        arrivals = jnp.full((len(self.available), *batch), NEVER, jnp.int32)
        return Network(unrolled(arrivals), unrolled(jnp.zeros((self.symbols, *batch), jnp.int32)), zero, zero)

    def simulate(self, sequence: Array) -> tuple[Array, Trip]:
        """Runs the trips. `sequence` is [trips] or [trips, population]. Returns the span and the trips."""

        def drain(port_free: Array, arrive: Array) -> tuple[Array, None]:
            return jnp.where(arrive < NEVER, jnp.maximum(arrive, port_free) + self.unload, port_free), None

        network, trips = scan(self.send_next, self.empty_network(sequence.shape[1:]), sequence, gpu_unroll=5)
        return scan(drain, network.port_free, jnp.asarray(network.arrivals), gpu_unroll=FEW)[0], trips

    def scaled_cost(self, genome: Array) -> Array:
        return self.simulate(genome)[0]

    def scaled_costs(self, genomes: Array) -> Array:
        return native(TripSequence.scaled_cost, self, genomes.T)

    def objective_values(self, genomes: Array) -> Array:
        """Returns the span, and the time that all trains spend queueing."""
        silos = genomes.T
        span, trips = self.simulate(silos)
        # The port takes the trains in the order of their arrival: the k-th starts no earlier than any before it allows.
        arrivals = jnp.sort(trips.arrive, axis=0)
        before = self.unload * jnp.arange(len(silos))[:, None]
        at_port = jnp.maximum.accumulate(arrivals - before, axis=0) + before - arrivals
        waits = at_port + trips.load - trips.depart - self.out[silos]
        return jnp.stack([span.astype(jnp.float32), ordered_sum(waits.astype(jnp.float32))], axis=1)

    def own_weights(self) -> Array:
        return jnp.float32([1, 0])

    def root(self) -> Node:
        return Node(self.empty_network(()), self.trips)

    def extend(self, node: Node, child: Array) -> Node:
        return Node(self.send_next(node.network, child)[0], node.left - (jnp.arange(self.symbols) == child))

    def _score(self, node: Node, is_last: Array) -> Array:
        """Returns when the fleet would finish if it shared the trips that are left evenly, and none of them waited."""
        network = node.network
        trains = jnp.arange(len(self.available))
        arrivals = jnp.asarray(network.arrivals)
        queued = self.unload * trains
        starts = jnp.maximum(running(jnp.maximum, arrivals - queued, -NEVER), network.port_free) + queued
        unloaded = jnp.where(arrivals < NEVER, starts + self.unload, 0)
        ready = jnp.where(trains < network.in_use, unloaded, self.available).astype(jnp.float32)
        left = node.left.at[-1].set(0) if self.has_void_silo else node.left
        round_trips = left.astype(jnp.float32) * (self.out + self.load + self.back + self.unload)
        return jnp.where(is_last, unloaded.max(), (pairwise_sum(ready) + pairwise_sum(round_trips)) / len(trains))

    def score_children(self, node: Node, level: Array) -> Array:
        def score(silo: Array) -> Array:
            return self._score(self.extend(node, silo), level == self.length - 1)

        return jax.vmap(score)(jnp.arange(self.symbols))
