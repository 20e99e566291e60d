"""The decoder for a GPU: one flat loop, so that no genome waits for the inner loops of another.

A step tests one delay on a few of the sections that the train would run without a stop. If a train is in the way,
the delay grows. Once all are clear, the step weighs one place to wait, and commits if the choice is made.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.traffic import Traffic, key_of
from jaxrail.problems.dispatch.waiting import Choice, Option, cleared, no_choice, others_waiting, weigh
from jaxrail.xla.indexing import at, choose, first_least
from jaxrail.xla.loops import while_active

_LEGS_IN_STEP = 6
_STEPS_IN_BLOCK = 16


class _Search(NamedTuple):
    """One train's search for a place to wait. Each array is int32[]."""

    train: Array
    key: Array
    here: Array  # the leg to commit
    leg: Array  # the one to weigh next
    first_untested: Array  # leg, at this delay
    last_untested: Array
    delay: Array  # the least that may clear those legs
    left: Array  # its delay so far on leaving for the leg to weigh; 0 if it has not left
    choice: Choice


class _State(NamedTuple):
    enters: Array  # as in `Traffic`
    keys: Array
    positions: Array
    search: _Search


def _delay_on_reaching(line: Line, enters: Array, train: Array, number: Array) -> Array:
    before = line.leg(jnp.maximum(number - 1, 0))
    delay = at(enters.ravel(), before.section * line.trains + train) - before.planned
    return jnp.where(number == train * line.places, 0, delay)


def _new_search(line: Line, keys: Array, positions: Array) -> _Search:
    train, key = first_least(keys)
    here, zero = train * line.places + at(positions, train), jnp.int32(0)
    return _Search(train, key, here, here, here, here, zero, zero, no_choice(here, zero, jnp.bool_(True)))


def _look_back(line: Line, genes: Array, enters: Array, search: _Search) -> _Search:
    """Test the next legs, and weigh the place before them if none is left to test."""
    arrived = _delay_on_reaching(line, enters, search.train, search.leg)
    tested = jnp.maximum(search.delay, arrived)
    legs = jnp.minimum(search.first_untested + jnp.arange(_LEGS_IN_STEP), search.here)
    delay = jax.vmap(lambda leg: cleared(line, enters, search.train, leg, tested))(legs).max()
    is_held, untested = delay > tested, search.first_untested + _LEGS_IN_STEP
    tests_on = search._replace(
        first_untested=jnp.where(is_held, search.leg, untested),
        last_untested=jnp.where(is_held, search.here, search.last_untested),
        delay=delay,
    )

    others = others_waiting(line, enters, search.train, search.leg, arrived, tested)
    option = Option(search.leg, arrived, jnp.maximum(search.left - arrived, 0), tested, others)
    runs_on = no_choice(search.here, arrived, jnp.bool_(False))
    choice = choose(tested > arrived, weigh(line, genes, search.here, search.choice, option), runs_on)
    leg = search.leg - 1
    looks_on = tests_on._replace(leg=leg, first_untested=leg, last_untested=leg, left=arrived, choice=choice)
    return choose(~is_held & (untested > search.last_untested), looks_on, tests_on)


def _commit(line: Line, genes: Array, active: Array, state: _State) -> _State:
    """Once the choice is made, write the next few legs. After the last, it is another train's turn."""
    search = state.search
    commits, wait = active & ~search.choice.goes_on, search.choice.best
    numbers = jnp.minimum(wait.leg + jnp.arange(_LEGS_IN_STEP), search.here)
    legs = jax.vmap(line.leg)(numbers)
    sections = jnp.where(commits, legs.section, len(state.enters))
    enters = state.enters.at[sections, search.train].set(
        legs.planned + wait.delay, mode="drop", wrap_negative_indices=False
    )
    uncommitted = wait._replace(leg=jnp.where(commits, wait.leg + _LEGS_IN_STEP, wait.leg))
    search = search._replace(choice=search.choice._replace(best=uncommitted))

    is_done = commits & (uncommitted.leg > search.here)
    moves = is_done & (jnp.arange(line.trains) == search.train)
    keys = jnp.where(moves, key_of(line, genes, search.here + 1, wait.delay), state.keys)
    positions = state.positions + moves
    return _State(enters, keys, positions, choose(is_done, _new_search(line, keys, positions), search))


def _step(line: Line, genes: Array, active: Array, state: _State) -> _State:
    # Write first and read afterwards, or XLA copies the table.
    enters, keys, positions, search = _commit(line, genes, active, state)
    search = choose(search.choice.goes_on, _look_back(line, genes, enters, search), search)
    return _State(enters, keys, positions, search)


def advance(line: Line, traffic: Traffic, genes: Array, until: Array) -> Traffic:
    """As `decode.advance`."""
    start = _State(traffic.enters, traffic.keys, traffic.positions, _new_search(line, traffic.keys, traffic.positions))
    step = functools.partial(_step, line, genes)
    enters, keys, positions, search = while_active(lambda s: s.search.key < until, step, start, block=_STEPS_IN_BLOCK)
    times = enters[line.sections, jnp.arange(len(line.legs)) // line.places]
    delays = jnp.where((line.sections >= 0) & (times < FAR), times - line.planned, 0)
    return Traffic(keys, positions, jnp.append(0, delays), enters, search.train, search.key)
