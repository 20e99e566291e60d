"""The decoder whose every genome is a valid schedule.

Each step commits one section for the train with the lowest ready time plus gene. If the section is taken, the
train waits at the cheapest place with room, here or earlier, and runs on from there without a stop. Its origin
always has room, so nothing can deadlock. A train's *delay* is the sum of its waits so far.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, first_least, put
from jaxrail.core.loops import put_if, repeat, while_live
from jaxrail.problems.dispatch.line import FAR, Line

AVOID, STAY, FLAG_BITS = (
    1,
    2,
    2,
)  # a gene's low bits: never wait here; if blocked here, wait here. The rest is an offset


class Traffic(NamedTuple):
    keys: Array  # int32[trains + 1]: ready time plus offset; FAR or more once a train has arrived
    positions: Array  # int32[trains + 1]: sections committed
    delays: Array  # int32[legs + 1]: on reaching each place
    enters: Array  # int32[sections * trains + 1]; FAR until committed
    waits: Array
    train: Array  # the next to move
    key: Array


class _Search(NamedTuple):
    """Looking back for a place to wait: the least delay that clears all sections from `leg` on."""

    leg: Array
    checking: Array
    delay: Array
    saved: Array  # the cost of the waits after `leg`, which a wait there would replace
    best_cost: Array
    best_leg: Array
    best_delay: Array
    goes_on: Array


def with_keys(line: Line, traffic: Traffic, genome: Array) -> Traffic:
    numbers = jnp.arange(line.trains) * line.places + traffic.positions[:-1]
    keys = line.legs[numbers, 3] + traffic.delays[numbers] + (genome.ravel()[numbers] >> FLAG_BITS)
    keys = jnp.append(jnp.where(line.legs[numbers, 0] < 0, FAR, keys), FAR)
    train, key = first_least(keys)
    return traffic._replace(keys=keys, train=train, key=key)


def no_traffic(line: Line) -> Traffic:
    each, delays = jnp.zeros(line.trains + 1, jnp.int32), jnp.zeros(len(line.legs) + 1, jnp.int32)
    return Traffic(each, each, delays, jnp.full(line.runs.size + 1, FAR, jnp.int32), line.no_waits(), each[0], each[0])


def _cleared(line: Line, enters: Array, train: Array, number: Array, delay: Array) -> Array:
    """The delay after which the trains that are in the way at this delay have passed."""
    leg = line.leg(number)
    enter, run, time = (
        at(enters[:-1].reshape(line.runs.shape), leg.section),
        at(line.runs, leg.section),
        leg.planned + delay,
    )
    same_way, level = line.up == at(line.up, train), enter + run - leg.run
    start = jnp.where(same_way, jnp.minimum(enter, level) - line.headway, enter - leg.run - line.margin)
    end = jnp.where(same_way, jnp.maximum(enter, level) + line.headway, enter + run + line.margin)
    return (
        jnp.max(jnp.where((start < time) & (jnp.arange(line.trains) != train), jnp.maximum(end, time), time))
        - leg.planned
    )


def _look_back(line: Line, traffic: Traffic, genes: Array, here: Array, delay: Array, blocked: Array) -> _Search:
    train, delays = traffic.train, traffic.delays
    origin, stays = train * line.places, at(genes, here) & STAY > 0

    def weigh(search: _Search) -> _Search:
        leg, arrived = line.leg(search.leg), at(delays, search.leg)
        waited = jnp.where(search.leg < here, at(delays, search.leg + 1) - arrived, 0)
        saved = search.saved + line.wait_cost(search.leg, waited)
        cost = line.wait_cost(search.leg, search.delay - arrived) - saved
        room = line.has_room(traffic.waits, train, leg, leg.planned + arrived, leg.planned + search.delay)
        better = (cost < search.best_cost) & ((room & (at(genes, search.leg) & AVOID == 0)) | (search.leg == origin))
        best = [jnp.where(better, new, old) for new, old in zip((cost, search.leg, search.delay), search[4:7])]
        # Beyond the last wait, or at twice the best cost, looking further seldom pays.
        enough = (best[0] < jnp.inf) & (stays | (waited > 0) | (cost > 2 * best[0]))
        return _Search(search.leg - 1, search.leg - 1, search.delay, saved, *best, ~enough & (search.leg > origin))  # type: ignore[call-arg]

    def step(search: _Search) -> _Search:
        delay = unfused(_cleared, line, traffic.enters, train, search.checking, search.delay)
        moved = delay > search.delay
        checked = search._replace(delay=delay, checking=jnp.where(moved, here, search.checking - 1))
        return lax.cond(~moved & (search.checking == search.leg), weigh, lambda search: search, checked)

    start = _Search(here, here, delay, jnp.float32(0), jnp.float32(jnp.inf), here, delay, blocked)
    return lax.while_loop(lambda search: search.goes_on, step, start)


def advance(line: Line, traffic: Traffic, genome: Array, until: Array) -> Traffic:
    """Commit sections until every train's key has reached `until`."""
    genes = genome.ravel()

    def step(live: Array, traffic: Traffic) -> Traffic:
        train = traffic.train
        here = train * line.places + at(traffic.positions, train)
        delay = unfused(_cleared, line, traffic.enters, train, here, at(traffic.delays, here))
        found = _look_back(line, traffic, genes, here, delay, live & (delay > at(traffic.delays, here)))

        def commit(order: Array, live: Array, state: tuple) -> tuple:
            number, delay = found.best_leg + order, found.best_delay
            leg, delays = line.leg(number), put_if(live, state[0], number + 1, delay)
            stay = leg.planned + jnp.stack([at(delays, number), delay])
            takes_room = (stay[1] > stay[0]) & (leg.capacity < FAR)
            waits = put_if(live, state[2], leg.place * line.trains + train, stay * takes_room)
            return delays, put_if(live, state[1], leg.section * line.trains + train, leg.planned + delay), waits

        delays, enters, waits = repeat(live * (here - found.best_leg + 1), commit, traffic[2:5])
        ahead = line.leg(here + 1)
        key = jnp.where(ahead.section < 0, FAR, ahead.planned + found.best_delay + (at(genes, here + 1) >> FLAG_BITS))
        keys, positions = (
            put(traffic.keys, train, jnp.where(live, key, traffic.key)),
            put(traffic.positions, train, here % line.places + live),
        )
        return Traffic(keys, positions, delays, enters, waits, *unfused(first_least, keys))

    return while_live(lambda traffic: traffic.key < until, step, traffic)


def waits_of(line: Line, traffic: Traffic) -> Array:
    """int32[legs]: how long each train waits at each place that it has left."""
    return jnp.where(line.legs[:, 0] < 0, 0, jnp.maximum(traffic.delays[1:] - traffic.delays[:-1], 0))
