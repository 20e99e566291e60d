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
from jaxrail.problems.dispatch.traffic import Traffic, key_of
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


def _next_search(line: Line, table: Array, train: Array, key: Array, here: Array) -> _Search:
    """Once this train has reached this leg. The least key of the others is found beside the step's tests, not after."""
    rival, rival_key = first_least(jnp.where(jnp.arange(line.columns) == train, NEVER, table[_KEYS]))
    stays = (key < rival_key) | ((key == rival_key) & (train < rival))
    rivals = rival, rival_key, rival * line.places + at(table[_POSITIONS], rival)
    return _new_search(*choose(stays, (train, key, here), rivals))


def _step(line: Line, genes: Array, active: Array, state: _State) -> _State:
    """Once the choice is made, a step writes the next few legs. After the last, it is the next train's turn."""
    table, search = state
    search = choose(search.choice.goes_on, _look_back(line, genes, table, search), search)
    commits, wait, reached = active & ~search.choice.goes_on, search.choice.best, search.here + 1
    is_done, key = commits & (wait.leg + _LEGS_IN_STEP >= reached), key_of(line, genes, reached, wait.delay)

    uncommitted = wait._replace(leg=jnp.where(commits, wait.leg + _LEGS_IN_STEP, wait.leg))
    following = search._replace(choice=search.choice._replace(best=uncommitted))
    following = choose(is_done, _next_search(line, table, search.train, key, reached), following)
    # All reads must come before the write, or XLA copies the table.
    following, commits, wait, reached, key, train = lax.optimization_barrier(
        (following, commits, wait, reached, key, search.train)
    )

    legs = jax.vmap(line.leg)(jnp.minimum(wait.leg + jnp.arange(_LEGS_IN_STEP), reached - 1))
    rows = jnp.append(legs.section, len(table) + jnp.array([_KEYS, _POSITIONS]))
    values = jnp.append(legs.planned + wait.delay, jnp.stack([key, reached - train * line.places]))
    table = table.at[jnp.where(commits, rows, len(table)), train].set(values, mode="drop", wrap_negative_indices=False)
    return _State(table, following)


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
