"""Decodes a priority for each leg, so that every genome is a valid schedule.

Each step commits one section for the train with the lowest ready time plus gene. If the section is taken, the
train waits at the cheapest place with room, here or earlier, and runs on from there without a stop. Its origin
always has room, so nothing can deadlock.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.traffic import Traffic, hold_of, key_of
from jaxrail.problems.dispatch.waiting import Choice, Option, Wait, cleared, no_choice, others_waiting, weigh
from jaxrail.xla.indexing import at, first_least, put


class _Search(NamedTuple):
    leg: Array  # int32[]: the one to weigh next
    checking: Array  # int32[]: the leg whose section is tested next
    delay: Array  # int32[]
    choice: Choice


def _option(line: Line, traffic: Traffic, here: Array, number: Array, delay: Array) -> Option:
    arrived = at(traffic.delays, number)
    others = others_waiting(line, traffic.enters, traffic.train, number, arrived, delay)
    return Option(number, arrived, jnp.where(number < here, at(traffic.delays, number + 1) - arrived, 0), delay, others)


def _look_back(line: Line, traffic: Traffic, genes: Array, here: Array) -> Wait:
    """Looks back leg by leg from here, each time with the least delay that clears all sections from that leg on."""
    arrived = at(traffic.delays, here)
    delay = cleared(line, traffic.enters, traffic.train, here, arrived + hold_of(genes, here))

    def weigh_leg(search: _Search) -> _Search:
        choice = weigh(line, genes, here, search.choice, _option(line, traffic, here, search.leg, search.delay))
        return _Search(search.leg - 1, search.leg - 1, search.delay, choice)

    def step(search: _Search) -> _Search:
        delay = cleared(line, traffic.enters, traffic.train, search.checking, search.delay)
        moved = delay > search.delay
        checked = search._replace(delay=delay, checking=jnp.where(moved, here, search.checking - 1))
        return lax.cond(~moved & (search.checking == search.leg), weigh_leg, lambda search: search, checked)

    start = _Search(here, here, delay, no_choice(here, delay, delay > arrived))
    return lax.while_loop(lambda search: search.choice.goes_on, step, start).choice.best


def _commit(line: Line, traffic: Traffic, here: Array, wait: Wait) -> Traffic:
    """The train waits at one place, and runs from there through its next section without a stop."""

    def commit(number: Array, booked: Traffic) -> Traffic:
        leg = line.leg(number)
        time = (leg.planned + wait.delay).reshape(1, 1)
        where = (leg.section, traffic.train)
        enters = lax.dynamic_update_slice(booked.enters, time, where, allow_negative_indices=False)
        return booked._replace(delays=put(booked.delays, number + 1, wait.delay), enters=enters)

    return lax.fori_loop(wait.leg, here + 1, commit, traffic)


def _step(line: Line, genes: Array, traffic: Traffic) -> Traffic:
    """Commits one section for the train whose key is least."""
    position = at(traffic.positions, traffic.train)
    here = traffic.train * line.places + position
    wait = _look_back(line, traffic, genes, here)
    keys = put(traffic.keys, traffic.train, key_of(line, genes, here + 1, wait.delay))
    positions = put(traffic.positions, traffic.train, here - traffic.train * line.places + 1)
    train, key = first_least(keys)
    return _commit(line, traffic, here, wait)._replace(keys=keys, positions=positions, train=train, key=key)


def advance(line: Line, traffic: Traffic, genome: Array, until: ArrayLike = FAR) -> Traffic:
    """Commits sections until every train's key has reached `until`, or to the end."""
    step = functools.partial(_step, line, genome.ravel())
    return lax.while_loop(lambda traffic: traffic.key < until, step, traffic)
