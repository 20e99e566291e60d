"""The thesis' greedy insertion. What is taken in each minute of the cycle is kept as bits.

All trains hold a block equally long, so a block keeps the minutes at which no other may enter it. A station
keeps its free places as a binary number, with one mask for each digit. Masks run 32 bits past the cycle,
so that any 32 minutes can be read at once.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, put, take
from jaxrail.core.loops import put_if, repeat, while_live
from jaxrail.core.pytree import PyTree, static
from jaxrail.core.switched import CHOICE, FLAGS, USED
from jaxrail.problems.lines.routing import Link


class Stop(NamedTuple):
    """A station on a route."""

    station: Array
    dwell: Array
    headway: Array
    transfer: Array
    lane: Array  # its number among the passenger stations, or -1
    minutes: Array  # to the next stop
    blocks: Array  # how many lead there


class Timetable(NamedTuple):
    closed: Array  # uint32[blocks + 1, words]
    trains_left: Array  # int32[blocks + 1]: what each block's utilisation still allows
    room: Array  # uint32[stations + 1, digits, words]
    departs: Array  # int32[trains * most stops + 1]
    links: Array  # int32[most links + 1, Link]
    link_count: Array
    train_minutes: Array


class Railway(PyTree):
    trains: Array  # int32[trains, 2]: the first stop and the number of stops, in order of priority
    stops: Array  # int32[stops, Stop]
    blocks: Array  # int32[stops, 3, most blocks]: block, minutes to it, minutes it is held; padded with the spare
    block_trains: Array  # int32[blocks + 1]
    room: Array
    minutes_before: Array  # uint32[2 * cycle + 1, words]: the exclusive or of the masks of all earlier minutes
    cycle: int = static()
    most_stops: int = static()
    most_links: int = static()

    def _minute(self, time: Array) -> Array:
        return lax.rem(time.astype(jnp.uint32), jnp.uint32(self.cycle)).astype(jnp.int32)

    def _arc(self, end: Array, length: Array) -> Array:
        """The `length` minutes before `end`, at most a cycle of them."""
        end = self._minute(end) + self.cycle
        return at(self.minutes_before, end) ^ at(self.minutes_before, end - length)

    def _wait(self, closed: Array, trains_left: Array, stop: Array, time: Array) -> Array:
        """Minutes until all blocks to the next stop are free; 32 means that it takes at least so long."""
        block, offset, _ = at(self.blocks, stop)
        minute = self._minute(time + offset)
        word, shift = block * closed.shape[1] + (minute >> 5), (minute & 31).astype(jnp.uint32)
        ahead = (take(closed.ravel(), word) >> shift) | (take(closed.ravel(), word + 1) << (32 - shift))
        ahead = functools.reduce(jnp.bitwise_or, jnp.where(take(trains_left, block) > 0, ahead, ~jnp.uint32(0)))
        return lax.population_count(ahead & ~(ahead + 1)).astype(jnp.int32)

    def _stay(self, room: Array, stop: Stop, arrive: Array, depart: Array) -> tuple[Array, Array]:
        """The station's room less this stay, by binary subtraction, and whether there was enough."""
        length = jnp.where(depart > arrive, depart + stop.headway - arrive, 0)
        laps = lax.div(length, self.cycle).astype(jnp.uint32)
        borrow, digits = self._arc(depart + stop.headway, self._minute(length)), []
        for place, digit in enumerate(at(room, stop.station)):
            lap = -((laps >> place) & 1)
            digits.append(digit ^ lap ^ borrow)
            borrow = (~digit & (lap | borrow)) | (lap & borrow)
        return jnp.stack(digits), ~borrow.any() & (laps >> len(digits) == 0)

    def _plan(self, timetable: Timetable, train: Array, gene: Array) -> tuple[Array, Array]:
        """The departures with this train's written in, and whether it fits."""
        first, count = at(self.trains, train)

        def advance(live: Array, state: tuple) -> tuple:
            departs, number, ready, waited = state
            stop, origin = Stop(*at(self.stops, first + number)), number == 0
            calls = ((at(gene, FLAGS + (number >> 5)) >> (number & 31)) & 1 == 1) | (number == count - 1)
            earliest = ready + jnp.where(calls & ~origin, stop.dwell, 0) + waited
            wait = unfused(Railway._wait, self, timetable.closed, timetable.trains_left, first + number, earliest)
            depart = jnp.where(origin, self._minute(earliest + wait), earliest + wait)
            _, fits = self._stay(timetable.room, stop, jnp.where(origin, depart - stop.dwell, ready), depart)
            leaves, lost = (wait < 32) & fits, ~origin & (wait < 32) & ~fits
            waited = jnp.where(lost, self.cycle, waited + wait + (wait < 32))
            moved = number + leaves, jnp.where(leaves, depart + stop.minutes, ready), jnp.where(leaves, 0, waited)
            departs = put_if(live, departs, train * self.most_stops + number, depart)
            return departs, *(jnp.where(live, new, old) for new, old in zip(moved, state[1:]))

        start = timetable.departs, jnp.int32(0), gene[CHOICE], jnp.where(gene[USED] > 0, 0, self.cycle)
        departs, number, *_ = while_live(lambda s: (s[1] < count) & (s[3] < self.cycle), advance, start)
        return departs, number == count

    def _commit(self, timetable: Timetable, train: Array, fits: Array) -> Timetable:
        first, count = at(self.trains, train)
        departs = timetable.departs

        def pass_stop(number: Array, live: Array, state: tuple) -> tuple:
            closed, trains_left, room, links, link_count, arrive, boarded_at, boarded = state
            stop, depart = Stop(*at(self.stops, first + number)), at(departs, train * self.most_stops + number)
            arrive = jnp.where(number == 0, depart - stop.dwell, arrive)

            def hold(order: Array, live: Array, blocks: tuple[Array, Array]) -> tuple[Array, Array]:
                block, offset, held = at(at(self.blocks, first + number).T, order)
                arc = self._arc(depart + offset + held, jnp.minimum(2 * held - 1, self.cycle))
                closed = put(blocks[0], block, at(blocks[0], block) | jnp.where(live, arc, 0))
                return closed, put(blocks[1], block, at(blocks[1], block) - live)

            closed, trains_left = repeat(live * stop.blocks, hold, (closed, trains_left))
            room = put_if(live, room, stop.station, unfused(Railway._stay, self, room, stop, arrive, depart)[0])
            calls = live & (stop.lane >= 0) & (depart - arrive >= stop.dwell)
            onward = jnp.where(number == count - 1, -1, depart - boarded)
            link = Link(boarded_at, self._minute(boarded), stop.lane, arrive - boarded, onward, stop.transfer)
            links = put_if(calls & (number > 0), links, link_count, jnp.stack(link))
            boarding = jnp.where(calls, stop.lane, boarded_at), jnp.where(calls, depart, boarded)
            return (
                closed,
                trains_left,
                room,
                links,
                link_count + (calls & (number > 0)),
                depart + stop.minutes,
                *boarding,
            )

        zero = jnp.int32(0)
        start = *timetable[:3], timetable.links, timetable.link_count, zero, zero, zero
        closed, trains_left, room, links, link_count, *_, ended = repeat(fits * count, pass_stop, start)
        last = Stop(*at(self.stops, first + count - 1))
        minutes = fits * (ended - last.dwell - at(departs, train * self.most_stops))
        return Timetable(closed, trains_left, room, departs, links, link_count, timetable.train_minutes + minutes)

    def insert(self, genome: Array) -> tuple[Timetable, Array]:
        """The timetable of all trains that fit, and which those are."""

        def insert_train(timetable: Timetable, train: Array) -> tuple[Timetable, Array]:
            departs, fits = self._plan(timetable, train, at(genome, train))
            return self._commit(timetable._replace(departs=departs), train, fits), fits

        empty = Timetable(
            closed=jnp.zeros((len(self.block_trains), self.room.shape[2]), jnp.uint32),
            trains_left=self.block_trains,
            room=self.room,
            departs=jnp.zeros(len(genome) * self.most_stops + 1, jnp.int32),
            links=jnp.zeros((self.most_links + 1, len(Link._fields)), jnp.int32),
            link_count=jnp.int32(0),
            train_minutes=jnp.float32(0),
        )
        return lax.scan(insert_train, empty, jnp.arange(len(genome)))
