"""A line plan's genome, its cost, and the moves that annealing makes on it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate
from jaxrail.encodings.model import BranchingModel
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, Assessment, SwitchedModel, assemble, pack, unpack
from jaxrail.problems.lines import insertion_at_once, routing_at_once
from jaxrail.problems.lines.fleet import RollingStock
from jaxrail.problems.lines.insertion import Railway, Stop, Timetable
from jaxrail.problems.lines.routing import Passengers
from jaxrail.xla.calls import one_by_one, unfused
from jaxrail.xla.indexing import at, put, take
from jaxrail.xla.platforms import by_platform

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
_SYMMETRIC = 0.65  # share of the search
_WAYS_BACK = 2  # trains that one move may add for the balance


class _Mirroring(NamedTuple):
    genome: Array  # int32[trains, columns]
    pending: Array  # bool[trains]


class LinePlan(SwitchedModel, BranchingModel):
    """A gene for each train that could run: in use, gate time, and a bit for each station where it stops."""

    railway: Railway
    passengers: Passengers
    train_cost: Array  # float32[]: passenger minutes that one train minute in the cycle is worth
    route: Array  # int32[trains]
    lead: Array  # int32[routes, routes]: how much earlier the second must leave to take the first one's path
    opposite: Array  # int32[trains]: the same train of the route that runs the other way; itself if there is none
    running: Array  # int32[trains]: minutes without any stop
    dwells: Array  # int32[trains, 32 * words]
    fleet: RollingStock | None = None

    cost_dtype = jnp.float32

    def insert(self, genome: Array) -> tuple[Timetable, Array]:
        inserted = by_platform(self.railway, genome, cpu=Railway.insert, default=insertion_at_once.insert)
        return self.fleet.trimmed(self.railway, *inserted, self.passengers.unserved) if self.fleet else inserted

    def passenger_minutes(self, timetable: Timetable) -> Array:
        stations = len(self.railway.room) - 1
        at_once = functools.partial(routing_at_once.minutes, most_stops=self.railway.most_stops, stations=stations)
        return by_platform(
            self.passengers, timetable.links, timetable.link_count, cpu=Passengers.minutes, default=at_once
        )

    def _cost(self, timetable: Timetable) -> Array:
        return self.passenger_minutes(timetable) + self.train_cost * timetable.train_minutes

    def assess_alone(self, genome: Array) -> Assessment:
        timetable, fitted = self.insert(genome)
        return Assessment(self._cost(timetable), fitted)

    def assess(self, genomes: Array) -> Assessment:
        return one_by_one(LinePlan.assess_alone, self, genomes)

    def scaled_cost_alone(self, genome: Array) -> Array:
        return self.assess_alone(genome).cost

    def temperature_unit(self) -> Array:
        """A minute more for all passengers of one route."""
        return jnp.maximum(self.passengers.demand.sum(), 1) / len(self.lead)

    def construct(self, rngs: CounterRng) -> Array:
        """One stopping train on each route."""
        genomes, first = self.sample(rngs), self.route != jnp.append(-1, self.route[:-1])
        genomes = genomes.at[..., USED].set(first.astype(jnp.int32)).at[..., FLAGS:].set(self.flags)
        return jax.vmap(self._mirror, (0, None))(genomes, jnp.ones(len(self.route), bool))

    def _mirror(self, genome: Array, changed: Array) -> Array:
        """Make the opposite of each changed train its mirror image: the same stops, with time running backwards."""
        trains = jnp.arange(len(genome))
        sources = changed & (self.opposite != trains) & ~(take(changed, self.opposite) & (self.opposite < trains))

        def image(source: Array) -> Array:
            gene, count = at(genome, source), at(self.railway.trains, source)[1]
            stops = unpack(gene[FLAGS:])
            arrival = gene[CHOICE] + at(self.running, source) + jnp.sum(stops * at(self.dwells, source))
            flags = pack(take(stops, jnp.maximum(count - 1 - jnp.arange(len(stops)), 0)))
            return assemble(gene[USED], -arrival % self.choices, flags)

        def reflect(_: Array, state: _Mirroring) -> _Mirroring:
            source = jnp.argmax(state.pending)
            return _Mirroring(
                put(state.genome, at(self.opposite, source), image(source)), put(state.pending, source, False)
            )

        return by_platform(
            cpu=lambda: lax.fori_loop(0, sources.sum(), reflect, _Mirroring(genome, sources)).genome,
            default=lambda: jnp.where(sources[self.opposite, None], jax.vmap(image)(self.opposite), genome),
        )

    def propose(self, rng: CounterRng, genome: Array, progress: Array) -> Array:
        """Good timetables are nearly symmetric, and symmetric ones are far fewer; so those are searched first."""
        moved = unfused(LinePlan.neighbour, self, rng, genome)
        symmetric = (progress < _SYMMETRIC) | (rng.below(10, 4) == 0)
        moved = self._mirror(moved, symmetric & jnp.any(moved != genome, axis=1))
        return unfused(LinePlan._with_ways_back, self, rng.fold_in(3), moved) if self.fleet else moved

    def _with_ways_back(self, rng: CounterRng, genome: Array) -> Array:
        """In half of the moves, trains are added for the balance. In the others the decoder takes some out."""
        for step in range(_WAYS_BACK):
            train, helps = self.fleet.way_back(rng.fold_in(step), genome[:, USED] > 0)  # type: ignore[union-attr]
            new = assemble(jnp.int32(1), rng.below(1 + step, self.choices), at(self.flags, train))
            genome = put(genome, train, jnp.where(helps & (rng.below(0, 2) == 0), new, at(genome, train)))
        return genome

    def settle(self, genome: Array) -> Candidate:
        """A train that does not fit is switched off, or it would turn up whenever another one moves."""
        timetable, fitted = self.insert(genome)
        gates = jnp.where(fitted, timetable.departs[: -1 : self.railway.most_stops], genome[:, CHOICE])
        return Candidate(assemble(fitted, gates, genome[:, FLAGS:]), self._cost(timetable))

    def trial(self, rng: CounterRng, genome: Array, progress: Array) -> Candidate:
        return self.settle(self.propose(rng, genome, progress))

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        move = rng.one_of(0, _MOVES)
        used, noise = genome[:, USED] > 0, rng.fold_in(0).uniform(jnp.arange(len(genome)))
        train, spare = jnp.argmax(noise + used), jnp.argmax(noise + ~used)
        gene, route = at(genome, train), at(self.route, train)
        nudge = (2 * rng.below(1, 2) - 1) * (1 + (rng.uniform(2) ** 3 * 6).astype(jnp.int32))
        any_gate = rng.below(3, self.choices)

        first, _ = at(self.railway.trains, train)
        optional = unpack(at(self.flags, train))
        stop = jnp.argmax(optional * rng.fold_in(2).uniform(jnp.arange(len(optional))))
        bit = jnp.where(jnp.arange(self.flags.shape[1]) == stop >> 5, 1 << (stop & 31), 0) & at(self.flags, train)
        stops = gene[FLAGS:] ^ jnp.where(move["stop"] | move["stop, keeping later times"], bit, 0)
        dwell = Stop(*at(self.railway.stops, first + stop)).dwell * jnp.where(jnp.any(stops & bit), -1, 1)
        gate = (
            gene[CHOICE] + move["nudge"] * nudge + move["retime"] * any_gate + move["stop, keeping later times"] * dwell
        )
        genome = put(genome, train, assemble(~(move["drop"] | move["reroute"]), gate, stops))

        # A new train stops everywhere, or where it did when it last ran.
        takes_path = gene[CHOICE] - at(at(self.lead, route), at(self.route, spare)) + nudge * rng.below(5, 2)
        new_gate = jnp.where(move["reroute"] & (rng.below(6, 4) > 0), takes_path, any_gate)
        new = assemble(
            jnp.int32(1), new_gate, jnp.where(rng.below(7, 2), at(self.flags, spare), at(genome, spare)[FLAGS:])
        )
        genome = put(genome, spare, jnp.where(move["add"] | move["reroute"], new, at(genome, spare)))

        # Another train of the same route, in use or not, repeats this one an even share of the cycle later.
        siblings = (self.route == route) & (jnp.arange(len(genome)) != train)
        twin = jnp.argmax(siblings * (1 + noise + used * rng.below(9, 2)))
        interval = self.choices // jnp.maximum(jnp.sum(siblings & used) + 2 - at(used, twin), 1)
        repeated = assemble(jnp.int32(1), gene[CHOICE] + interval * jnp.sign(nudge), gene[FLAGS:])
        genome = put(genome, twin, jnp.where(move["twin"] & at(siblings, twin), repeated, at(genome, twin)))

        follows = (take(at(self.lead, route), self.route) != 0) | (self.route == route)
        together = move["nudge many"] & follows & (rng.fold_in(1).uniform(jnp.arange(len(genome))) < 2 * rng.uniform(8))
        gates = (genome[:, CHOICE] + together * nudge) % self.choices
        return assemble(genome[:, USED], gates, genome[:, FLAGS:])
