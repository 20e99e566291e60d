"""Implements the thesis' greedy insertion. What is taken in each minute of the cycle is kept as bits.

All trains hold a block equally long, so a block keeps the minutes at which no other may enter it. A station
keeps its free places as a binary number, with one mask for each digit. Masks run 32 bits past the cycle,
so that any 32 minutes can be read at once.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.encodings.switched import CHOICE, FLAGS, USED
from jaxrail.problems.lines import holds
from jaxrail.problems.lines.routing import Link
from jaxrail.xla.indexing import at, put, put_if, take

_ALWAYS = ~np.uint32(0)


def trailing_ones(bits: Array) -> Array:
    return lax.population_count(bits & ~(bits + 1)).astype(jnp.int32)


class Stop(NamedTuple):
    """A station on a route. Each field is int32[]."""

    station: Array
    dwell: Array
    headway: Array
    transfer: Array
    column: Array  # its number among the passenger stations, or -1
    minutes: Array  # to the next stop
    blocks: Array  # how many lead there


class Timetable(NamedTuple):
    closed: Array  # uint32[blocks + 1, words]
    trains_left: Array  # int32[blocks + 1]: what each block's utilisation still allows
    room: Array  # uint32[stations + 1, digits, words]
    departs: Array  # int32[trains * most stops + 1]
    links: Array  # int32[most links + 1, Link]
    link_count: Array  # int32[]
    train_minutes: Array  # float32[]
    seats: Array | None = None  # float32[most links + 1], where they count
    shortfall: Array | None = None  # float32[], where the service has limits


class _Attempt(NamedTuple):
    """A train that is being planned."""

    departs: Array  # as in the timetable
    stop: Array  # int32[]: where it stands
    ready: Array  # int32[]: when it arrived there
    waited: Array  # int32[]: minutes tried there; a whole cycle once it is lost


class _Blocks(NamedTuple):
    closed: Array  # as in the timetable
    trains_left: Array


class _Rides(NamedTuple):
    links: Array  # as in the timetable
    size: Array  # int32[]
    boarded_at: Array  # int32[]: the train's last call
    boarded: Array  # int32[]: when it left there


class _Run(NamedTuple):
    """A train that is being booked."""

    blocks: _Blocks
    room: Array  # as in the timetable
    rides: _Rides
    arrive: Array  # int32[]: at its next stop


class Railway(PyTree):
    trains: Array  # int32[trains, 2]: the first stop and the number of stops, in order of priority
    stops: Array  # int32[stops, Stop]
    blocks: Array  # int32[stops, 3, most blocks]: block, minutes to it, minutes it is held; padded with the spare
    block_trains: Array  # int32[blocks + 1]
    room: Array  # uint32[stations + 1, digits, words]: when all are empty
    minutes_before: Array  # uint32[2 * cycle + 1, words]: the exclusive or of the masks of all earlier minutes
    cycle: int = static()
    most_stops: int = static()
    most_links: int = static()

    def _minute(self, time: Array) -> Array:
        return lax.rem(time.astype(jnp.uint32), jnp.uint32(self.cycle)).astype(jnp.int32)

    def arc(self, end: Array, length: Array) -> Array:
        """Returns the `length` minutes before `end`, at most a cycle of them."""
        end = self._minute(end) + self.cycle
        return at(self.minutes_before, end) ^ at(self.minutes_before, end - length)

    def blocked(self, closed: Array, stop: Array, time: Array) -> Array:
        """Returns a bit for each of the 32 minutes from `time` on.

        It is set if a block to the next stop forbids leaving then.
        """
        block, offset, _ = at(self.blocks, stop)
        minute = self._minute(time + offset)
        word = block * closed.shape[1] + (minute >> 5)
        shift = (minute & 31).astype(jnp.uint32)
        ahead = (take(closed.ravel(), word) >> shift) | (take(closed.ravel(), word + 1) << (32 - shift))
        return functools.reduce(jnp.bitwise_or, ahead)

    def _wait(self, closed: Array, stop: Array, time: Array) -> Array:
        """Returns minutes until all blocks to the next stop are free; 32 means that it takes at least so long."""
        return trailing_ones(self.blocked(closed, stop, time))

    def closed_by(self, enters: Array, held: Array, trains_left: Array) -> Array:
        """Returns the minutes at which no other train may enter a block after this one.

        If the block is full, that is all of them.
        """
        arc = self.arc(enters + held, jnp.minimum(2 * held - 1, self.cycle))
        return jnp.where(trains_left > 0, arc, _ALWAYS)

    def stay(self, room: Array, stop: Stop, arrive: Array, depart: Array) -> tuple[Array, Array]:
        """Returns the station's room less this stay, by binary subtraction, and whether there was enough."""
        length = jnp.where(depart > arrive, depart + stop.headway - arrive, 0)
        laps = lax.div(length, self.cycle).astype(jnp.uint32)
        borrow = self.arc(depart + stop.headway, self._minute(length))
        digits = []
        for place, digit in enumerate(at(room, stop.station)):
            lap = -((laps >> place) & 1)
            digits.append(digit ^ lap ^ borrow)
            borrow = (~digit & (lap | borrow)) | (lap & borrow)
        return jnp.stack(digits), ~borrow.any() & (laps >> len(digits) == 0)

    def _try_to_leave(self, timetable: Timetable, train: Array, gene: Array, way: _Attempt) -> _Attempt:
        """Looks up to 32 minutes ahead for a time to leave.

        The train leaves its stop, waits on, or finds no place and is lost.
        """
        first, count = at(self.trains, train)
        stop = Stop(*at(self.stops, first + way.stop))
        origin = way.stop == 0
        calls = ((at(gene, FLAGS + (way.stop >> 5)) >> (way.stop & 31)) & 1 == 1) | (way.stop == count - 1)
        earliest = way.ready + jnp.where(calls & ~origin, stop.dwell, 0) + way.waited
        if holds.are_in(gene, self.most_stops):
            earliest += jnp.where(origin | (way.stop == count - 1), 0, holds.at_stop(gene, self.most_stops, way.stop))
        wait = self._wait(timetable.closed, first + way.stop, earliest)
        depart = jnp.where(origin, self._minute(earliest + wait), earliest + wait)
        _, fits = self.stay(timetable.room, stop, jnp.where(origin, depart - stop.dwell, way.ready), depart)

        # At its origin a train without a place tries the next minute.
        leaves = (wait < 32) & fits
        lost = ~origin & (wait < 32) & ~fits
        waited = jnp.where(lost, self.cycle, way.waited + wait + (wait < 32))
        return _Attempt(
            departs=put(way.departs, train * self.most_stops + way.stop, depart),
            stop=way.stop + leaves,
            ready=jnp.where(leaves, depart + stop.minutes, way.ready),
            waited=jnp.where(leaves, 0, waited),
        )

    def _plan(self, timetable: Timetable, train: Array, gene: Array) -> tuple[Array, Array]:
        """Returns the departures with this train's written in, and whether it fits."""
        count = at(self.trains, train)[1]
        way = lax.while_loop(
            lambda way: (way.stop < count) & (way.waited < self.cycle),
            functools.partial(self._try_to_leave, timetable, train, gene),
            _Attempt(timetable.departs, jnp.int32(0), gene[CHOICE], jnp.where(gene[USED] > 0, 0, self.cycle)),
        )
        return way.departs, way.stop == count

    def _hold_blocks(self, blocks: _Blocks, stop: Array, depart: Array, count: Array) -> _Blocks:
        """Closes each block to the next stop for every entry that would meet this train."""

        def hold(order: Array, blocks: _Blocks) -> _Blocks:
            block, offset, held = at(at(self.blocks, stop).T, order)
            trains_left = put(blocks.trains_left, block, at(blocks.trains_left, block) - 1)
            minutes = self.closed_by(depart + offset, held, at(trains_left, block))
            return _Blocks(put(blocks.closed, block, at(blocks.closed, block) | minutes), trains_left)

        return lax.fori_loop(0, count, hold, blocks)

    def _call(
        self, rides: _Rides, stop: Stop, times: tuple[Array, Array], calls: Array, is_first: Array, is_last: Array
    ) -> _Rides:
        """Records a stop. Where the train calls, the ride since its last call becomes a link, and a new ride begins."""
        arrive, depart = times
        onward = jnp.where(is_last, -1, depart - rides.boarded)
        minute = self._minute(rides.boarded)
        ride = arrive - rides.boarded
        link = Link(rides.boarded_at, minute, stop.column, ride, onward, stop.transfer)
        alights = calls & ~is_first
        return _Rides(
            links=put_if(alights, rides.links, rides.size, jnp.stack(link)),
            size=rides.size + alights,
            boarded_at=jnp.where(calls, stop.column, rides.boarded_at),
            boarded=jnp.where(calls, depart, rides.boarded),
        )

    def _commit(self, timetable: Timetable, train: Array, fits: Array) -> Timetable:
        """Books the planned train stop by stop: its blocks, its place at the station, and its link."""
        first, count = at(self.trains, train)
        departs = timetable.departs

        def pass_stop(number: Array, run: _Run) -> _Run:
            stop = Stop(*at(self.stops, first + number))
            depart = at(departs, train * self.most_stops + number)
            arrive = jnp.where(number == 0, depart - stop.dwell, run.arrive)
            blocks = self._hold_blocks(run.blocks, first + number, depart, stop.blocks)
            room = put(run.room, stop.station, self.stay(run.room, stop, arrive, depart)[0])
            calls = (stop.column >= 0) & (depart - arrive >= stop.dwell)
            rides = self._call(run.rides, stop, (arrive, depart), calls, number == 0, number == count - 1)
            return _Run(blocks, room, rides, depart + stop.minutes)

        zero = jnp.int32(0)
        blocks = _Blocks(timetable.closed, timetable.trains_left)
        start = _Run(blocks, timetable.room, _Rides(timetable.links, timetable.link_count, zero, zero), zero)
        blocks, room, rides, _ = lax.fori_loop(0, jnp.where(fits, count, 0), pass_stop, start)
        arrival = rides.boarded - Stop(*at(self.stops, first + count - 1)).dwell
        minutes = timetable.train_minutes + jnp.where(fits, arrival - at(departs, train * self.most_stops), 0)
        return Timetable(blocks.closed, blocks.trains_left, room, departs, rides.links, rides.size, minutes)

    def insert(self, genome: Array) -> tuple[Timetable, Array]:
        """Returns the timetable of all trains that fit, and which those are."""

        def insert_train(timetable: Timetable, train: Array) -> tuple[Timetable, Array]:
            departs, fits = self._plan(timetable, train, at(genome, train))
            return self._commit(timetable._replace(departs=departs), train, fits), fits

        return lax.scan(insert_train, self.empty_timetable(), jnp.arange(len(genome)))

    def empty_timetable(self) -> Timetable:
        return Timetable(
            closed=jnp.where(self.block_trains[:, None] > 0, jnp.zeros(self.room.shape[2], jnp.uint32), _ALWAYS),
            trains_left=self.block_trains,
            room=self.room,
            departs=jnp.zeros(len(self.trains) * self.most_stops + 1, jnp.int32),
            links=jnp.zeros((self.most_links + 1, len(Link._fields)), jnp.int32),
            link_count=jnp.int32(0),
            train_minutes=jnp.float32(0),
        )
