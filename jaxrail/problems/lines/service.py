"""Defines how much service a timetable must have, and may have."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, assemble
from jaxrail.problems.lines.insertion import Timetable
from jaxrail.problems.lines.routing import Link
from jaxrail.xla.indexing import at, take

# Roughly; they only steer a search towards the limits
_STOPS_OF_A_TRAIN = 10
_MINUTES_OF_A_STOP = 5


class ServiceLimits(PyTree):
    """A route's trains follow each other in the genome."""

    first: Array  # int32[trains]: of the train's route
    last: Array  # int32[trains]
    min_frequency: Array  # int32[trains]
    min_stops: Array  # int32[columns]
    max_train_minutes: Array  # float32[]

    def switched_on(self, genome: Array) -> Array:
        """Switches on the trains that must run. So many of each route's trains are always in use."""
        is_needed = jnp.arange(len(genome)) - self.first < self.min_frequency
        return assemble(is_needed | (genome[:, USED] > 0), genome[:, CHOICE], genome[:, FLAGS:])

    def shortfall(self, timetable: Timetable, runs: Array, cap: Array | None) -> Array:
        """Returns 0 if the limits are kept, and else how far off they are, in stops.

        With a fleet, the links of the trains that were taken out have `cap` as their ride.
        """
        columns = jnp.arange(len(self.min_stops))

        def stops_of(number: Array) -> Array:
            link = Link(*at(timetable.links, number))
            own = (columns == link.origin) | ((columns == link.destination) & (link.onward < 0))
            return own if cap is None else own & (link.ride != cap)

        none = jnp.zeros_like(columns)
        stops = lax.fori_loop(0, timetable.link_count, lambda number, stops: stops + stops_of(number), none)
        before = jnp.append(0, runs.astype(jnp.int32).cumsum())
        trains = take(before, self.last + 1) - take(before, self.first)
        missing = jnp.sum(jnp.maximum(self.min_stops - stops, 0)) + _STOPS_OF_A_TRAIN * jnp.sum(
            jnp.maximum(self.min_frequency - trains, 0)
        )
        return missing + jnp.maximum(timetable.train_minutes - self.max_train_minutes, 0) / _MINUTES_OF_A_STOP
