"""The paper's greedy allocation of bowl tracks, with its mixing cost."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import FEW, at, first_least, put, take
from jaxrail.core.pytree import PyTree, static


class Bowl(PyTree):
    feeders: Array  # int32[outbound, most feeders]: the roll-in events that bring each train cars
    cars: Array  # int32[outbound, most feeders]; 0 for padding
    tracks: int = static()

    def allocate(self, times: Array, trains: Array, roll_outs: Array) -> tuple[Array, Array]:
        """The cost and each train's track. `trains` and their `roll_outs` are in order of time."""
        rolled_in, cars = take(times, take(self.feeders, trains)), take(self.cars, trains)

        def cheapest_track(waiting: Array, counts: Array, time: Array) -> tuple[Array, Array]:
            mixing = counts * jnp.maximum(time - waiting, 0)
            # Written out, the sum runs over whole rows of tracks at once.
            return first_least(sum(mixing[1:], mixing[0]) if len(mixing) <= FEW else mixing.sum(axis=0))

        def place(carry: tuple[Array, Array, Array], number: Array) -> tuple[tuple[Array, Array, Array], Array]:
            cost, waiting, counts = carry
            track, mixing = unfused(cheapest_track, waiting, counts, at(roll_outs, number))
            following = put(waiting, track, at(rolled_in, number), 1), put(counts, track, at(cars, number), 1)
            return (cost + mixing, *following), track

        # The last trains find empty tracks.
        last = (jnp.int32(0), rolled_in[::-1][: self.tracks].T, cars[::-1][: self.tracks].T)
        (cost, _, _), tracks = lax.scan(place, last, jnp.arange(len(trains) - self.tracks), reverse=True)
        return cost, jnp.concatenate([tracks, jnp.arange(self.tracks)[::-1]])
