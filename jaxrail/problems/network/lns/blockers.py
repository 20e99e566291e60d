"""Chooses which trains a move removes: one, and a few that come close before or after those chosen so far."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.network.lns.graphs import Graphs
from jaxrail.problems.network.lns.schedule import Schedule, of_visits, row
from jaxrail.xla.indexing import at, first_least, put, take

_CLOSE = 0.1  # typical waits between two trains that count as touching
_AWAY = 0.02  # what a tick's distance from the last conflict counts for, beside one of slack
_TURNS = 1000
_LEAST = 1.75  # trains; rounded down, so that some moves take one alone


class Chosen(NamedTuple):
    turns: Array  # int32[trains]: the least is to be inserted first, and NEVER stays
    size: Array  # int32[]
    time: Array  # int32[]: at which the last one met another


def _blocker(
    graphs: Graphs, schedule: Schedule, rng: CounterRng, chosen: Chosen, typical_wait: Array
) -> tuple[Array, Array]:
    """Draws a train that is in the way.

    The closer a neighbour in some queue, the likelier it is. Also says when the two meet.
    """
    timings = schedule.timings
    is_chosen = chosen.turns < NEVER
    train = first_least(jnp.where(is_chosen, rng.fold_in(0).uniform(jnp.arange(len(is_chosen))), 1))[0]
    own, before, after = row((timings, schedule.links.before, schedule.links.after), train)
    others = graphs.train_of(jnp.concatenate([before, after]))
    times = jnp.tile(own.enter, 2)
    slack = jnp.concatenate([own.enter - of_visits(timings.free, before), of_visits(timings.enter, after) - own.free])
    away = jnp.where(chosen.size > 1, jnp.abs(times - chosen.time), 0)
    distance = (slack + _AWAY * away) / typical_wait + _CLOSE
    is_open = (times < NEVER) & (others != graphs.spare_train) & ~take(is_chosen, others)
    best, score = first_least(jnp.where(is_open, distance**2 * rng.uniform(jnp.arange(len(others))), jnp.inf))
    return jnp.where(score < jnp.inf, at(others, best), train), at(times, best)


def turns_around(
    graphs: Graphs, schedule: Schedule, rng: CounterRng, train: Array, most: Array, typical_wait: Array
) -> Chosen:
    """Chooses the trains that a move removes, and their turns.

    `train` itself tends to go early. If it goes alone, the time is still one at which it meets another.
    """
    size = jnp.minimum(_LEAST + rng.uniform(1) ** 1.5 * (most + 1 - _LEAST), most).astype(jnp.int32)

    def one_more(chosen: Chosen) -> Chosen:
        step = rng.fold_in(chosen.size)
        other, time = _blocker(graphs, schedule, step, chosen, typical_wait)
        turn = jnp.where(chosen.size < size, step.below(-1, _TURNS), at(chosen.turns, other))
        return Chosen(put(chosen.turns, other, turn), chosen.size + 1, time)

    turns = put(jnp.full(graphs.spare_train + 1, NEVER, jnp.int32), train, rng.below(2, _TURNS // 2))
    start = Chosen(turns, jnp.int32(1), jnp.int32(0))
    return lax.while_loop(lambda chosen: chosen.size < jnp.maximum(size, 2), one_more, start)
