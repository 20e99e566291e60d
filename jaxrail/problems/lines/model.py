"""Gives a line plan its start and its random moves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, assemble, pack, unpack
from jaxrail.kernels import kernel
from jaxrail.problems.lines import holds
from jaxrail.problems.lines.decode import LineDecoder
from jaxrail.problems.lines.paths import Paths
from jaxrail.xla.indexing import at, put, take

_MOVES = {
    "nudge": 22,
    "retime": 4,
    "stop": 20,
    "stop, keeping later times": 16,
    "stop elsewhere": 14,
    "drop": 1,
    "add": 3,
    "reroute": 35,
    "swap": 12,
    "nudge many": 3,
    "twin": 8,
}
# Chains that copy each other soon run the same number of trains, so more of their moves change that number.
_MOVES_AMONG_PARTNERS = _MOVES | {"drop": 3, "add": 14, "twin": 14}
# A timetable with holds starts from today's, so more of its moves change times, and fewer change lines.
_MOVES_WITH_HOLDS = _MOVES | {
    "retime": 8,
    "stop elsewhere": 0,
    "drop": 3,
    "add": 6,
    "reroute": 17,
    "swap": 0,
    "nudge many": 8,
    "hold": 20,
    "hold, keeping later times": 20,
    "hold elsewhere": 15,
}


class _Mirroring(NamedTuple):
    genome: Array  # int32[trains, columns]
    pending: Array  # bool[trains]


class _Move(NamedTuple):
    """The draws that all kinds of move share."""

    kind: dict[str, Array]  # bool[] for each of `_MOVES`
    train: Array  # int32[]: one that is in use
    route: Array  # int32[]: its route
    gene: Array  # int32[columns]: its gene before the move
    nudge: Array  # int32[]: a few minutes, earlier or later
    any_gate: Array  # int32[]: a minute of the cycle
    used: Array  # bool[trains]: before the move
    shares_track: Array  # bool[trains]: with this train
    noise: Array  # float32[trains]: in (0, 1). Its argmax over a mask picks a random train


def _reversed(by_stop: Array, stops: Array) -> Array:
    """Reverses values along a route. The padding gets the origin's value, which is 0."""
    return take(by_stop, jnp.maximum(stops - 1 - jnp.arange(len(by_stop)), 0))


class LinePlan(LineDecoder):
    route: Array  # int32[trains]
    opposite: Array  # int32[trains]: the same train of the route that runs the other way; itself if there is none
    paths: Paths

    @property
    def has_holds(self) -> bool:
        return self.genome_shape[1] > holds.first_column(self.railway.most_stops)

    def temperature_unit(self) -> Array:
        """Returns the cost of a minute more for all passengers of one route."""
        return jnp.maximum(self.passengers.demand.sum(), 1) / len(self.paths.meeting)

    def construct(self, rngs: CounterRng) -> Array:
        """Returns one stopping train on each route."""
        genomes = self.sample(rngs)
        first = self.route != jnp.append(-1, self.route[:-1])
        genomes = genomes.at[..., USED].set(first.astype(jnp.int32)).at[..., FLAGS:].set(self.flags)
        return jax.vmap(self.mirror, (0, None))(genomes, jnp.ones(len(self.route), bool))

    @kernel
    def mirror(self, genome: Array, changed: Array) -> Array:
        """Makes the opposite of each changed train its mirror image: the same stops, with time running backwards."""
        trains = jnp.arange(len(genome))
        sources = changed & (self.opposite != trains) & ~(take(changed, self.opposite) & (self.opposite < trains))

        def image(source: Array) -> Array:
            gene = at(genome, source)
            count = at(self.railway.trains, source)[1]
            arrival = self.paths.departure(at(self.route, source), gene, count - 1)
            flags = pack(_reversed(self.paths.stops_of(gene), count))
            if self.has_holds:
                held = holds.unpacked(gene, self.railway.most_stops)
                flags = jnp.append(flags, holds.packed(_reversed(held, count)))
            return assemble(gene[USED], -arrival % self.choices, flags)

        def reflect(_: Array, state: _Mirroring) -> _Mirroring:
            source = jnp.argmax(state.pending)
            genome = put(state.genome, at(self.opposite, source), image(source))
            return _Mirroring(genome, put(state.pending, source, False))

        return lax.fori_loop(0, sources.sum(), reflect, _Mirroring(genome, sources)).genome

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        return self._moved(rng, genome, _MOVES)

    def neighbour_among_partners(self, rng: CounterRng, genome: Array) -> Array:
        return self._moved(rng, genome, _MOVES_AMONG_PARTNERS)

    def _moved(self, rng: CounterRng, genome: Array, moves: dict[str, int]) -> Array:
        """Applies a move. Each of the changes leaves the genome as it is, unless the move is of its kind."""
        used = genome[:, USED] > 0
        noise = rng.fold_in(0).uniform(jnp.arange(len(genome)))
        train = jnp.argmax(noise + used)
        nudge = (2 * rng.below(1, 2) - 1) * (1 + (rng.uniform(2) ** 3 * 6).astype(jnp.int32))
        kind = rng.one_of(0, _MOVES_WITH_HOLDS if self.has_holds else moves)
        route = at(self.route, train)
        any_gate = rng.below(3, self.choices)
        shares_track = self.paths.share_track(route, self.route)
        move = _Move(kind, train, route, at(genome, train), nudge, any_gate, used, shares_track, noise)
        swap = () if self.has_holds else (self._swap,)
        for change in (self._change_train, self._add_train, *swap, self._add_twin, self._nudge_many):
            genome = change(rng, move, genome)
        genome = self._change_hold(rng.fold_in(3), move, genome) if self.has_holds else genome
        return assemble(genome[:, USED], genome[:, CHOICE] % self.choices, genome[:, FLAGS:])

    def _change_train(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """The train gets another gate time, gains, loses or moves a stop, or is dropped."""
        kind = move.kind
        flags = move.gene[FLAGS:]
        is_optional = unpack(at(self.flags, move.train)) > 0
        stops_there = unpack(flags) > 0
        numbers = jnp.arange(len(is_optional))
        draws = jnp.where(is_optional, rng.fold_in(2).uniform(numbers), 0)
        stop = jnp.argmax(jnp.where(kind["stop elsewhere"] & ~stops_there, 0, draws))
        # With a stop near the old one, the train keeps most of its path.
        instead = jnp.argmax(jnp.where(stops_there, 0, draws / (1 + jnp.abs(numbers - stop))))
        changes = (kind["stop"] | kind["stop, keeping later times"] | kind["stop elsewhere"]) & (numbers == stop)
        stops = flags ^ pack((changes | (kind["stop elsewhere"] & (numbers == instead))) & is_optional)
        dwell = jnp.where(at(is_optional, stop), at(at(self.paths.dwells, move.route), stop), 0)
        shift = jnp.where(kind["stop, keeping later times"], jnp.where(at(stops_there, stop), dwell, -dwell), 0)
        shift = jnp.where(kind["nudge"], move.nudge, jnp.where(kind["retime"], move.any_gate, shift))
        return put(genome, move.train, assemble(~(kind["drop"] | kind["reroute"]), move.gene[CHOICE] + shift, stops))

    def _change_hold(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """The train stands a minute more or less at a stop, or moves a minute from one stop to another."""
        kind = move.kind
        gene = at(genome, move.train)
        held = holds.unpacked(gene, self.railway.most_stops)
        count = at(self.railway.trains, move.train)[1]
        stops = jnp.arange(len(held))
        is_inner = (stops > 0) & (stops < count - 1)
        gives = (stops == jnp.argmax(rng.uniform(stops) + (held > 0))) & (held > 0)
        gets = (stops == jnp.argmax(rng.fold_in(0).uniform(stops) + is_inner)) & is_inner
        changes_one = kind["hold"] | kind["hold, keeping later times"]
        is_longer = rng.fold_in(1).below(0, 3) == 0
        change = (gets & (kind["hold elsewhere"] | (changes_one & is_longer))).astype(jnp.int32)
        change -= gives & (kind["hold elsewhere"] | (changes_one & ~is_longer))
        gate = gene[CHOICE] - jnp.where(kind["hold, keeping later times"], jnp.sum(change), 0)
        flags = jnp.append(gene[FLAGS : holds.first_column(self.railway.most_stops)], holds.packed(held + change))
        return put(genome, move.train, assemble(gene[USED], gate, flags))

    def _taking_over(self, rng: CounterRng, route: Array, gene: Array, other_route: Array, other_gene: Array) -> Array:
        """Returns the gene on the other train's path, and mostly with its stops, so that it runs as fast."""
        alike = self.paths.with_stops_of(route, gene, other_route, other_gene)
        return self.paths.on_path_of(route, jnp.where(rng.below(11, 4) > 0, alike, gene), other_route, other_gene)

    def _add_train(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """A spare train starts to run. One that replaces the dropped train mostly takes over its path."""
        takes_over = move.kind["reroute"] & (rng.below(6, 8) > 0)
        spare = jnp.argmax(move.noise + 2 * ~move.used + (takes_over & move.shares_track))
        # It stops everywhere, or where it did when it last ran.
        flags = jnp.where(rng.below(7, 2), at(self.flags, spare), at(genome, spare)[FLAGS:])
        new = assemble(jnp.int32(1), move.any_gate, flags)
        heir = self._taking_over(rng, at(self.route, spare), new, move.route, move.gene)
        heir = assemble(heir[USED], heir[CHOICE] + jnp.where(rng.below(5, 4) == 0, move.nudge, 0), heir[FLAGS:])
        new = jnp.where(takes_over, heir, new)
        return put(genome, spare, jnp.where(move.kind["add"] | move.kind["reroute"], new, at(genome, spare)))

    def _swap(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """The train and one of another route on the same track take each other's paths."""
        can_swap = move.used & move.shares_track & (self.route != move.route)
        other = jnp.argmax(move.noise + can_swap)
        own = (move.route, move.gene)
        theirs = (at(self.route, other), at(genome, other))
        swapped = put(genome, move.train, self._taking_over(rng, *own, *theirs))
        swapped = put(swapped, other, self._taking_over(rng, *theirs, *own))
        return jnp.where(move.kind["swap"] & at(can_swap, other), swapped, genome)

    def _add_twin(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """Another train of the same route, in use or not, repeats this one an even share of the cycle later."""
        siblings = (self.route == move.route) & (jnp.arange(len(genome)) != move.train)
        preferred = move.used & (rng.below(9, 2) == 1)
        twin = jnp.argmax(jnp.where(siblings, 1 + move.noise + preferred, 0))
        trains_after = jnp.sum(siblings & move.used) + 2 - at(move.used, twin)
        gate = move.gene[CHOICE] + jnp.sign(move.nudge) * (self.choices // jnp.maximum(trains_after, 1))
        new = assemble(jnp.int32(1), gate, move.gene[FLAGS:])
        return put(genome, twin, jnp.where(move.kind["twin"] & at(siblings, twin), new, at(genome, twin)))

    def _nudge_many(self, rng: CounterRng, move: _Move, genome: Array) -> Array:
        """Some or all of the trains that share track with this one shift together."""
        is_drawn = rng.fold_in(1).uniform(jnp.arange(len(genome))) < 2 * rng.uniform(8)
        shifts = jnp.where(move.kind["nudge many"] & move.shares_track & is_drawn, move.nudge, 0)
        return assemble(genome[:, USED], genome[:, CHOICE] + shifts, genome[:, FLAGS:])
