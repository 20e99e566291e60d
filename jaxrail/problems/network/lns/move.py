"""One move: remove some trains, insert each again, and move up all that this has touched.

A train that takes its best way never yields, so some insertions are sent on a detour or held near the conflict.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns import insertion, retiming
from jaxrail.problems.network.lns.model import StartTimes, is_complete
from jaxrail.problems.network.lns.routes import route_through
from jaxrail.problems.network.lns.schedule import Draft, Schedule, TrainTimes, add, draft_of, without
from jaxrail.xla.indexing import at, first_least, put

_NO_PUSH = 0.15  # odds of an insertion that pushes nobody
_PUSH_WEIGHT = 4.0  # the most that a tick of pushing counts for, beside one of waiting
_NOISE = 0.02  # the most that chance adds to the cost of an operation, in typical waits
_DETOURS, _HOLDS = 0.2, 0.2  # shares of the insertions
_DETOUR_NODES = 8  # the most on either side of the conflict
_HOPELESS = 3.0  # typical waits above the allowed rise, at which a move is given up


class Move(NamedTuple):
    turns: Array  # int32[trains]: the least is inserted first; NEVER for a train that stays
    time: Array  # int32[]: of a conflict between them
    push: Array  # float32[]: the most by which a train may push another, in typical waits
    allowed_rise: Array  # float32[]: infinite for the first schedule


class Outcome(NamedTuple):
    draft: Draft
    turns: Array  # int32[trains]: of those that are still to be inserted
    to_remove: Array  # bool[trains]: before the next insertion
    last: Array  # int32[]: the train that was tried last
    is_repair: Array  # bool[]
    goes_on: Array  # bool[]
    failed: Array  # bool[]


def _options(
    model: StartTimes, rng: CounterRng, move: Move, train: Array, starts: Array, is_repair: Array
) -> insertion.Options:
    """`starts` are the train's own, before the move."""
    wait, rate, nodes = model.typical_wait, model.typical_cost / model.typical_wait, jnp.arange(len(starts))
    share = jnp.maximum(rng.uniform(0) * (1 + _NO_PUSH) - _NO_PUSH, 0)
    # A train has to turn off or stop before it meets another, so this leans to earlier times.
    near = move.time + ((4 * rng.uniform(3) - 2.6) * wait).astype(jnp.int32)
    node = first_least(jnp.where(starts >= 0, jnp.abs(starts - near), NEVER))[0]
    is_detour, is_held = (rng.uniform(4) < _DETOURS) & ~is_repair, (rng.uniform(5) < _HOLDS) & (at(starts, node) >= 0)
    is_avoided = is_detour & (starts >= 0) & (jnp.abs(nodes - node) <= rng.below(7, _DETOUR_NODES))
    held_until = at(starts, node) + (rng.uniform(6) ** 2 * wait).astype(jnp.int32)
    return insertion.Options(
        push=jnp.minimum(share * move.push * wait, FAR // 2).astype(jnp.int32),
        own_rate=jnp.maximum(at(model.rates, train), rate / 16),  # a train without a cost should hurry too
        push_rate=rate * _PUSH_WEIGHT * rng.uniform(1),
        noise=model.typical_cost * _NOISE * rng.uniform(2) ** 4,
        penalties=jnp.where(is_avoided, model.typical_cost * rng.uniform(8) ** 2, 0),
        holds=jnp.where(is_held & (nodes >= node), held_until, 0),
    )


def make(model: StartTimes, rng: CounterRng, schedule: Schedule, before: TrainTimes, move: Move) -> Outcome:
    """Each round inserts a train, and pushes others. A last one moves up all that the move has touched.

    If the cost has then risen too far, one of the trains that lost most is inserted again too, as a repair.
    `before` is a copy of the schedule's timings.
    """
    graphs, trains = model.graphs, jnp.arange(len(move.turns))

    def one_round(state: Outcome) -> Outcome:
        train, turn = first_least(state.turns)
        inserts = turn < NEVER
        train = jnp.where(inserts, train, graphs.spare_train)
        draft = without(graphs, state.draft, state.to_remove)
        graph, step = graphs.train(train), rng.fold_in(2 * train + state.is_repair)
        options = _options(model, step, move, train, at(before.starts, train), state.is_repair)
        way = insertion.best_way(graphs, draft.schedule, step.fold_in(0), graph, options)
        draft = add(graphs, draft, train, route_through(graphs, graph, way.used), way.instants)

        is_stuck = inserts & ~way.found
        due = ~is_stuck & jnp.where(inserts, trains == train, draft.touched.trains)
        draft, is_late = retiming.retime(graphs, draft, due, only_later=inserts)

        turns, last = put(state.turns, train, NEVER), jnp.where(inserts, train, state.last)
        rises = jnp.where(turns < NEVER, model.lone_costs, draft.schedule.timings.cost) - before.cost
        excess = jnp.sum(rises) - move.allowed_rise
        failed = state.failed | is_late | is_stuck | (excess > _HOPELESS * model.typical_cost)
        loser, score = first_least(jnp.where(trains == last, 0, -rises * step.fold_in(1).uniform(trains)))
        repairs = ~inserts & ~state.is_repair & (excess > 0) & (score < 0)
        to_remove, goes_on = repairs & (trains == loser), (inserts | repairs) & ~failed
        turns, is_repair = jnp.where(to_remove, 0, turns), state.is_repair | repairs
        return Outcome(draft, turns, to_remove, last, is_repair, goes_on, failed)

    to_remove, no = (move.turns < NEVER) & is_complete(before.starts), jnp.bool_(False)
    start = Outcome(
        draft_of(graphs, schedule), move.turns, to_remove, jnp.int32(0), no, jnp.min(move.turns) < NEVER, no
    )
    return lax.while_loop(lambda state: state.goes_on, one_round, start)
