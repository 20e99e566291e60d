"""Routes the passengers of one timetable, from all origins at once.

The origins lie along the last axis, so each arc is one vector operation. Passes over the events repeat until no
distance falls, as in the Bellman-Ford algorithm. Files list a train's events in running order, so a pass takes a
passenger through a whole ride.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.problems.common.sizes import shared
from jaxrail.problems.periodic.instance import TRAVELLED, travelling
from jaxrail.problems.periodic.network import Network, padded
from jaxrail.xla.indexing import at, pairwise_sum, put

_FAR = 2**30
_AT_ORIGIN = -1


class _Ways(NamedTuple):
    distance: Array  # int32[events, origins]
    via: Array  # int32[events, origins]: the last arc of the way


def _first_of_each(keys: list[int], count: int) -> np.ndarray:
    return np.searchsorted(keys, np.arange(count + 1)).astype(np.int32)


class Passengers(NamedTuple):
    first_arc: Any  # int32[events + 1]: the arcs are sorted by their heads
    arcs: Any  # int32[arcs, 3]: the activity, its tail, and its least length with any penalty
    departs_from: Any  # int32[events]: the origin that each event leaves, or -1
    origins: Any  # int32[origins]: their numbers, filled up to whole vectors
    first_arrival: Any  # int32[stops + 1]
    arrivals: Any  # events, sorted by their stops
    pairs: Any  # int32[pairs, 2]: an origin and a stop
    customers: Any  # float32[pairs]

    @classmethod
    def of(cls, network: Network) -> Self:
        instance = network.instance
        pairs = travelling(instance)
        origins = {name: number for number, name in enumerate(dict.fromkeys(pair.origin for pair in pairs))}
        stops = {name: number for number, name in enumerate(dict.fromkeys(pair.destination for pair in pairs))}
        used = [number for number, each in enumerate(instance.activities) if each.type in TRAVELLED]
        used.sort(key=network.heads.__getitem__)
        penalties = [instance.change_penalty * (each.type == "change") for each in instance.activities]
        events = list(enumerate(instance.events))
        arrivals = sorted((stops[e.stop], number) for number, e in events if e.type == "arrival" and e.stop in stops)
        departures = [origins.get(event.stop or "", -1) if event.type == "departure" else -1 for _, event in events]
        return cls(
            _first_of_each([network.heads[each] for each in used], shared("events", network.events)),
            padded("arcs", [(n, network.tails[n], network.lowers[n] + penalties[n]) for n in used], (0, 0, 0)),
            padded("events", departures, -1),
            np.arange(shared("origins", -(-len(origins) // 8) * 8), dtype=np.int32),
            _first_of_each([stop for stop, _ in arrivals], shared("stops", len(stops))),
            padded("arrivals", [event for _, event in arrivals], 0),
            padded("pairs", [(origins[pair.origin], stops[pair.destination]) for pair in pairs], (0, 0)),
            padded("pairs", [pair.customers for pair in pairs], 0, np.float32),
        )

    def _shortest(self, slacks: Array) -> _Ways:
        def relax(event: Array, carried: tuple[_Ways, Array]) -> tuple[_Ways, Array]:
            ways, gains = carried

            def over(arc: Array, best: _Ways) -> _Ways:
                activity, tail, least = at(self.arcs, arc)
                distance = at(ways.distance, tail) + (least + at(slacks, activity))
                # Only a shorter way replaces one, so arcs of no length never make a way go round in a circle.
                return _Ways(jnp.minimum(distance, best.distance), jnp.where(distance < best.distance, arc, best.via))

            before = _Ways(at(ways.distance, event), at(ways.via, event))
            best = lax.fori_loop(at(self.first_arc, event), at(self.first_arc, event + 1), over, before)
            gains |= before.distance ^ best.distance
            return _Ways(put(ways.distance, event, best.distance), put(ways.via, event, best.via)), gains

        def one_pass(carried: tuple[_Ways, Array]) -> tuple[_Ways, Array]:
            return lax.fori_loop(0, len(self.departs_from), relax, (carried[0], jnp.zeros_like(self.origins)))

        distance = jnp.where(self.departs_from[:, None] == self.origins, 0, _FAR)
        start = _Ways(distance, jnp.full_like(distance, _AT_ORIGIN)), jnp.ones_like(self.origins)
        return lax.while_loop(lambda carried: carried[1].any(), one_pass, start)[0]

    def routed(self, slacks: Array) -> tuple[Array, Array]:
        """Returns the customers' total time, and the customers on each activity."""
        ways = self._shortest(slacks)

        def route(pair: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            times, loads = carried
            origin, stop = at(self.pairs, pair)

            def of(table: Array, event: Array) -> Array:
                return lax.dynamic_slice(table, (event, origin), (1, 1), allow_negative_indices=False)[0, 0]

            def nearer(number: Array, best: Array) -> Array:
                event = at(self.arrivals, number)
                return jnp.where(of(ways.distance, event) < of(ways.distance, best), event, best)

            def back(walk: tuple[Array, Array]) -> tuple[Array, Array]:
                arc, loads = walk
                activity, tail, _ = at(self.arcs, arc)
                return of(ways.via, tail), put(loads, activity, at(loads, activity) + at(self.customers, pair))

            first = at(self.first_arrival, stop)
            end = lax.fori_loop(first + 1, at(self.first_arrival, stop + 1), nearer, at(self.arrivals, first))
            loads = lax.while_loop(lambda walk: walk[0] != _AT_ORIGIN, back, (of(ways.via, end), loads))[1]
            return put(times, pair, of(ways.distance, end)), loads

        empty = jnp.zeros_like(self.customers), jnp.zeros(len(slacks), jnp.float32)
        times, loads = lax.fori_loop(0, len(self.pairs), route, empty)
        return pairwise_sum(times * self.customers), loads
