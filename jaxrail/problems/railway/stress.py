"""Passes everyday delays on from train to train, with each track's order fixed. A day is one scan over the events."""

import functools
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.railway import order
from jaxrail.problems.railway.layout import Layout, Plan, Way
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


def events_of(layout: Layout, plan: Plan) -> tuple[Events, list[order.Event], dict[order.Event, order.Event]]:
    """Returns a valid plan's events. Also gives which event each row is, and the train ahead of each.

    A delay is drawn at a stop, for that stop and for the run to the next. So a new timing point adds no delay.
    """
    ahead = order.trains_ahead(layout, plan)
    sequence = order.in_sequence(plan, ahead)
    origin = min(map(min, plan.times))
    tracks: dict[tuple[str, int], int] = {}
    used = [
        [tracks.setdefault(each, len(tracks)) for each in zip(way.places, own)]
        for way, own in zip(layout.ways, plan.tracks)
    ]
    legs = [(number, *ends) for number, way in enumerate(layout.ways) for ends in pairwise(way.stops)]
    departures = {(number, stop + 1): (name, next_stop) for name, (number, stop, next_stop) in enumerate(legs)}
    closures = [_closures_ahead(layout, *train) for train in zip(layout.ways, *plan)]
    most = max(len(spans) for own in closures for spans in (*own.values(), ()))
    closed = np.full((len(sequence), most, 2), origin, np.int64)
    rows = []
    for row, (number, event) in enumerate(sequence):
        way = layout.ways[number]
        draws, next_stop = departures.get((number, event), (-1, event)) if event >= way.happened else (-1, event)
        running = way.planned[next_stop] - way.planned[event]
        takes = used[number][event] if (number, event) in ahead else len(tracks)
        frees = used[number][event - 1] if event else len(tracks) + 1
        least = way.least[event - 1] if event else 0
        floor = plan.times[number][event] - origin
        rows.append((number, floor, least, draws, running, takes, frees, way.planned[event] - origin))
        if spans := closures[number].get(event):
            closed[row, : len(spans)] = spans
    columns: Any = (*np.array(rows, np.int32).T, (closed - origin).astype(np.int32))
    return Events(*columns), sequence, ahead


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
    clear: Array,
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

    def all_events(table: Array, clear: Array, delays: Delays, rngs: CounterRng, is_real: Array) -> Array:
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
            return _Day(put(day.trains, event.train, time), put(day.free, event.frees, time + clear)), sums

        first = _Day(jnp.tile(none, (trains, 1)), jnp.tile(none, (tracks, 1)))
        return lax.scan(step, first, jnp.arange(len(table)))[1]

    columns = len(events) - 1
    table = jnp.column_stack(
        [*events[:columns], events.closures.reshape(len(events.train), 2 * events.closures.shape[1])]
    )
    numbers = first_day + jnp.arange(size)
    return native(all_events, table, clear, delays, CounterRng.from_key(key, numbers), numbers < days)
