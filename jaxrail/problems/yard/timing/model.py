"""Defines a genome that holds every event's time, and which train follows which on its bowl track.

Row 0 holds the roll-ins. Row 1 holds an entry for the start of each bowl track and then the roll-outs, in
mirrored time, so that in both rows later is cheaper. The last entry of a row stands for no train.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.random import CounterRng, for_members
from jaxrail.core.ranking import FAILED
from jaxrail.encodings.model import Model
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.yard.ants.decode import EventOrder
from jaxrail.problems.yard.timing.plan import Change, Move, Moved, Plan, change_of, freed
from jaxrail.xla.indexing import at, choose, take
from jaxrail.xla.selection import search_sorted

_MOVES = {"step": 40, "latest": 10, "anywhere": 15, "swap": 15, "relink": 20}
# A run that cools again is after other orders at the bottlenecks, and long jumps find those.
_LONG_MOVES = {"step": 25, "latest": 3, "anywhere": 28, "swap": 30, "relink": 14}


class Side(NamedTuple):
    """What holds for one row. Each field is int32[]."""

    first: Array  # its first entry that is a train
    trains: Array
    gap: Array
    tracks: Array
    latest: Array


class Scope(NamedTuple):
    """The entries that a move may pick."""

    order: Array  # int32[2 * width]: the entries of each row, by time
    ranges: Array  # int32[3, 2]: first and count in that order, for roll-ins, roll-outs and relinks


class _Groups(NamedTuple):
    """Groups of cars. Each waits from its roll-in until the train ahead of its own rolls out. int32[most] each."""

    cars: Array
    roll_in: Array  # its entry
    train: Array
    ahead: Array  # the entry of the train ahead
    roll_in_time: Array
    ahead_time: Array  # mirrored

    @property
    def car_minutes(self) -> Array:
        return self.cars * jnp.maximum(-self.ahead_time - self.roll_in_time, 0)

    def after(self, change: Change, width: int) -> "_Groups":
        ahead = self.ahead + change.added_leader(self.train, width - 1)
        times = change.new_time(self.roll_in, self.roll_in_time), change.new_time(ahead, self.ahead_time)
        return _Groups(self.cars, self.roll_in, self.train, ahead, *times)


class EventTimes(Model):
    """A genome is int32[3, width]: the two rows of times, and the followers."""

    ants: EventOrder
    event: Array  # int32[2 * width]: each entry's event, or -1
    entry: Array  # int32[events]: the inverse
    idle: Array  # int32[2 * width]: the times of entries that are no event
    enters: Array  # int32[2 * width]
    release: Array  # int32[2 * width]
    partners: Array  # int32[2 * width, most]: the entries of the other row that share cars with each
    cars: Array  # int32[2 * width, most]
    sides: Array  # int32[2, Side]
    closures: Array  # int32[2, 2, closures]
    build: Array  # int32[]

    cpu_chunk = 1

    @property
    def width(self) -> int:
        return len(self.event) // 2

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return 3, self.width

    def _row(self, array: Array, entry: Array) -> Array:
        return at(array.reshape(2, -1), (entry >= self.width).astype(jnp.int32))

    def _side(self, entry: Array) -> Side:
        return Side(*self._row(self.sides, entry))

    def _latest(self, plan: Plan | Moved, entry: Array) -> Array:
        return jnp.minimum(-self.build - plan.time_of(at(self.partners, entry)).max(), self._side(entry).latest)

    def _last_open(self, entry: Array, time: Array) -> Array:
        starts, ends = self._row(self.closures, entry).reshape(2, -1)
        return jnp.min(jnp.where((starts <= time) & (time < ends), starts - 1, time))

    def _is_in_time(self, plan: Plan | Moved, entry: Array) -> Array:
        """Checks the rules that concern few other events.

        Those are an entry's window, the closures, and its bowl track's order.
        """
        time = plan.time_of(entry)
        is_in_window = (time >= at(self.release, entry)) & (time <= self._latest(plan, entry))
        is_open = self._last_open(entry, time) == time
        # Roll-outs are in mirrored time, so the train ahead on the bowl track has the larger figure.
        train = entry - self.width
        ahead, behind = (plan.time_of(self.width + link(train)) for link in (plan.leader_of, plan.follower_of))
        is_in_order = (train < 0) | ((ahead > time) & (time > behind))
        return (at(self.event, entry) < 0) | (is_in_window & is_open & is_in_order)

    def _groups(self, plan: Plan, entry: Array) -> _Groups:
        """Returns the groups of cars that an event bears on.

        A roll-in bears on the cars that it brings, and a roll-out on the cars of the train that follows it.
        """
        is_out = entry >= self.width
        owner = jnp.where(is_out, self.width + plan.follower_of(entry - self.width), entry)
        partners = at(self.partners, owner)
        roll_ins = jnp.where(is_out, partners, entry)
        trains = jnp.where(is_out, owner, partners) - self.width
        ahead = jnp.where(is_out, entry, self.width + plan.leader_of(jnp.maximum(trains, 0)))
        own = plan.time_of(entry)
        theirs = plan.time_of(jnp.where(is_out, roll_ins, ahead))
        times = jnp.where(is_out, theirs, own), jnp.where(is_out, own, theirs)
        return _Groups(at(self.cars, owner), roll_ins, trains, ahead, *times)

    def plan_of(self, genome: Array) -> Plan:
        def room(times: Array, enters: Array, real: Array, tracks: Array) -> Array:
            come, gone = (search_sorted(jnp.sort(jnp.where(real, x, FAR)), enters, "right") for x in (enters, times))
            return jnp.where(real, tracks - come + gone, FAR).astype(jnp.int32)

        rows = self.enters.reshape(2, -1), self.event.reshape(2, -1) >= 0, self.sides[:, 3]
        leader = jnp.zeros(self.width, jnp.int32).at[genome[2]].set(jnp.arange(self.width)).at[-1].set(0)
        return Plan(genome[:2].ravel(), genome[2], leader, jax.vmap(room)(genome[:2], *rows).ravel())

    def costs_by_roll_in(self, plan: Plan) -> Array:
        """Returns the cost of the cars that each roll-in brings, as int32[width]."""
        return jax.vmap(self._groups, (None, 0))(plan, jnp.arange(self.width)).car_minutes.sum(axis=1)

    def scaled_cost(self, genome: Array) -> Array:
        plan = self.plan_of(genome)
        entries = jnp.arange(2 * self.width)
        in_order = jnp.sort(jnp.where(self.event >= 0, plan.times, FAR).reshape(2, -1))
        is_crowded = ((jnp.diff(in_order) < Side(*self.sides.T).gap[:, None]) & (in_order[:, 1:] < FAR)).any()
        valid = jax.vmap(self._is_in_time, (None, 0))(plan, entries).all() & ~is_crowded & (plan.room.min() >= 0)
        return jnp.where(valid, self.costs_by_roll_in(plan).sum(), FAILED)

    def sample(self, rngs: CounterRng) -> Array:
        def as_genome(times: Array, events: Array, tracks: Array) -> Array:
            times = jnp.where(self.event < 0, self.idle, times[self.event] * np.repeat([1, -1], self.width))
            starts = jnp.arange(self.ants.bowl.tracks)
            trains = jnp.concatenate([starts, self.entry[events] - self.width])
            tracks = jnp.concatenate([starts, tracks])
            order = jnp.argsort(tracks, stable=True)
            none = self.width - 1
            following = jnp.where(tracks[order][1:] == tracks[order][:-1], trains[order][1:], none)
            follower = jnp.full(self.width, none).at[trains[order][:-1]].set(following)
            return jnp.concatenate([times, follower], dtype=jnp.int32).reshape(3, -1)

        return jax.vmap(as_genome)(*for_members(lambda rng: _random_ant(self.ants, rng), rngs))

    def temperature_unit(self) -> Array:
        """Returns what it costs if a typical group of cars waits for one more roll-in."""
        groups = self.cars[: self.width]
        return jnp.maximum(groups.sum() / jnp.maximum(jnp.count_nonzero(groups), 1), 1) * Side(*self.sides[0]).gap

    def _pick(self, rng: CounterRng, scope: Scope | None, relinks: Array, step: Array) -> tuple[Array, Array]:
        """Draws an entry, and the one `step` places from it. A relink may also pick the start of a bowl track."""
        side = jnp.maximum(rng.below(1, 2), relinks)
        if scope is None:
            row = Side(*at(self.sides, side))
            skipped = jnp.where(relinks, 0, row.first)
            first = side * self.width + skipped
            count = row.first + row.trains - skipped
        else:
            first, count = at(scope.ranges, side + relinks)
        number = rng.below(2, count)
        places = first + number, first + jnp.clip(number + step, 0, count - 1)
        return places if scope is None else (at(scope.order, places[0]), at(scope.order, places[1]))

    def _make_way(self, times: Array, entry: Array, time: Array, response: Array) -> Move:
        """Moves an event.

        If another event is too near the new time, one of the two steps aside, or they trade times.
        """
        gap = self._side(entry).gap
        places = jnp.arange(self.width)
        in_the_way = (jnp.abs(self._row(times, entry) - time) < gap) & (places != entry % self.width)
        place = jnp.where(in_the_way, places, -1).max()
        blocked = place >= 0
        blocker = entry - entry % self.width + place
        yields = blocked & (response < 2)
        time = jnp.where(yields, at(times, blocker) + jnp.where(response == 0, -gap, gap), time)
        other = jnp.where(blocked & ~yields, blocker, entry)
        aside = jnp.where(response == 2, at(times, entry), time + jnp.where(response == 3, -gap, gap))
        return Move(entry, time, other, jnp.where(other == entry, time, aside), jnp.bool_(False))

    def _push_partner(self, times: Array, move: Move, latest: Array) -> Move:
        """Pushes a partner along. An event that goes past its latest time takes along one that it shares cars with."""
        partners = at(self.partners, move.entry)
        partner = jnp.max(jnp.where(take(times, partners) + self.build + move.time > 0, partners, -1))
        pushed = move._replace(other=partner, other_time=-self.build - move.time)
        return choose((move.time > latest) & (partner >= 0), pushed, move)

    def propose(self, rng: CounterRng, plan: Plan, scope: Scope | None = None, jumps_far: Any = None) -> Move:
        """Proposes a move.

        One event moves, and one that is then in its way gives way; or two trade their times or their followers.
        """
        times = plan.times
        kind = rng.one_of(0, _MOVES)
        sign = 2 * rng.below(3, 2) - 1
        spread = rng.uniform(4) ** 3
        kind = kind if jumps_far is None else choose(jumps_far, rng.one_of(0, _LONG_MOVES), kind)
        distance = 1 + (spread * (self.sides[1, 0] + 24)).astype(jnp.int32)
        entry, near = self._pick(rng, scope, kind["relink"], sign * distance)
        now = at(times, entry)
        release = at(self.release, entry)
        latest = self._latest(plan, entry)

        stepped = now + sign * (1 + (spread * 8 * self._side(entry).gap).astype(jnp.int32))
        time = jnp.where(kind["latest"], latest, stepped)
        time = jnp.where(kind["anywhere"], release + rng.below(5, latest - release + 1), time)
        time = self._last_open(entry, jnp.maximum(time, release))
        move = self._push_partner(times, self._make_way(times, entry, time, rng.below(6, 5)), latest)

        move = choose(kind["swap"], Move(entry, at(times, near), near, now, move.relink), move)
        move = choose(kind["relink"], Move(entry, now, near, at(times, near), move.relink), move)
        # Two roll-outs that trade times mostly trade their followers too.
        traded = (entry >= self.width) & (move.other >= self.width) & (move.other_time == now) & (rng.below(7, 4) > 0)
        return move._replace(relink=kind["relink"] | traded)

    def apply(self, plan: Plan, move: Move) -> Plan:
        return jax.tree.map(jnp.add, plan, change_of(plan, move).added_plan(self.enters))

    def keeps_its_times(self, moved: Moved) -> Array:
        return self._is_in_time(moved, moved.change.entry) & self._is_in_time(moved, moved.change.other)

    def _has_room(self, before: Plan, change: Change) -> Array:
        """Says whether there is room in the row of the change's first entry.

        Events that are too near are counted, as that needs no indices.
        """
        gap = self._side(change.entry).gap
        is_event = at(self.event, change.entry) >= 0
        shares_row = ((change.entry >= self.width) == (change.other >= self.width)) & (change.entry != change.other)
        times, room, enters = (self._row(array, change.entry) for array in (before.times, before.room, self.enters))

        def is_near(times: Array) -> Array:
            return (is_event & (jnp.abs(times - change.time) < gap)).astype(jnp.int32)

        other_old_time = jnp.where(shares_row, change.other_old_time, change.other_time)
        room += freed(enters, change.old_time, change.time) + freed(enters, other_old_time, change.other_time)
        faults = jnp.sum(is_near(times) + (room < 0)) - is_near(change.old_time)
        return faults + jnp.where(shares_row, is_near(change.other_time) - is_near(other_old_time), 0) == 0

    def has_room(self, moved: Moved) -> Array:
        """Says whether both events keep their gaps, and no yard overflows. These rules concern a whole row."""
        return self._has_room(*moved) & self._has_room(moved.before, moved.change.reversed())

    def rise(self, moved: Moved) -> Array:
        """Returns what a move that keeps the rules adds to the cost."""
        before, change = moved
        low = jnp.minimum(change.entry, change.other)
        high = jnp.maximum(change.entry, change.other)
        first = self._groups(before, low)
        second = self._groups(before, high)
        rises = [groups.after(change, self.width).car_minutes - groups.car_minutes for groups in (first, second)]
        is_counted = (low == high) | (second.roll_in == low)
        return jnp.sum(rises[0] + jnp.where(is_counted, 0, rises[1]))

    def with_new_ants(self, rngs: CounterRng, genomes: Array, keep: Array) -> Array:
        """Gives another ant to each chain whose ant found no schedule."""
        return choose(keep, genomes, self.sample(rngs.fold_in(-1)))

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        plan = self.plan_of(genome)
        return self.apply(plan, self.propose(rng, plan)).genome


@kernel
def _random_ant(ants: EventOrder, rng: CounterRng) -> tuple[Array, Array, Array]:
    ant = ants.random_walk(rng, None)[1]
    times, tracks = ants.planned(ant)
    return times, ant.rolled_out[:-1], tracks
