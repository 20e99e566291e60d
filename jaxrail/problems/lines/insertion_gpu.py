"""The thesis' insertion for a GPU: a whole train in each step.

Trains that are not in use take no step. Only a train's times are found stop by stop, from one mask of blocked
minutes for each stop; all else is done for all its stops at once.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.encodings.switched import CHOICE, FLAGS, USED, unpack
from jaxrail.problems.common.ticks import rounded_up
from jaxrail.problems.lines import holds
from jaxrail.problems.lines.insertion import Railway, Stop, Timetable, trailing_ones
from jaxrail.problems.lines.routing import Link
from jaxrail.xla.indexing import at, put, running
from jaxrail.xla.loops import put_if, while_active

_WORDS_IN_KERNEL = 24  # of blocked minutes; the stops that they belong to are timed together
_TRAINS_IN_BLOCK = 4


class _Taken(NamedTuple):
    closed: Array  # as in the timetable
    trains_left: Array
    room: Array


class _Inserting(NamedTuple):
    taken: _Taken
    done: Array  # int32[]: trains
    departs: Array  # int32[trains + 1, most stops]
    fitted: Array  # bool[trains + 1]


def _stops_of(railway: Railway, train: Array) -> tuple[Array, Stop, Array]:
    """The number of each of the train's stops, the stops, and which of them are real."""
    (first, count), order = at(railway.trains, train), jnp.arange(railway.most_stops)
    numbers = first + jnp.minimum(order, count - 1)
    return numbers, Stop(*railway.stops[numbers].T), order < count


def _first_free(blocked: Array, minute: Array, cycle: int) -> Array:
    """The first minute from this one on that is not blocked, or `2 * cycle` if the rest of the cycle has none."""
    first = jnp.int32(2 * cycle)
    for word, bits in enumerate(blocked):
        skipped = jnp.clip(minute - 32 * word, 0, 32)
        found = skipped + trailing_ones(~(~bits >> skipped.astype(jnp.uint32)))
        first = jnp.minimum(first, jnp.where(found < 32, 32 * word + found, 2 * cycle))
    return first


def _start(railway: Railway, room: Array, origin: Stop, blocked: Array, gate: Array) -> Array:
    """How long after its gate time the train finds free blocks and a free place; a cycle if it never does."""
    minutes = jnp.arange(railway.cycle)
    has_place = jax.vmap(lambda depart: railway.stay(room, origin, depart - origin.dwell, depart)[1])(minutes)
    is_free = (blocked[minutes >> 5] >> (minutes & 31).astype(jnp.uint32)) & 1 == 0
    return jnp.where(is_free & has_place, (minutes - gate) % railway.cycle, railway.cycle).min()


def _departures(start: Array, blocked: Array, dwells: Array, rides: Array, cycle: int) -> Array:
    """At each stop the train leaves at the first free minute. Where none is free, it waits over a cycle."""
    first_free = jax.vmap(_first_free, (0, None, None))(blocked, jnp.int32(0), cycle)
    rides, together = jnp.append(0, rides[:-1]), max(_WORDS_IN_KERNEL // blocked.shape[1], 1)

    def leave(left: Array, blocked: Array, first_free: Array, ready_after: Array) -> Array:
        minute = lax.rem(left + ready_after, cycle)
        return left + ready_after + jnp.minimum(_first_free(blocked, minute, cycle), first_free + cycle) - minute

    def leave_several(left: Array, stops: tuple[Array, ...]) -> tuple[Array, Array]:
        # Each stop repeats the work of those before it. That costs less than a kernel for each.
        departs = jnp.full(together, left)
        for order, stop in enumerate(zip(*stops)):
            after = jax.vmap(leave, (0, None, None, None))(departs, *stop)
            departs = jnp.where(jnp.arange(together) >= order, after, departs)
        return departs[-1], departs

    groups = np.minimum(np.arange(rounded_up(len(rides), together)), len(rides) - 1)
    stops = tuple(field[groups.reshape(-1, together)] for field in (blocked, first_free, rides + dwells))
    return lax.scan(leave_several, start, stops)[1].ravel()[: len(rides)]


def _arrivals(stops: Stop, departs: Array) -> Array:
    return jnp.append(departs[0] - stops.dwell[0], (departs + stops.minutes)[:-1])


def _hold_blocks(railway: Railway, taken: _Taken, numbers: Array, departs: Array, fits: Array) -> _Taken:
    """A path visits nothing twice, so the writes do not meet. Those that must not happen fall off the end."""
    blocks, offsets, held = jnp.moveaxis(railway.blocks[numbers], 1, 0)
    rows = jnp.where(fits & (blocks < len(taken.closed) - 1), blocks, len(taken.closed))
    trains_left = taken.trains_left.at[rows].add(-1, mode="drop")
    minutes = jax.vmap(jax.vmap(railway.closed_by))(departs[:, None] + offsets, held, trains_left[blocks])
    closed = taken.closed.at[rows].set(taken.closed[blocks] | minutes, mode="drop")
    return taken._replace(closed=closed, trains_left=trains_left)


def _insert_train(railway: Railway, taken: _Taken, train: Array, gene: Array) -> tuple[_Taken, Array, Array]:
    """Also gives the train's departures, and whether it fits."""
    (numbers, stops, real), cycle = _stops_of(railway, train), railway.cycle
    order, origin = jnp.arange(railway.most_stops), jax.tree.map(lambda field: field[0], stops)
    calls = (unpack(gene[FLAGS:])[: len(order)] > 0) | (order == real.sum() - 1)
    dwells = jnp.where(calls & (order > 0), stops.dwell, 0)
    if holds.are_in(gene, len(order)):
        dwells += jnp.where((order > 0) & (order < real.sum() - 1), holds.unpacked(gene, len(order))[: len(order)], 0)
    over_cycle = jax.vmap(functools.partial(railway.blocked, taken.closed), (None, 0))
    blocked = jax.vmap(over_cycle, (0, None))(numbers, jnp.arange(0, cycle, 32))

    after_gate = _start(railway, taken.room, origin, blocked[0], gene[CHOICE])
    start = (gene[CHOICE] + after_gate) % cycle
    departs = _departures(start, blocked, dwells, stops.minutes, cycle)
    arrives = _arrivals(stops, departs)
    room, has_place = jax.vmap(railway.stay, (None, 0, 0, 0))(taken.room, stops, arrives, departs)
    passes = has_place & ((order == 0) | (departs - arrives - dwells < cycle))
    fits = (gene[USED] > 0) & (after_gate < cycle) & jnp.all(passes | ~real)

    room = taken.room.at[jnp.where(fits & real, stops.station, len(taken.room))].set(room, mode="drop")
    return _hold_blocks(railway, taken._replace(room=room), numbers, departs, fits), departs, fits


def _rides(railway: Railway, train: Array, departs: Array, fits: Array) -> tuple[Array, Array, Array]:
    """int32[most stops, Link]: the link that ends at each stop; whether there is one; and the train's minutes."""
    (_, stops, real), order = _stops_of(railway, train), jnp.arange(railway.most_stops)
    arrives, last = _arrivals(stops, departs), real.sum() - 1
    calls = fits & real & (stops.column >= 0) & (departs - arrives >= stops.dwell)
    last_call = jnp.append(0, running(jnp.maximum, jnp.where(calls, order, 0))[:-1])
    boarded = departs[last_call]
    onward = jnp.where(order == last, -1, departs - boarded)
    minute, ride = boarded % railway.cycle, arrives - boarded
    link = Link(stops.column[last_call], minute, stops.column, ride, onward, stops.transfer)
    return jnp.stack(link, axis=1), calls & (order > 0), jnp.where(fits, arrives[last] - departs[0], 0)


def insert(railway: Railway, genome: Array) -> tuple[Timetable, Array]:
    """As `Railway.insert`."""
    empty, trains = railway.empty_timetable(), jnp.arange(len(genome))
    used_first, used = jnp.argsort(genome[:, USED] <= 0, stable=True), jnp.sum(genome[:, USED] > 0)

    def insert_next(active: Array, state: _Inserting) -> _Inserting:
        train = at(used_first, state.done)
        gene = put(at(genome, train), USED, active)
        taken, departs, fits = _insert_train(railway, state.taken, train, gene)
        departs, fitted = put_if(active, state.departs, train, departs), put_if(active, state.fitted, train, fits)
        return _Inserting(taken, state.done + active, departs, fitted)

    none = jnp.zeros((len(genome) + 1, railway.most_stops), jnp.int32), jnp.zeros(len(genome) + 1, bool)
    start = _Inserting(_Taken(empty.closed, empty.trains_left, empty.room), jnp.int32(0), *none)
    end = while_active(lambda state: state.done < used, insert_next, start, block=_TRAINS_IN_BLOCK)
    departs, fitted = end.departs[:-1], end.fitted[:-1]
    links, exists, minutes = jax.vmap(_rides, (None, 0, 0, 0))(railway, trains, departs, fitted)
    rows = jnp.where(exists.ravel(), exists.cumsum() - 1, len(empty.links))
    timetable = Timetable(
        *end.taken,
        departs=jnp.append(departs, 0),
        links=empty.links.at[rows].set(links.reshape(len(rows), -1), mode="drop"),
        link_count=exists.sum(),
        train_minutes=minutes.sum().astype(jnp.float32),
    )
    return timetable, fitted
