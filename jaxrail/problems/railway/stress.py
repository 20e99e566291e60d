"""Passes everyday delays on from train to train, with each track's order fixed. A day is one scan over the events."""

import functools
import zlib
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.railway import order
from jaxrail.problems.railway.layout import Event, Layout, Link, Plan
from jaxrail.problems.railway.ways import Way
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import at, put
from jaxrail.xla.loops import apply_if

LIMITS = 3, 5  # minutes late, up to which an arrival is punctual
DISTRIBUTIONS = "exponential", "uniform", "fixed"
RUNNING = 600  # seconds of running that are as likely to bring a delay as one stop is
_LOW_BITS = 16
_LATEST = 2**29  # seconds, or 17 years: no time or delay grows beyond it, so that their sums fit 32 bits


class Events(NamedTuple):
    """In an order in which each follows those that it waits for. Times are int32[events], in seconds."""

    train: Array
    floor: Array  # its time in the schedule: no train runs earlier
    least: Array  # since the train's event before
    draws: Array  # for a departure from a stop, a number that names it; else -1
    running: Array  # from such a departure to the next stop, by the timetable
    takes: Array  # the track that it must find free; else the last one but one, which always is
    frees: Array  # the track that it leaves; else the last one
    planned: Array  # its time in the timetable
    clears: Array  # the seconds after which what it frees is free
    closures: Array  # int32[events, closures, 2]: the train must enter by the first time, or else wait for the second


class Delays(NamedTuple):
    """Of one stop."""

    share: Array  # float32[]: the chance that it is delayed
    mean: Array  # float32[]: seconds, if it is


class _Day(NamedTuple):
    trains: Array  # int32[trains, days]: the time of each one's last event
    free: Array  # int32[tracks, days]: from when


def _closures_ahead(layout: Layout, way: Way, times: list[int], tracks: list[int]) -> dict[int, list[tuple[int, int]]]:
    """For each entry to a track that closes later on, returns the last time to enter and the time of reopening."""
    found = {}
    for stay in way.stays:
        entry = stay.steps.start
        if entry >= way.happened:
            needs = sum(way.least[entry : stay.steps.stop]) + layout.clear
            spans = layout.closed.get((way.places[entry], tracks[entry]), ())
            found[entry] = [(start - needs, end) for start, end in spans if start > times[entry]]
    return found


def _draw_name(way: Way, stop: int) -> int:
    """Names a stop by its train, its station and its planned time. So two layouts of one timetable draw alike."""
    train = way.keys[stop + 1][0]
    return zlib.crc32(f"{train} {way.places[stop]} {way.planned[stop + 1]}".encode()) >> 2


def events_of(layout: Layout, plan: Plan) -> tuple[Events, list[Event | Link], dict[Event, Event]]:
    """Returns a valid plan's events. Also gives which event or link each row is, and the train ahead of each event.

    A delay is drawn at a stop, for that stop and for the run to the next. So a new timing point adds no delay.
    A link is like a track that its source frees, in a row after it, and its target takes, in a row before it.
    """
    ahead = order.trains_ahead(layout, plan)
    origin = min(map(min, plan.times))
    tracks: dict[Any, int] = {}
    used = [
        [tracks.setdefault(each, len(tracks)) for each in zip(way.places, own)]
        for way, own in zip(layout.ways, plan.tracks)
    ]
    freed = defaultdict(list)
    taken = defaultdict(list)
    for link in order.binding(layout, plan):
        tracks[link] = len(tracks)
        freed[link.source].append(link)
        taken[link.target].append(link)
    always_free = len(tracks)
    unused = len(tracks) + 1
    next_stops = [dict(pairwise(way.stops)) for way in layout.ways]
    closures = [_closures_ahead(layout, *train) for train in zip(layout.ways, *plan)]
    rows: list[tuple[int, ...]] = []
    meanings: list[Any] = []
    closed = {}
    for number, event in order.in_sequence(layout, plan, ahead):
        way = layout.ways[number]
        draws = event >= way.happened and event - 1 in next_stops[number]
        name = _draw_name(way, event - 1) if draws else -1
        running = way.planned[next_stops[number][event - 1]] - way.planned[event] if draws else 0
        least = way.least[event - 1] if event else 0
        floor = plan.times[number][event] - origin
        for link in taken[number, event]:
            rows.append((number, floor, least, -1, 0, tracks[link], unused, floor, 0))
            meanings.append(link)
            least = 0
        takes = used[number][event] if (number, event) in ahead else always_free
        frees = used[number][event - 1] if event else unused
        closed[len(rows)] = closures[number].get(event, [])
        rows.append((number, floor, least, name, running, takes, frees, way.planned[event] - origin, layout.clear))
        meanings.append((number, event))
        for link in freed[number, event]:
            rows.append((number, floor, 0, -1, 0, always_free, tracks[link], floor, link.least))
            meanings.append(None)
    spans = np.full((len(rows), max(map(len, closed.values())), 2), origin, np.int64)
    for row, own in closed.items():
        if own:
            spans[row, : len(own)] = own
    columns: Any = (*np.array(rows, np.int32).T, (spans - origin).astype(np.int32))
    return Events(*columns), meanings, ahead


def draw(rng: CounterRng, counter: Array, delays: Delays, distribution: str) -> Array:
    """Draws whole seconds. One number decides both whether there is a delay, and how long it is."""
    quantile = rng.uniform(counter) / delays.share
    sizes: dict[str, Any] = {
        "exponential": lambda: -jnp.log(quantile),
        "uniform": lambda: 2 * quantile,
        "fixed": lambda: 1.0,
    }
    seconds = jnp.minimum(sizes[distribution]() * delays.mean + 0.5, _LATEST // 2)
    return jnp.where(quantile < 1, seconds, 0).astype(jnp.int32)


def draw_leg(rng: CounterRng, name: Array, running: Array, delays: Delays, distribution: str) -> Array:
    """Draws the delay of a stop and of the run that follows. A run whose chance is over 1 gets longer delays."""
    chance = jnp.maximum(delays.share * running / RUNNING, 1e-30)
    of_the_run = Delays(jnp.minimum(chance, 1), delays.mean * jnp.maximum(chance, 1))
    return draw(rng, 2 * name, delays, distribution) + draw(rng, 2 * name + 1, of_the_run, distribution)


def _one_event(last: Array, free: Array, extra: Array, event: Events) -> tuple[Array, Array]:
    """Returns its time on each day, and how much of that is the wait for the train ahead."""
    ready = jnp.maximum(last + event.least, event.floor) + extra
    time = jnp.maximum(ready, free)
    wait = time - ready
    for last_entry, reopens in event.closures:
        time = jnp.where(time > last_entry, jnp.maximum(time, reopens), time)
    return jnp.minimum(time, _LATEST), wait


def _halves(seconds: Array) -> tuple[Array, Array]:
    return seconds >> _LOW_BITS, seconds & (2**_LOW_BITS - 1)


def totals(sums: Array) -> np.ndarray:
    """Returns int64[events, 4], from `simulate`: how often each is within each limit, its lateness, and its wait."""
    within, halves = np.split(np.asarray(sums, np.int64), [len(LIMITS)], axis=1)
    return np.hstack([within, (halves[:, ::2] << _LOW_BITS) + halves[:, 1::2]])


@functools.partial(jax.jit, static_argnames=("distribution", "trains", "tracks", "size"))
def simulate(
    events: Events,
    delays: Delays,
    key: Array,
    days: Array,
    first_day: Array,
    *,
    distribution: str,
    trains: int,
    tracks: int,
    size: int,
) -> Array:
    """Returns int32[events, 6], summed over `size` days, at most 32,768. `totals` reads it."""

    def all_events(table: Array, delays: Delays, rngs: CounterRng, is_real: Array) -> Array:
        none = jnp.zeros(len(is_real), jnp.int32)

        def step(day: _Day, number: Array) -> tuple[_Day, Array]:
            row = at(table, number)
            event = Events._make([*row[:columns], row[columns:].reshape(-1, 2)])
            extra = apply_if(
                event.draws >= 0, lambda _: draw_leg(rngs, event.draws, event.running, delays, distribution), none
            )
            time, wait = _one_event(at(day.trains, event.train), at(day.free, event.takes), extra, event)
            late = jnp.maximum(time - event.planned, 0)
            # A sum of whole seconds could overflow, so their upper and lower bits are summed apart.
            figures = *(late <= 60 * limit for limit in LIMITS), *_halves(late), *_halves(wait)
            sums = jnp.stack([jnp.sum(jnp.where(is_real, figure, 0)) for figure in figures])
            return _Day(put(day.trains, event.train, time), put(day.free, event.frees, time + event.clears)), sums

        first = _Day(jnp.tile(none, (trains, 1)), jnp.tile(none, (tracks, 1)))
        return lax.scan(step, first, jnp.arange(len(table)))[1]

    columns = len(events) - 1
    table = jnp.column_stack(
        [*events[:columns], events.closures.reshape(len(events.train), 2 * events.closures.shape[1])]
    )
    numbers = first_day + jnp.arange(size)
    return native(all_events, table, delays, CounterRng.from_key(key, numbers), numbers < days)
