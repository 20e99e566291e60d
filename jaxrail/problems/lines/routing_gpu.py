"""Passengers' earliest arrivals for a GPU: all links at once, in a round for each change of trains.

The links form two kinds of list: those of one train, and those that leave one station, around the cycle. Staying
aboard and waiting are each a minimum along such a list, which doubling finds in a few steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.lines.routing import Link, Passengers
from jaxrail.xla.loops import scan, while_active, while_at_most
from jaxrail.xla.selection import search_sorted

_SURE_ROUNDS = 24  # with no more stations than this, a round for each needs no wait for the host
_ROUNDS_IN_BLOCK = 10


class _Hop(NamedTuple):
    """From each link to a later one."""

    link: Array  # int32[links + 1]; the spare link, which leads nowhere, if there is none
    minutes: Array  # int32[links + 1]


class _Round(NamedTuple):
    waiting: Array  # [links + 1, columns]: minutes to each station, from the platform as each link leaves
    changed: Array  # bool[]


def _doubled(hop: _Hop, longest: int, cap: Array) -> list[_Hop]:
    """Hops of one, two, four and more links, enough for a list of this length."""
    hops = [hop._replace(minutes=jnp.minimum(hop.minutes, cap))]
    while 1 << len(hops) < longest:
        link, minutes = hops[-1]
        hops.append(_Hop(link[link], jnp.minimum(minutes + minutes[link], cap)))
    return hops


def _least_along(hops: list[_Hop], minutes: Array) -> Array:
    for hop in hops:
        onward = minutes[hop.link] + hop.minutes[:, None].astype(minutes.dtype)
        minutes = lax.optimization_barrier(jnp.minimum(minutes, onward))
    return minutes


def minutes(passengers: Passengers, links: Array, count: Array, most_stops: int, stations: int) -> Array:
    """As `Passengers.minutes`."""
    cycle, cap, none = passengers.cycle, passengers.unserved, len(links) - 1
    link, numbers, columns = Link(*links.T), jnp.arange(len(links)), jnp.arange(len(passengers.demand))
    real = numbers < count
    # By station and minute. Of the links that leave together, the last one stands for the platform, and comes first.
    keys, order = lax.sort((jnp.where(real, link.origin * cycle + link.minute, NEVER), -numbers), num_keys=2)
    order, place = -order, jnp.argsort(-order)

    def next_link(station: Array, time: Array) -> _Hop:
        later, first = search_sorted(keys, jnp.stack([station * cycle + time % cycle, station * cycle]))
        found = jnp.where(keys[later] // cycle == station, later, first)
        exists = real & (keys[found] // cycle == station)
        return _Hop(jnp.where(exists, order[found], none), (keys[found] - time) % cycle)

    change = next_link(link.destination, link.minute + link.ride + link.transfer)
    later = next_link(link.origin, link.minute + 1)
    together = real & (jnp.roll(keys, -1)[place] == keys[place])
    waits = _Hop(jnp.where(together, jnp.roll(order, -1)[place], later.link), jnp.where(together, 0, later.minutes + 1))
    stays = _Hop(jnp.where(real & (link.onward >= 0), numbers + 1, none), jnp.maximum(link.onward, 0))
    long_waits, long_stays = _doubled(waits, none, cap), _doubled(stays, most_stops, cap)
    ends_there = real[:, None] & (columns == link.destination[:, None])
    arrives = jnp.where(ends_there, jnp.minimum(link.ride, cap)[:, None], cap)
    changing = jnp.minimum(link.ride + link.transfer + change.minutes, cap)[:, None]

    def one_more_train(_: Array, last: _Round) -> _Round:
        alighting = jnp.minimum(arrives.astype(cap.dtype), last.waiting[change.link] + changing.astype(cap.dtype))
        waiting = _least_along(long_waits, _least_along(long_stays, alighting))
        return _Round(waiting, jnp.any(waiting != last.waiting))

    rounds = (lambda last: last.changed), one_more_train, _Round(jnp.full(arrives.shape, cap), jnp.bool_(True))
    is_small = stations <= _SURE_ROUNDS
    ended = while_at_most(*rounds, most=stations) if is_small else while_active(*rounds, block=_ROUNDS_IN_BLOCK)

    # The sum runs in the CPU's order, as floats would otherwise round differently.
    gaps = jnp.where(real & (jnp.roll(keys, 1)[place] != keys[place]), later.minutes + 1, 0)
    turn = jnp.argsort(link.minute, stable=True)[::-1]
    terms = passengers.demand[link.origin[turn]], passengers.waited(gaps[turn, None], ended.waiting[later.link[turn]])
    zeros = jnp.zeros(len(columns))
    carried, _ = scan(lambda total, term: (total + term[0] * term[1], None), zeros, terms, gpu_unroll=64)
    return passengers.whole_day(carried, jnp.any(real & (link.origin == columns[:, None]), axis=1))
