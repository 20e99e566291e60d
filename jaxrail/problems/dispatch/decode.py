"""The decoder whose every genome is a valid schedule.

Each step commits one section for the train with the lowest ready time plus gene. If the section is taken, the
train waits at the cheapest place with room, here or earlier, and runs on from there without a stop. Its origin
always has room, so nothing can deadlock. A train's *delay* is the sum of its waits so far.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.dispatch.line import FAR, Line
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at, choose, first_least, put
from jaxrail.xla.loops import put_if, repeat, while_active

# A gene's low bits: never wait here; if blocked here, wait here. The rest is an offset.
AVOID, STAY, FLAG_BITS = 1, 2, 2


class Traffic(NamedTuple):
    keys: Array  # int32[trains + 1]: ready time plus offset; FAR or more once a train has arrived
    positions: Array  # int32[trains + 1]: sections committed
    delays: Array  # int32[legs + 1]: on reaching each place
    enters: Array  # int32[sections * trains + 1]; FAR until committed
    waits: Array  # int32[places * trains + 1, 2]: from when to when each train takes room
    train: Array  # int32[]: the next to move
    key: Array  # int32[]: its key


class _Booked(NamedTuple):
    """The part of the traffic that a commit writes."""

    delays: Array
    enters: Array
    waits: Array


class _Wait(NamedTuple):
    cost: Array  # float32[]
    leg: Array  # int32[]
    delay: Array  # int32[]: on leaving


class _Search(NamedTuple):
    """Looking back for a place to wait: the least delay that clears all sections from `leg` on."""

    leg: Array  # int32[]
    checking: Array  # int32[]: the leg whose section is tested next
    delay: Array  # int32[]
    saved: Array  # float32[]: the cost of the waits after `leg`, which a wait there would replace
    best: _Wait
    goes_on: Array  # bool[]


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


def _look_back(line: Line, traffic: Traffic, genes: Array, here: Array, delay: Array, blocked: Array) -> _Wait:
    train, delays = traffic.train, traffic.delays
    origin, stays = train * line.places, at(genes, here) & STAY > 0

    def weigh(search: _Search) -> _Search:
        leg, arrived = line.leg(search.leg), at(delays, search.leg)
        waited = jnp.where(search.leg < here, at(delays, search.leg + 1) - arrived, 0)
        saved = search.saved + line.wait_cost(search.leg, waited)
        cost = line.wait_cost(search.leg, search.delay - arrived) - saved
        room = line.has_room(traffic.waits, train, leg, leg.planned + arrived, leg.planned + search.delay)
        allowed = (room & (at(genes, search.leg) & AVOID == 0)) | (search.leg == origin)
        best = choose(allowed & (cost < search.best.cost), _Wait(cost, search.leg, search.delay), search.best)
        # Beyond the last wait, or at twice the best cost, looking further seldom pays.
        enough = (best.cost < jnp.inf) & (stays | (waited > 0) | (cost > 2 * best.cost))
        return _Search(search.leg - 1, search.leg - 1, search.delay, saved, best, ~enough & (search.leg > origin))

    def step(search: _Search) -> _Search:
        delay = unfused(_cleared, line, traffic.enters, train, search.checking, search.delay)
        moved = delay > search.delay
        checked = search._replace(delay=delay, checking=jnp.where(moved, here, search.checking - 1))
        return lax.cond(~moved & (search.checking == search.leg), weigh, lambda search: search, checked)

    start = _Search(here, here, delay, jnp.float32(0), _Wait(jnp.float32(jnp.inf), here, delay), blocked)
    return lax.while_loop(lambda search: search.goes_on, step, start).best


def advance(line: Line, traffic: Traffic, genome: Array, until: Array) -> Traffic:
    """Commit sections until every train's key has reached `until`."""
    genes = genome.ravel()

    def step(active: Array, traffic: Traffic) -> Traffic:
        train = traffic.train
        here = train * line.places + at(traffic.positions, train)
        delay = unfused(_cleared, line, traffic.enters, train, here, at(traffic.delays, here))
        wait = _look_back(line, traffic, genes, here, delay, active & (delay > at(traffic.delays, here)))

        def commit(order: Array, active: Array, booked: _Booked) -> _Booked:
            number = wait.leg + order
            leg, delays = line.leg(number), put_if(active, booked.delays, number + 1, wait.delay)
            stay = leg.planned + jnp.stack([at(delays, number), wait.delay])
            takes_room = (stay[1] > stay[0]) & (leg.capacity < FAR)
            waits = put_if(active, booked.waits, leg.place * line.trains + train, stay * takes_room)
            enters = put_if(active, booked.enters, leg.section * line.trains + train, leg.planned + wait.delay)
            return _Booked(delays, enters, waits)

        booked = repeat(active * (here - wait.leg + 1), commit, _Booked(traffic.delays, traffic.enters, traffic.waits))
        ahead = line.leg(here + 1)
        key = jnp.where(ahead.section < 0, FAR, ahead.planned + wait.delay + (at(genes, here + 1) >> FLAG_BITS))
        keys = put(traffic.keys, train, jnp.where(active, key, traffic.key))
        positions = put(traffic.positions, train, here % line.places + active)
        train, key = unfused(first_least, keys)
        return Traffic(keys, positions, booked.delays, booked.enters, booked.waits, train, key)

    return while_active(lambda traffic: traffic.key < until, step, traffic)


def waits_of(line: Line, traffic: Traffic) -> Array:
    """int32[legs]: how long each train waits at each place that it has left."""
    return jnp.where(line.legs[:, 0] < 0, 0, jnp.maximum(traffic.delays[1:] - traffic.delays[:-1], 0))
