"""The decoder for a GPU: one flat loop, so that no genome waits for the inner loops of another.

A step tests one delay on a few of the sections that the train would run without a stop. If a train is in the way,
the delay grows. Once all are clear, the step weighs one place to wait, and commits if the choice is made.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.traffic import Traffic, hold_of, key_of
from jaxrail.problems.dispatch.waiting import Choice, Option, cleared, no_choice, others_waiting, weigh
from jaxrail.xla.indexing import at, choose, first_least
from jaxrail.xla.loops import while_active

_LEGS_IN_STEP = 6
_STEPS_IN_BLOCK = 16
_KEYS, _POSITIONS = -2, -1  # rows of the table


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


class _Commit(NamedTuple):
    is_made: Array  # bool[]; the others are int32[]
    train: Array
    leg: Array  # the first that is still to be written
    reached: Array  # the leg after the last
    delay: Array
    key: Array


class _State(NamedTuple):
    table: Array  # int32[sections + 2, columns]: `Traffic`'s enters, keys and positions, so one scatter writes them all
    search: _Search


def _delay_on_reaching(line: Line, enters: Array, train: Array, number: Array) -> Array:
    before = line.leg(jnp.maximum(number - 1, 0))
    delay = at(enters.ravel(), before.section * line.columns + train) - before.planned
    return jnp.where(number == train * line.places, 0, delay)


def _new_search(train: Array, key: Array, here: Array) -> _Search:
    zero = jnp.int32(0)
    return _Search(train, key, here, here, here, here, zero, zero, no_choice(here, zero, jnp.bool_(True)))


def _look_back(line: Line, genes: Array, enters: Array, search: _Search) -> _Search:
    """Test the next legs, and weigh the place before them if none is left to test."""
    arrived = _delay_on_reaching(line, enters, search.train, search.leg)
    tested = jnp.maximum(search.delay, arrived + jnp.where(search.leg == search.here, hold_of(genes, search.here), 0))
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


def _next_search(line: Line, table: Array, commit: _Commit) -> _Search:
    """The least key of the other trains is found beside the step's tests, and not after them."""
    rival, rival_key = first_least(jnp.where(jnp.arange(line.columns) == commit.train, NEVER, table[_KEYS]))
    stays = (commit.key < rival_key) | ((commit.key == rival_key) & (commit.train < rival))
    rivals = rival, rival_key, rival * line.places + at(table[_POSITIONS], rival)
    return _new_search(*choose(stays, (commit.train, commit.key, commit.reached), rivals))


def _written(line: Line, table: Array, commit: _Commit) -> Array:
    """With the train's next few legs, its key and its position."""
    slots = jnp.arange(_KEYS, _LEGS_IN_STEP)  # the negative ones are their own rows
    legs = jax.vmap(line.leg)(jnp.minimum(commit.leg + jnp.maximum(slots, 0), commit.reached - 1))
    rows = jnp.where(slots < 0, len(table) + slots, legs.section)
    values = jnp.where(slots == _KEYS, commit.key, legs.planned + commit.delay)
    values = jnp.where(slots == _POSITIONS, commit.reached - commit.train * line.places, values)
    rows = jnp.where(commit.is_made, rows, len(table))
    return table.at[rows, commit.train].set(values, mode="drop", wrap_negative_indices=False)


def _step(line: Line, genes: Array, active: Array, state: _State) -> _State:
    """Once the choice is made, a step writes the next few legs. After the last, it is the next train's turn."""
    table, search = state
    search = choose(search.choice.goes_on, _look_back(line, genes, table, search), search)
    wait, reached = search.choice.best, search.here + 1
    key = key_of(line, genes, reached, wait.delay)
    commit = _Commit(active & ~search.choice.goes_on, search.train, wait.leg, reached, wait.delay, key)

    unwritten = wait._replace(leg=jnp.where(commit.is_made, wait.leg + _LEGS_IN_STEP, wait.leg))
    search = search._replace(choice=search.choice._replace(best=unwritten))
    search = choose(commit.is_made & (unwritten.leg >= reached), _next_search(line, table, commit), search)
    # All reads must come before the write, or XLA copies the table.
    search, commit = lax.optimization_barrier((search, commit))
    return _State(_written(line, table, commit), search)


def advance(line: Line, traffic: Traffic, genes: Array, until: Array) -> Traffic:
    """As `decode.advance`."""
    table = jnp.vstack([traffic.enters, traffic.keys, traffic.positions])
    first = _new_search(traffic.train, traffic.key, traffic.train * line.places + at(traffic.positions, traffic.train))
    step = functools.partial(_step, line, genes)
    table, search = while_active(
        lambda s: s.search.key < until, step, _State(table, first), block=_STEPS_IN_BLOCK, unroll=2
    )
    times = table[line.sections, jnp.arange(len(line.legs)) // line.places]
    delays = jnp.where((line.sections >= 0) & (times < FAR), times - line.planned, 0)
    return Traffic(table[_KEYS], table[_POSITIONS], jnp.append(0, delays), table[:_KEYS], search.train, search.key)
