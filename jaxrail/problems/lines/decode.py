"""A line plan's genome, its cost, and the moves that `auto` makes on it."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.hints import one_by_one
from jaxrail.core.kernels import at, put, take
from jaxrail.core.model import BranchingModel
from jaxrail.core.streams import Streams
from jaxrail.core.switched import CHOICE, FLAGS, USED, Assessment, SwitchedModel, assemble, unpack
from jaxrail.problems.lines.insertion import Railway, Stop
from jaxrail.problems.lines.routing import Passengers

_MOVES = {
    "nudge": 22,
    "retime": 8,
    "stop": 20,
    "stop, keeping later times": 16,
    "drop": 3,
    "add": 6,
    "reroute": 17,
    "nudge many": 8,
    "twin": 8,
}


class LinePlan(SwitchedModel, BranchingModel):
    """A gene for each train that could run: in use, gate time, and a bit for each station where it stops."""

    railway: Railway
    passengers: Passengers
    train_price: Array  # float32[]: passenger minutes that one train minute in the cycle is worth
    route: Array  # int32[trains]
    lead: Array  # int32[routes, routes]: how much earlier the second must leave to take the first one's path

    price_dtype = jnp.float32

    def assess_alone(self, genome: Array) -> Assessment:
        timetable, fitted = self.railway.insert(genome)
        minutes = self.passengers.minutes(timetable.links, timetable.link_count)
        return Assessment(minutes + self.train_price * timetable.train_minutes, fitted)

    def assess(self, genomes: Array) -> Assessment:
        return one_by_one(LinePlan.assess_alone, self, genomes)

    def price_alone(self, genome: Array) -> Array:
        return self.assess_alone(genome).price

    def heat(self) -> Array:
        """A minute more for all passengers of one route."""
        return jnp.maximum(self.passengers.demand.sum(), 1) / len(self.lead)

    def construct(self, streams: Streams) -> Array:
        """One stopping train on each route."""
        genomes, first = self.sample(streams), self.route != jnp.append(-1, self.route[:-1])
        return genomes.at[..., USED].set(first.astype(jnp.int32)).at[..., FLAGS:].set(self.flags)

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        move = stream.one_of(0, _MOVES)
        used, luck = genome[:, USED] > 0, stream.fork(0).uniform(jnp.arange(len(genome)))
        train, spare = jnp.argmax(luck + used), jnp.argmax(luck + ~used)
        gene, route = at(genome, train), at(self.route, train)
        nudge = (2 * stream.below(1, 2) - 1) * (1 + (stream.uniform(2) ** 3 * 6).astype(jnp.int32))
        any_gate = stream.below(3, self.choices)

        first, _ = at(self.railway.trains, train)
        optional = unpack(at(self.flags, train))
        stop = jnp.argmax(optional * stream.fork(2).uniform(jnp.arange(len(optional))))
        bit = jnp.where(jnp.arange(self.flags.shape[1]) == stop >> 5, 1 << (stop & 31), 0) & at(self.flags, train)
        stops = gene[FLAGS:] ^ jnp.where(move["stop"] | move["stop, keeping later times"], bit, 0)
        dwell = Stop(*at(self.railway.stops, first + stop)).dwell * jnp.where(jnp.any(stops & bit), -1, 1)
        gate = (
            gene[CHOICE] + move["nudge"] * nudge + move["retime"] * any_gate + move["stop, keeping later times"] * dwell
        )
        genome = put(genome, train, assemble(~(move["drop"] | move["reroute"]), gate, stops))

        # A new train stops everywhere, or where it did when it last ran.
        takes_path = gene[CHOICE] - at(at(self.lead, route), at(self.route, spare)) + nudge * stream.below(5, 2)
        new_gate = jnp.where(move["reroute"] & (stream.below(6, 4) > 0), takes_path, any_gate)
        new = assemble(
            jnp.int32(1), new_gate, jnp.where(stream.below(7, 2), at(self.flags, spare), at(genome, spare)[FLAGS:])
        )
        genome = put(genome, spare, jnp.where(move["add"] | move["reroute"], new, at(genome, spare)))

        # Another train of the same route, in use or not, repeats this one an even share of the cycle later.
        siblings = (self.route == route) & (jnp.arange(len(genome)) != train)
        twin = jnp.argmax(siblings * (1 + luck + used * stream.below(9, 2)))
        interval = self.choices // jnp.maximum(jnp.sum(siblings & used) + 2 - at(used, twin), 1)
        repeated = assemble(jnp.int32(1), gene[CHOICE] + interval * jnp.sign(nudge), gene[FLAGS:])
        genome = put(genome, twin, jnp.where(move["twin"] & at(siblings, twin), repeated, at(genome, twin)))

        follows = (take(at(self.lead, route), self.route) != 0) | (self.route == route)
        together = (
            move["nudge many"] & follows & (stream.fork(1).uniform(jnp.arange(len(genome))) < 2 * stream.uniform(8))
        )
        gates = (genome[:, CHOICE] + together * nudge) % self.choices
        return assemble(genome[:, USED], gates, genome[:, FLAGS:])
