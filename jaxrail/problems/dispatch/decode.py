"""The decoder whose every genome is a valid schedule.

Each step commits one section for the train with the lowest ready time plus gene. If the section is taken, the
train waits at the cheapest place with room, here or earlier, and runs on from there without a stop. Its origin
always has room, so nothing can deadlock. A train's *delay* is the sum of its waits so far.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.intervals import first_free
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Leg, Line
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import FEW, at, choose, first_least, put
from jaxrail.xla.loops import put_if, repeat, while_active, while_at_most
from jaxrail.xla.platforms import by_platform

# A gene's low bits: never wait here; if blocked here, wait here. The rest is an offset.
AVOID, STAY, FLAG_BITS = 1, 2, 2
_STEPS_IN_BLOCK = 56  # that a GPU takes between two waits for the host


class Traffic(NamedTuple):
    keys: Array  # int32[trains + 1]: ready time plus offset; FAR or more once a train has arrived
    positions: Array  # int32[trains + 1]: sections committed
    delays: Array  # int32[legs + 1]: on reaching each place
    enters: Array  # int32[sections * trains + 1]; FAR until committed
    waits: Array  # int32[places * trains + 1, 2]: from when to when each train takes room
    train: Array  # int32[]: the next to move
    key: Array  # int32[]: its key


class _Wait(NamedTuple):
    cost: Array  # float32[]
    leg: Array  # int32[]
    delay: Array  # int32[]: on leaving


class _Option(NamedTuple):
    wait: _Wait
    saves: Array  # float32[]: the cost of the wait that the train has there now
    allowed: Array  # bool[]
    settles: Array  # bool[]: whether to look no further, once there is any place to wait


class _Choice(NamedTuple):
    saved: Array  # float32[]: the cost of the waits that an earlier one would replace
    best: _Wait
    goes_on: Array  # bool[]


class _Search(NamedTuple):
    leg: Array  # int32[]: the one to weigh next
    checking: Array  # int32[]: the leg whose section is tested next
    delay: Array  # int32[]
    choice: _Choice


def with_keys(line: Line, traffic: Traffic, genome: Array) -> Traffic:
    numbers = jnp.arange(line.trains) * line.places + traffic.positions[:-1]
    keys = line.planned[numbers] + traffic.delays[numbers] + (genome.ravel()[numbers] >> FLAG_BITS)
    keys = jnp.append(jnp.where(line.sections[numbers] < 0, FAR, keys), FAR)
    train, key = first_least(keys)
    return traffic._replace(keys=keys, train=train, key=key)


def _in_the_way(line: Line, enters: Array, train: Array, leg: Leg) -> tuple[Array, Array]:
    """int32[trains] twice: for each train, the times between which this one cannot enter the leg's section."""
    enter, run = at(enters[:-1].reshape(line.runs.shape), leg.section), at(line.runs, leg.section)
    same_way, level = line.up == at(line.up, train), enter + run - leg.run
    start = jnp.where(same_way, jnp.minimum(enter, level) - line.headway, enter - leg.run - line.margin)
    return start, jnp.where(same_way, jnp.maximum(enter, level) + line.headway, enter + run + line.margin)


def _cleared(line: Line, enters: Array, train: Array, number: Array, delay: Array) -> Array:
    """The delay after which the trains that are in the way at this delay have passed."""
    leg = line.leg(number)
    (start, end), time = _in_the_way(line, enters, train, leg), leg.planned + delay
    blocks = (start < time) & (jnp.arange(line.trains) != train)
    return jnp.max(jnp.where(blocks, jnp.maximum(end, time), time)) - leg.planned


def _option(line: Line, traffic: Traffic, genes: Array, here: Array, number: Array, delay: Array) -> _Option:
    """Waiting before this leg, until the train has this delay."""
    leg, arrived = line.leg(number), at(traffic.delays, number)
    waited = jnp.where(number < here, at(traffic.delays, number + 1) - arrived, 0)
    room = line.has_room(traffic.waits, traffic.train, leg, leg.planned + arrived, leg.planned + delay)
    is_origin = number == traffic.train * line.places
    return _Option(
        wait=_Wait(line.wait_cost(number, delay - arrived), number, delay),
        saves=line.wait_cost(number, waited),
        allowed=(room & (at(genes, number) & AVOID == 0)) | is_origin,
        settles=(at(genes, here) & STAY > 0) | (waited > 0) | is_origin,
    )


def _weigh(choice: _Choice, option: _Option) -> _Choice:
    saved = choice.saved + option.saves
    wait = option.wait._replace(cost=option.wait.cost - saved)
    best = choose(option.allowed & (wait.cost < choice.best.cost), wait, choice.best)
    # Beyond the last wait, or at twice the best cost, looking further seldom pays.
    enough = (best.cost < jnp.inf) & (option.settles | (wait.cost > 2 * best.cost))
    return _Choice(saved, best, ~enough)


def _look_back(line: Line, traffic: Traffic, genes: Array, here: Array, active: Array) -> _Wait:
    """Leg by leg from here, each time with the least delay that clears all sections from that leg on."""
    arrived = at(traffic.delays, here)
    delay = unfused(_cleared, line, traffic.enters, traffic.train, here, arrived)

    def weigh(search: _Search) -> _Search:
        choice = _weigh(search.choice, _option(line, traffic, genes, here, search.leg, search.delay))
        return _Search(search.leg - 1, search.leg - 1, search.delay, choice)

    def step(search: _Search) -> _Search:
        delay = unfused(_cleared, line, traffic.enters, traffic.train, search.checking, search.delay)
        moved = delay > search.delay
        checked = search._replace(delay=delay, checking=jnp.where(moved, here, search.checking - 1))
        return lax.cond(~moved & (search.checking == search.leg), weigh, lambda search: search, checked)

    none = _Choice(jnp.float32(0), _Wait(jnp.float32(jnp.inf), here, delay), active & (delay > arrived))
    return lax.while_loop(lambda search: search.choice.goes_on, step, _Search(here, here, delay, none)).choice.best


def _look_back_gpu(line: Line, traffic: Traffic, genes: Array, here: Array, active: Array) -> _Wait:
    """The same for a GPU: the delays of all legs come from one list of the times that are taken."""
    train, arrived, back = traffic.train, at(traffic.delays, here), jnp.arange(line.places - 1)
    numbers = jnp.maximum(here - back, train * line.places)
    legs = jax.vmap(line.leg)(numbers)
    starts, ends = jax.vmap(functools.partial(_in_the_way, line, traffic.enters, train))(legs)
    starts = jnp.where(jnp.arange(line.trains) == train, FAR, starts - legs.planned[:, None])
    ends = ends - legs.planned[:, None]
    delays = first_free(arrived, starts.ravel(), ends.ravel(), back[:, None] >= jnp.repeat(back, line.trains))
    options = jax.vmap(functools.partial(_option, line, traffic, genes, here))(numbers, delays)

    def weigh(choice: _Choice, option: _Option) -> tuple[_Choice, None]:
        return choose(choice.goes_on, _weigh(choice, option), choice), None

    none = _Choice(jnp.float32(0), _Wait(jnp.float32(jnp.inf), here, arrived), active & (delays[0] > arrived))
    return lax.scan(weigh, none, options, unroll=FEW)[0].best


def _stay(leg: Leg, arrived: Array, delay: Array) -> Array:
    """int32[2]: from when to when a train takes room; nothing if it does not wait, or is at its origin."""
    return jnp.where((delay > arrived) & (leg.capacity < FAR), leg.planned + jnp.stack([arrived, delay]), 0)


def _commit(line: Line, traffic: Traffic, here: Array, wait: _Wait, active: Array) -> Traffic:
    """The train waits at one place, and runs from there through its next section without a stop."""

    def commit(order: Array, active: Array, booked: Traffic) -> Traffic:
        number = wait.leg + order
        leg, delays = line.leg(number), put_if(active, booked.delays, number + 1, wait.delay)
        stay = _stay(leg, at(delays, number), wait.delay)
        waits = put_if(active, booked.waits, leg.place * line.trains + traffic.train, stay)
        enters = put_if(active, booked.enters, leg.section * line.trains + traffic.train, leg.planned + wait.delay)
        return booked._replace(delays=delays, enters=enters, waits=waits)

    return repeat(jnp.where(active, here - wait.leg + 1, 0), commit, traffic, most=line.places)


def _commit_gpu(line: Line, traffic: Traffic, here: Array, wait: _Wait, active: Array) -> Traffic:
    """The same for a GPU: each entry finds the leg that it belongs to."""
    first, forwards = line.leg(wait.leg), 2 * at(line.up, traffic.train) - 1

    def legs_of(entries: Array, start: Array) -> tuple[Array, Array]:
        row, train = jnp.divmod(jnp.arange(len(entries)), line.trains)
        number = wait.leg + (row - start) * forwards
        return number, active & (train == traffic.train) & (number >= wait.leg) & (number <= here)

    number, is_run = legs_of(traffic.enters, first.section)
    enters = jnp.where(is_run, line.planned[number] + wait.delay, traffic.enters)
    number, is_left = legs_of(traffic.waits, first.place)
    stays = jnp.where((number == wait.leg)[:, None], _stay(first, at(traffic.delays, wait.leg), wait.delay), 0)
    number = jnp.arange(len(traffic.delays)) - 1
    delays = jnp.where(active & (number >= wait.leg) & (number <= here), wait.delay, traffic.delays)
    return traffic._replace(delays=delays, enters=enters, waits=jnp.where(is_left[:, None], stays, traffic.waits))


def step(line: Line, genes: Array, active: Array, traffic: Traffic) -> Traffic:
    """Commit one section for the train whose key is least."""
    train = traffic.train
    here = train * line.places + at(traffic.positions, train)
    wait = by_platform(line, traffic, genes, here, active, cpu=_look_back, default=_look_back_gpu)
    booked = by_platform(line, traffic, here, wait, active, cpu=_commit, default=_commit_gpu)
    ahead = line.leg(here + 1)
    key = jnp.where(ahead.section < 0, FAR, ahead.planned + wait.delay + (at(genes, here + 1) >> FLAG_BITS))
    keys = put(traffic.keys, train, jnp.where(active, key, traffic.key))
    positions = put(traffic.positions, train, here % line.places + active)
    train, key = unfused(first_least, keys)
    return booked._replace(keys=keys, positions=positions, train=train, key=key)


def initial_traffic(line: Line, genome: Array) -> Traffic:
    each, delays = jnp.zeros(line.trains + 1, jnp.int32), jnp.zeros(len(line.legs) + 1, jnp.int32)
    enters = jnp.full(line.runs.size + 1, FAR, jnp.int32)
    return with_keys(line, Traffic(each, each, delays, enters, line.no_waits(), each[0], each[0]), genome)


def advance(line: Line, traffic: Traffic, genome: Array, until: Array | None = None) -> Traffic:
    """Commit sections until every train's key has reached `until`, or to the end."""
    one = functools.partial(step, line, genome.ravel())
    if until is None or line.runs.size <= 2 * _STEPS_IN_BLOCK:
        end = FAR if until is None else until
        return while_at_most(lambda traffic: traffic.key < end, one, traffic, most=line.runs.size)
    return while_active(lambda traffic: traffic.key < until, one, traffic, block=_STEPS_IN_BLOCK)


def waits_of(line: Line, traffic: Traffic) -> Array:
    """int32[legs]: how long each train waits at each place that it has left."""
    return jnp.where(line.sections < 0, 0, jnp.maximum(traffic.delays[1:] - traffic.delays[:-1], 0))
