"""Implements the paper's greedy allocation of bowl tracks, with its mixing cost."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.xla.indexing import at, first_least, put, take


class _Later(NamedTuple):
    """The trains placed so far, and the cars of the earliest on each track."""

    cost: Array  # int32[]
    rolled_in: Array  # int32[most feeders, tracks]
    cars: Array  # int32[most feeders, tracks]


class Bowl(PyTree):
    feeders: Array  # int32[outbound, most feeders]: the roll-in events that bring each train cars
    cars: Array  # int32[outbound, most feeders]; 0 for padding
    tracks: int = static()

    def allocate(self, times: Array, trains: Array, roll_outs: Array) -> tuple[Array, Array]:
        """Returns the cost and each train's track. `trains` and their `roll_outs` are in order of time."""
        rolled_in = take(times, take(self.feeders, trains))
        cars = take(self.cars, trains)

        def cheapest_track(waiting: Array, counts: Array, time: Array) -> tuple[Array, Array]:
            return first_least(jnp.sum(counts * jnp.maximum(time - waiting, 0), axis=0))

        def place(later: _Later, number: Array) -> tuple[_Later, Array]:
            track, mixing = cheapest_track(later.rolled_in, later.cars, at(roll_outs, number))
            times = put(later.rolled_in, track, at(rolled_in, number), axis=1)
            counts = put(later.cars, track, at(cars, number), axis=1)
            return _Later(later.cost + mixing, times, counts), track

        # The last trains find empty tracks.
        last = _Later(jnp.int32(0), rolled_in[::-1][: self.tracks].T, cars[::-1][: self.tracks].T)
        first, tracks = lax.scan(place, last, jnp.arange(len(trains) - self.tracks), reverse=True)
        return first.cost, jnp.concatenate([tracks, jnp.arange(self.tracks)[::-1]])
