"""The thesis' insertion for a GPU: a whole train in each step.

For every stop and every minute of the cycle at which the train could arrive there, a table says how long it takes to
reach the next stop. Composing those tables by doubling gives all its times at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.encodings.switched import CHOICE, FLAGS, USED, unpack
from jaxrail.problems.lines.insertion import Railway, Stop, Timetable
from jaxrail.problems.lines.routing import Link
from jaxrail.xla.indexing import at


class _Taken(NamedTuple):
    closed: Array  # as in the timetable
    trains_left: Array
    room: Array


class _Run(NamedTuple):
    arrives: Array  # int32[most stops]
    departs: Array  # int32[most stops]
    fits: Array  # bool[]


def _stops_of(railway: Railway, train: Array) -> tuple[Array, Stop, Array]:
    """The number of each of the train's stops, the stops, and which of them are real."""
    (first, count), order = at(railway.trains, train), jnp.arange(railway.most_stops)
    numbers = first + jnp.minimum(order, count - 1)
    return numbers, Stop(*railway.stops[numbers].T), order < count


def _waits(railway: Railway, taken: _Taken, stop: Array, times: Array) -> Array:
    """Minutes from each of these times until the blocks after a stop are free; a cycle or more if they never are."""
    skips = jnp.arange(0, railway.cycle, 32)
    starts = (times[:, None] + skips).ravel()
    waits = jax.vmap(railway.wait, (None, None, None, 0))(taken.closed, taken.trains_left, stop, starts)
    waits = waits.reshape(len(times), -1)
    return jnp.where(waits < 32, waits + skips, railway.cycle).min(axis=1)


def _composed(legs: Array) -> Array:
    """int32[stops, cycle]: from minutes for each leg, by the minute at which it begins, to those for all up to it."""
    stops, cycle = legs.shape
    stop, minute = jnp.arange(stops)[:, None], jnp.arange(cycle)
    for level in range((stops - 1).bit_length()):
        before = jnp.where(stop >= 1 << level, legs[jnp.maximum(stop - (1 << level), 0), minute], 0)
        legs = lax.optimization_barrier(before + legs[stop, lax.rem(minute + before, cycle)])
    return legs


def _insert_train(railway: Railway, taken: _Taken, train: Array, gene: Array) -> tuple[_Taken, _Run]:
    (numbers, stops, real), cycle = _stops_of(railway, train), railway.cycle
    order, minutes = jnp.arange(railway.most_stops), jnp.arange(cycle)
    calls = (unpack(gene[FLAGS:])[: len(order)] > 0) | (order == real.sum() - 1)
    dwells = jnp.where(calls & (order > 0), stops.dwell, 0)
    waits = jax.vmap(_waits, (None, None, 0, 0))(railway, taken, numbers, minutes + dwells[:, None])

    # At its origin the train takes the first minute from its gate time with free blocks and a free place.
    origin = jax.tree.map(lambda field: field[0], stops)
    has_place = jax.vmap(lambda depart: railway.stay(taken.room, origin, depart - origin.dwell, depart)[1])(minutes)
    after_gate = jnp.where((waits[0] == 0) & has_place, (minutes - gene[CHOICE]) % cycle, cycle).min()
    start = (gene[CHOICE] + after_gate) % cycle

    reaches = start + _composed((dwells + stops.minutes)[:, None] + waits)[:, start]
    departs, arrives = reaches - stops.minutes, jnp.append(start - origin.dwell, reaches[:-1])
    room, has_place = jax.vmap(railway.stay, (None, 0, 0, 0))(taken.room, stops, arrives, departs)
    passes = has_place & ((order == 0) | (departs - arrives - dwells < cycle))
    fits = (gene[USED] > 0) & (after_gate < cycle) & jnp.all(passes | ~real)

    # A path visits nothing twice, so the writes do not meet. Those that must not happen fall off the end.
    blocks, offsets, held = jnp.moveaxis(railway.blocks[numbers], 1, 0)
    arcs = jax.vmap(jax.vmap(railway.arc))(departs[:, None] + offsets + held, jnp.minimum(2 * held - 1, cycle))
    holds = (fits & real)[:, None] & (jnp.arange(blocks.shape[1]) < stops.blocks[:, None])
    rows = jnp.where(holds, blocks, len(taken.closed))
    taken = _Taken(
        closed=taken.closed.at[rows].set(taken.closed[blocks] | arcs, mode="drop"),
        trains_left=taken.trains_left.at[rows].add(-1, mode="drop"),
        room=taken.room.at[jnp.where(fits & real, stops.station, len(taken.room))].set(room, mode="drop"),
    )
    return taken, _Run(arrives, departs, fits)


def _rides(railway: Railway, train: Array, run: _Run) -> tuple[Array, Array]:
    """int32[most stops, Link]: the link that ends at each stop; and whether there is one."""
    (_, stops, real), order = _stops_of(railway, train), jnp.arange(railway.most_stops)
    calls = run.fits & real & (stops.column >= 0) & (run.departs - run.arrives >= stops.dwell)
    last_call = jnp.where(calls & (order < order[:, None]), order, 0).max(axis=1)
    boarded = run.departs[last_call]
    onward = jnp.where(order == real.sum() - 1, -1, run.departs - boarded)
    minute, ride = boarded % railway.cycle, run.arrives - boarded
    link = Link(stops.column[last_call], minute, stops.column, ride, onward, stops.transfer)
    return jnp.stack(link, axis=1), calls & (order > 0)


def insert(railway: Railway, genome: Array) -> tuple[Timetable, Array]:
    """As `Railway.insert`."""
    empty, trains = railway.empty_timetable(), jnp.arange(len(genome))
    taken = _Taken(empty.closed, empty.trains_left, empty.room)
    taken, runs = lax.scan(lambda taken, row: _insert_train(railway, taken, *row), taken, (trains, genome))
    links, exists = jax.vmap(_rides, (None, 0, 0))(railway, trains, runs)
    rows = jnp.where(exists.ravel(), exists.cumsum() - 1, len(empty.links))
    minutes = runs.arrives[trains, railway.trains[:, 1] - 1] - runs.departs[:, 0]
    timetable = Timetable(
        *taken,
        departs=jnp.append(runs.departs, 0),
        links=empty.links.at[rows].set(links.reshape(len(rows), -1), mode="drop"),
        link_count=exists.sum(),
        train_minutes=jnp.where(runs.fits, minutes, 0).sum().astype(jnp.float32),
    )
    return timetable, runs.fits
