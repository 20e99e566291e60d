"""What `auto` anneals: every event's time, and which train follows which on its bowl track.

Row 0 holds the roll-ins. Row 1 holds an entry for the start of each bowl track and then the roll-outs, in
mirrored time, so that in both rows later is cheaper. The last entry of a row stands for no train.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.hints import one_by_one, unfused
from jaxrail.core.kernels import at, choose, least, put, take
from jaxrail.core.model import BranchingModel, Walk
from jaxrail.core.ranking import FAILED, succeeded
from jaxrail.core.streams import Streams
from jaxrail.problems.yard.decode import EventOrder
from jaxrail.problems.yard.windows import FAR

_MOVES = {"step": 40, "latest": 10, "anywhere": 15, "swap": 15, "relink": 20}


class Plan(NamedTuple):
    times: Array  # int32[2 * width]
    follower: Array  # int32[width]: the next train on the same bowl track
    leader: Array  # its inverse
    room: Array  # int32[2 * width]: free tracks in each train's yard just after it enters


class Move(NamedTuple):
    """New times for two entries, which may be the same, and whether they trade followers."""

    entry: Array
    time: Array
    other: Array
    other_time: Array
    relink: Array


class Timing(BranchingModel):
    """A genome is int32[3, width]: the two rows of times, and the followers."""

    ants: EventOrder
    event: Array  # int32[2 * width]: each entry's event, or -1
    entry: Array  # int32[events]: the inverse
    idle: Array  # int32[2 * width]: the times of entries that are no event
    enters: Array  # int32[2 * width]
    release: Array  # int32[2 * width]
    partners: Array  # int32[2 * width, most]: the entries of the other row that share cars with each
    cars: Array  # int32[2 * width, most]
    sides: Array  # int32[2, 5]: first train, trains, gap, tracks, latest time
    closures: Array  # int32[2, 2, closures]
    build: Array

    cpu_chunk = 1

    @property
    def width(self) -> int:
        return len(self.event) // 2

    def _row(self, array: Array, entry: Array) -> Array:
        return at(array.reshape(2, -1), (entry >= self.width).astype(jnp.int32))

    def _latest(self, times: Array, entry: Array) -> Array:
        return jnp.minimum(-self.build - take(times, at(self.partners, entry)).max(), self._row(self.sides, entry)[4])

    def _last_open(self, entry: Array, time: Array) -> Array:
        starts, ends = self._row(self.closures, entry).reshape(2, -1)
        return jnp.min(jnp.where((starts <= time) & (time < ends), starts - 1, time))

    def _keeps_the_rules(self, plan: Plan, entry: Array) -> Array:
        time, gap, train = at(plan.times, entry), self._row(self.sides, entry)[2], entry - self.width
        others = jnp.arange(self.width) != entry % self.width
        alone = least(jnp.where(others, jnp.abs(self._row(plan.times, entry) - time), gap)) >= gap
        in_window = (time >= at(self.release, entry)) & (time <= self._latest(plan.times, entry))
        ahead, behind = (at(plan.times, self.width + at(links, train)) for links in (plan.leader, plan.follower))
        in_order = (train < 0) | ((ahead > time) & (time > behind))
        return (at(self.event, entry) < 0) | (alone & in_window & in_order & (self._last_open(entry, time) == time))

    def _mixing(self, plan: Plan, entry: Array, without: Array) -> Array:
        """The cost that depends on an entry's time, but for the cars of the roll-in `without`."""
        is_out = entry >= self.width
        train = jnp.where(is_out, self.width + at(plan.follower, entry - self.width), entry)
        partners = at(self.partners, train)
        opposite = jnp.where(is_out, partners, self.width + take(plan.leader, jnp.maximum(partners - self.width, 0)))
        waits = jnp.maximum(-take(plan.times, opposite) - at(plan.times, entry), 0)
        return jnp.sum(jnp.where(partners == without, 0, at(self.cars, train) * waits))

    def _plan(self, genome: Array) -> Plan:
        def room(times: Array, enters: Array, real: Array, tracks: Array) -> Array:
            come, gone = (jnp.searchsorted(jnp.sort(jnp.where(real, x, FAR)), enters, "right") for x in (enters, times))
            return jnp.where(real, tracks - come + gone, FAR).astype(jnp.int32)

        rows = self.enters.reshape(2, -1), self.event.reshape(2, -1) >= 0, self.sides[:, 3]
        leader = jnp.zeros(self.width, jnp.int32).at[genome[2]].set(jnp.arange(self.width)).at[-1].set(0)
        return Plan(genome[:2].ravel(), genome[2], leader, jax.vmap(room)(genome[:2], *rows).ravel())

    def _genome(self, plan: Plan) -> Array:
        return jnp.concatenate([plan.times, plan.follower]).reshape(3, -1)

    def price(self, genome: Array) -> Array:
        plan, entries = self._plan(genome), jnp.arange(2 * self.width)
        valid = jax.vmap(self._keeps_the_rules, (None, 0))(plan, entries).all() & (plan.room.min() >= 0)
        cost = jax.vmap(self._mixing, (None, 0, None))(plan, entries[: self.width], jnp.int32(-1)).sum()
        return jnp.where(valid, cost, FAILED)

    def prices(self, genomes: Array) -> Array:
        return jax.vmap(self.price)(genomes)

    def sample(self, streams: Streams) -> Array:
        def as_genome(times: Array, events: Array, tracks: Array) -> Array:
            times = jnp.where(self.event < 0, self.idle, times[self.event] * np.repeat([1, -1], self.width))
            starts = jnp.arange(self.ants.bowl.tracks)
            trains, tracks = (
                jnp.concatenate([starts, self.entry[events] - self.width]),
                jnp.concatenate([starts, tracks]),
            )
            order, none = jnp.argsort(tracks, stable=True), self.width - 1
            following = jnp.where(tracks[order][1:] == tracks[order][:-1], trains[order][1:], none)
            follower = jnp.full(self.width, none).at[trains[order][:-1]].set(following)
            return jnp.concatenate([times, follower], dtype=jnp.int32).reshape(3, -1)

        return jax.vmap(as_genome)(*one_by_one(_ant_alone, (self.ants, streams.salt), streams.lanes))

    def heat(self) -> Array:
        """A typical group of cars waits for one more roll-in."""
        return (
            jnp.maximum(self.cars[: self.width].sum() / jnp.maximum(jnp.count_nonzero(self.cars[: self.width]), 1), 1)
            * self.sides[0, 2]
        )

    def _propose(self, stream: Streams, times: Array) -> Move:
        """One event moves; one that is then in its way gives way."""
        move = stream.one_of(0, _MOVES)
        side = jnp.maximum(stream.below(1, 2), move["relink"])
        first, count, gap, *_ = at(self.sides, side)
        first, count = jnp.where(move["relink"], 0, first), count + move["relink"] * first
        number, sign = stream.below(2, count), 2 * stream.below(3, 2) - 1
        entry, spread = side * self.width + first + number, stream.uniform(4) ** 3
        distance = 1 + (spread * (self.sides[1, 0] + 24)).astype(jnp.int32)
        near = side * self.width + first + jnp.clip(number + sign * distance, 0, count - 1)

        now, release, latest = at(times, entry), at(self.release, entry), self._latest(times, entry)
        time = jnp.where(move["latest"], latest, now + sign * (1 + (spread * 8 * gap).astype(jnp.int32)))
        time = jnp.where(move["anywhere"], release + stream.below(5, latest - release + 1), time)
        time = self._last_open(entry, jnp.maximum(time, release))

        row, partners, response = self._row(times, entry), at(self.partners, entry), stream.below(6, 5)
        in_the_way = (jnp.abs(row - time) < gap) & (jnp.arange(self.width) != first + number)
        blocker = -least(jnp.where(in_the_way, -jnp.arange(self.width), 1))
        blocked, blocker = blocker >= 0, side * self.width + blocker
        yields = blocked & (response < 2)
        time = jnp.where(yields, at(times, blocker) + jnp.where(response == 0, -gap, gap), time)
        other = jnp.where(blocked & ~yields, blocker, entry)
        other_time = jnp.where(
            other == entry, time, jnp.where(response == 2, now, time + jnp.where(response == 3, -gap, gap))
        )
        pushes = time > latest
        partner = jnp.max(jnp.where(take(times, partners) + self.build + time > 0, partners, -1))
        other = jnp.where(pushes & (partner >= 0), partner, other)
        other_time = jnp.where(pushes & (partner >= 0), -self.build - time, other_time)

        pair = move["swap"] | move["relink"]
        time = jnp.where(pair, jnp.where(move["swap"], at(times, near), now), time)
        other_time = jnp.where(pair, jnp.where(move["swap"], now, at(times, near)), other_time)
        other = jnp.where(pair, near, other)
        traded = (entry >= self.width) & (other >= self.width) & (other_time == now) & (stream.below(7, 4) > 0)
        return Move(entry, time, other, other_time, move["relink"] | traded)

    def _apply(self, plan: Plan, move: Move) -> Plan:
        room, times, is_out = plan.room, plan.times, jnp.arange(2 * self.width) >= self.width
        for entry, time in (move[:2], move[2:4]):
            freed = (time <= self.enters).astype(jnp.int32) - (at(times, entry) <= self.enters)
            room, times = room + jnp.where(is_out == (entry >= self.width), freed, 0), put(times, entry, time)
        one, two = (jnp.where(move.relink, entry - self.width, self.width - 1) for entry in (move.entry, move.other))
        first, second = at(plan.follower, one), at(plan.follower, two)
        leader = put(put(plan.leader, second, one), first, two)
        return Plan(times, put(put(plan.follower, one, second), two, first), put(leader, self.width - 1, 0), room)

    def _rise(self, before: Plan, after: Plan, move: Move) -> Array:
        """What a move adds to the price; FAILED if it breaks a rule."""
        low, high = jnp.minimum(move.entry, move.other), jnp.maximum(move.entry, move.other)
        old, new = (
            self._mixing(p, low, jnp.int32(-1)) + (low != high) * self._mixing(p, high, low) for p in (before, after)
        )
        valid = self._keeps_the_rules(after, low) & self._keeps_the_rules(after, high) & (least(after.room) >= 0)
        return jnp.where(valid, new - old, FAILED)

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        plan = self._plan(genome)
        return self._genome(self._apply(plan, self._propose(stream, plan.times)))

    def walk(self, streams: Streams, chains: Walk, temperature: Array, steps: Any, progress: Array) -> Walk:
        def send_ants() -> tuple[Array, Array]:
            genomes = self.sample(streams.fork(-1))
            return choose(succeeded(chains.price), chains[:2], (genomes, self.prices(genomes)))

        genomes, prices = lax.cond(succeeded(chains.price).all(), lambda: chains[:2], send_ants)
        members = streams.lanes, jax.vmap(self._plan)(genomes), jnp.where(succeeded(prices), steps, 0)
        plans, rise = one_by_one(_anneal_alone, (self, streams.salt, temperature), members)
        return chains.moved_to(jax.vmap(self._genome)(plans), prices + rise)


def _ant_alone(shared: tuple[EventOrder, Array], lane: Array) -> tuple[Array, Array, Array]:
    ants, salt = shared
    ant = ants.wander(Streams(lanes=lane, salt=salt), None)[1]
    return ant.times, ant.rolled_out[:-1], ants.allocate(ant)[1]


def _anneal_alone(shared: tuple[Timing, Array, Array], member: tuple[Array, Plan, Array]) -> tuple[Plan, Array]:
    (model, salt, temperature), (lane, plan, steps) = shared, member

    def step(number: Array, state: tuple[Plan, Array]) -> tuple[Plan, Array]:
        stream = Streams(lanes=lane, salt=salt).fork(number)
        move = unfused(Timing._propose, model, stream, state[0].times)
        moved = unfused(Timing._apply, model, state[0], move)
        rise = unfused(Timing._rise, model, state[0], moved, move)
        accepted = succeeded(rise) & (rise <= temperature * stream.coarse_exponential(8))
        return lax.cond(accepted, lambda: (moved, state[1] + rise), lambda: state)

    return lax.fori_loop(0, steps, step, (plan, jnp.int32(0)))
