"""Defines the genome of a line plan, and its cost.

The decoder inserts the trains in turn, and each leaves a station as soon as all blocks to the next are free. With a
fleet it then takes trains out, the last first, until the rest balance and have sets enough. Last, it routes the
passengers. That work grows with the rides times the passenger stations, and so with the square of a network's size.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, Assessment, assemble, pack
from jaxrail.kernels import kernel
from jaxrail.problems.lines.crowding import Crowding
from jaxrail.problems.lines.fleet import RollingStock
from jaxrail.problems.lines.insertion import Railway, Timetable
from jaxrail.problems.lines.routing import Passengers
from jaxrail.problems.lines.service import ServiceLimits

# By share, in units of the weight at which the first plans' trains cost as much as their passengers. At 40, few pay.
_SHARES = (0, 0.7, 1)
_WEIGHTS = (1 / 40, 1, 40)


class LineDecoder(Model):
    """A gene for each train that could run: in use, gate time, and a bit for each station where it stops."""

    flags: Array  # int32[genes, words]: the bits that each gene has
    choices: int = static()
    railway: Railway
    passengers: Passengers
    train_cost: Array  # float32[]: passenger minutes that one train minute in the cycle is worth
    fleet: RollingStock | None = None
    crowding: Crowding | None = None
    limits: ServiceLimits | None = None

    cost_dtype = jnp.float32
    cpu_chunk = 16  # its members gain nothing by being decoded together
    tries = 1

    def insert(self, genome: Array) -> tuple[Timetable, Array]:
        genome = self.limits.switched_on(genome) if self.limits else genome
        timetable, fitted = self.railway.insert(genome)
        if self.crowding:
            timetable = timetable._replace(seats=self.crowding.seats_of_links(timetable.links, fitted))
        if self.fleet:
            timetable, fitted = self.fleet.trimmed(self.railway, timetable, fitted, self.passengers.unserved)
        if self.limits:
            cap = self.passengers.unserved if self.fleet else None
            timetable = timetable._replace(shortfall=self.limits.shortfall(timetable, fitted, cap))
        return timetable, fitted

    def passenger_minutes(self, timetable: Timetable) -> Array:
        minutes = self._minutes_under_way(timetable)
        return minutes if timetable.shortfall is None else jnp.where(timetable.shortfall > 0, jnp.inf, minutes)

    def _minutes_under_way(self, timetable: Timetable) -> Array:
        links = timetable.links, timetable.link_count
        if self.crowding and timetable.seats is not None:
            return self.crowding.passenger_minutes(self.passengers, *links, timetable.seats)
        return self.passengers.minutes(*links)

    def timetable_cost(self, timetable: Timetable) -> Array:
        return self.passenger_minutes(timetable) + self.train_cost * timetable.train_minutes

    @kernel
    def _assess_one(self, genome: Array) -> Assessment:
        timetable, fitted = self.insert(genome)
        return Assessment(self.timetable_cost(timetable), fitted)

    def assess(self, genomes: Array) -> Assessment:
        return jax.vmap(self._assess_one)(genomes)

    @kernel
    def scaled_cost(self, genome: Array) -> Array:
        return self._assess_one(genome).cost

    def objective_values(self, genomes: Array) -> Array:
        """Returns the train minutes of a cycle, and the passenger minutes of a day."""

        @kernel
        def values(genome: Array) -> Array:
            timetable, _ = self.insert(genome)
            return jnp.stack([timetable.train_minutes, self.passenger_minutes(timetable)])

        return jax.vmap(values)(genomes)

    def own_weights(self) -> Array:
        return jnp.stack([self.train_cost, 1])

    def spread_weights(self, shares: Array, typical: Array) -> Array:
        """Gives each chain its weights.

        One chain gets its trains for nothing; the others' weights rise in equal ratios, and the last ones faster.
        """
        even = jnp.maximum(typical[1], 1) / jnp.maximum(typical[0], 1)
        ratios = jnp.exp(jnp.interp(shares, jnp.array(_SHARES), jnp.log(jnp.array(_WEIGHTS))))
        return jnp.stack([jnp.where(shares > 0, even * ratios, 0), jnp.ones_like(shares)], axis=1)

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.flags.shape[0], FLAGS + self.flags.shape[1]

    @property
    def dimension(self) -> int:
        return len(self.flags) * (FLAGS + self.railway.most_stops)

    def from_vector(self, x: Array) -> Array:
        """Takes a row for each train. It runs, and calls at a station, where the entry is above 0.

        Its gate time goes once round the cycle as the second entry rises by 4.
        """
        rows = x.reshape(len(self.flags), -1)
        gates = jnp.floor(rows[:, CHOICE] / 4 % 1 * self.choices).astype(jnp.int32) % self.choices
        stops = jnp.pad(rows[:, FLAGS:] > 0, [(0, 0), (0, 32 * self.flags.shape[1] - self.railway.most_stops)])
        return assemble(rows[:, USED] > 0, gates, pack(stops.astype(jnp.int32)) & self.flags)

    def sample(self, rngs: CounterRng) -> Array:
        genes = jnp.arange(len(self.flags))
        words = rngs.fold_in(2).bits(jnp.arange(self.flags.size).reshape(self.flags.shape)).astype(jnp.int32)
        used = rngs.fold_in(0).below(genes, 2)
        choice = rngs.fold_in(1).below(genes, self.choices)
        return assemble(used.T, choice.T, jnp.moveaxis(words, -1, 0) & self.flags)
