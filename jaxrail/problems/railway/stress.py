"""Everyday delays, passed on with each track's order fixed. A day is one scan over the events."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.railway import order
from jaxrail.problems.railway.instance import seconds
from jaxrail.problems.railway.layout import Layout, Plan
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import at, put
from jaxrail.xla.loops import apply_if

LIMITS = 3, 5  # minutes late, up to which an arrival is punctual
DISTRIBUTIONS = "exponential", "uniform", "fixed"
_LOW_BITS = 16


class Events(NamedTuple):
    """In an order in which each follows those that it waits for. Each field is int32[events], in seconds."""

    train: Array
    floor: Array  # its time in the schedule: no train runs earlier
    least: Array  # since the train's event before
    draws: Array  # 1 for a departure that may be delayed
    takes: Array  # the track that it must find free; else the last one but one, which always is
    frees: Array  # the track that it leaves; else the last one
    planned: Array  # its time in the timetable


class Delays(NamedTuple):
    """Of one departure."""

    share: Array  # float32[]: the chance that it is delayed
    mean: Array  # float32[]: seconds, if it is


class _Day(NamedTuple):
    trains: Array  # int32[trains, days]: the time of each one's last event
    free: Array  # int32[tracks, days]: from when


def events_of(layout: Layout, plan: Plan) -> tuple[Events, list[order.Event], dict[order.Event, order.Event]]:
    """For a valid plan. Also gives which event each row is, and the train ahead of each."""
    ahead, tracks = order.trains_ahead(layout, plan), dict[tuple[str, int], int]()
    sequence, origin, rows = order.in_sequence(plan, ahead) or [], min(map(min, plan.times)), []
    used = [
        [tracks.setdefault(each, len(tracks)) for each in zip(way.places, own)]
        for way, own in zip(layout.ways, plan.tracks)
    ]
    stations = [{stay.steps.start for stay in way.stays[:-1:2]} for way in layout.ways]
    now = -np.inf if layout.instance.now is None else seconds(layout.instance.now)
    for number, event in sequence:
        way, time = layout.ways[number], plan.times[number][event]
        takes = used[number][event] if (number, event) in ahead else len(tracks)
        least, frees = (way.least[event - 1], used[number][event - 1]) if event else (0, len(tracks) + 1)
        draws = event - 1 in stations[number] and time >= now
        rows.append((number, time - origin, least, draws, takes, frees, way.planned[event] - origin))
    return Events(*np.array(rows, np.int32).T), sequence, ahead


def draw(rng: CounterRng, event: Array, delays: Delays, distribution: str) -> Array:
    """Whole seconds. One number decides both whether there is a delay, and how long it is."""
    quantile = rng.uniform(event) / delays.share
    sizes: dict[str, Any] = {
        "exponential": lambda: -jnp.log(quantile),
        "uniform": lambda: 2 * quantile,
        "fixed": lambda: 1.0,
    }
    return jnp.where(quantile < 1, sizes[distribution]() * delays.mean + 0.5, 0).astype(jnp.int32)


def _one_event(last: Array, free: Array, extra: Array, event: Events) -> tuple[Array, Array]:
    """On one day: its time, and how much of that is the wait for the train ahead."""
    ready = jnp.maximum(last + event.least, event.floor) + extra
    return jnp.maximum(ready, free), jnp.maximum(free - ready, 0)


def _halves(seconds: Array) -> tuple[Array, Array]:
    return seconds >> _LOW_BITS, seconds & (2**_LOW_BITS - 1)


def totals(sums: Array) -> np.ndarray:
    """int64[events, 4], from `simulate`: how often each is within each limit, its lateness, and its wait."""
    within, halves = np.split(np.asarray(sums, np.int64), [len(LIMITS)], axis=1)
    return np.hstack([within, (halves[:, ::2] << _LOW_BITS) + halves[:, 1::2]])


@functools.partial(jax.jit, static_argnames=("distribution", "trains", "tracks"))
def simulate(
    events: Events,
    clear: Array,
    delays: Delays,
    rngs: CounterRng,
    is_real: Array,
    *,
    distribution: str,
    trains: int,
    tracks: int,
) -> Array:
    """int32[events, 6], summed over at most 32,768 real days. `totals` reads it."""

    def all_events(table: Array, clear: Array, delays: Delays, rngs: CounterRng, is_real: Array) -> Array:
        none = jnp.zeros(len(is_real), jnp.int32)

        def advance(day: _Day, event: Events, extra: Array) -> tuple[Array, Array]:
            on_all_days = jax.vmap(_one_event, in_axes=(0, 0, 0, None))
            return on_all_days(at(day.trains, event.train), at(day.free, event.takes), extra, event)

        def step(day: _Day, number: Array) -> tuple[_Day, Array]:
            event = Events(*at(table, number))
            extra = apply_if(event.draws > 0, lambda _: draw(rngs, number, delays, distribution), none)
            time, wait = advance(day, event, extra)
            late = jnp.maximum(time - event.planned, 0)
            # A sum of whole seconds could overflow, so their upper and lower bits are summed apart.
            figures = *(late <= 60 * limit for limit in LIMITS), *_halves(late), *_halves(wait)
            sums = jnp.stack([jnp.sum(jnp.where(is_real, figure, 0)) for figure in figures])
            return _Day(put(day.trains, event.train, time), put(day.free, event.frees, time + clear)), sums

        first = _Day(jnp.tile(none, (trains, 1)), jnp.tile(none, (tracks, 1)))
        return lax.scan(step, first, jnp.arange(len(table)))[1]

    return native(all_events, jnp.stack(events, axis=1), clear, delays, rngs, is_real)
