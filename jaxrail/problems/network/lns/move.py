"""A move removes some trains, inserts each again, and moves up all that this has touched.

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
# Shares of the insertions
_DETOURS = 0.2
_HOLDS = 0.2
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


class _Round(NamedTuple):
    draft: Draft
    train: Array  # int32[]: the spare row, if none was inserted
    inserted: Array  # bool[]
    failed: Array  # bool[]
    rng: CounterRng


def _options(
    model: StartTimes, rng: CounterRng, move: Move, train: Array, starts: Array, is_repair: Array
) -> insertion.Options:
    """Returns the options for inserting a train. `starts` are the train's own, before the move."""
    wait = model.typical_wait
    rate = model.typical_cost / model.typical_wait
    nodes = jnp.arange(len(starts))
    share = jnp.maximum(rng.uniform(0) * (1 + _NO_PUSH) - _NO_PUSH, 0)
    # A train has to turn off or stop before it meets another, so this leans to earlier times.
    near = move.time + ((4 * rng.uniform(3) - 2.6) * wait).astype(jnp.int32)
    node = first_least(jnp.where(starts >= 0, jnp.abs(starts - near), NEVER))[0]
    is_detour = (rng.uniform(4) < _DETOURS) & ~is_repair
    is_held = (rng.uniform(5) < _HOLDS) & (at(starts, node) >= 0)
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


def _insert_next(model: StartTimes, rng: CounterRng, state: Outcome, before: TrainTimes, move: Move) -> _Round:
    """Inserts the train whose turn it is, and pushes others later. If none is left, it moves up all that were touched.

    Both cases run the same code: without a train to insert, the spare row stands in for one.
    """
    graphs = model.graphs
    train, turn = first_least(state.turns)
    inserts = turn < NEVER
    train = jnp.where(inserts, train, graphs.spare_train)
    graph = graphs.train(train)
    own_rng = rng.fold_in(2 * train + state.is_repair)

    draft = without(graphs, state.draft, state.to_remove)
    options = _options(model, own_rng, move, train, at(before.starts, train), state.is_repair)
    way = insertion.best_way(graphs, draft.schedule, own_rng.fold_in(0), graph, options)
    draft = add(graphs, draft, train, route_through(graphs, graph, way.used), way.instants)

    is_stuck = inserts & ~way.found
    to_retime = ~is_stuck & jnp.where(inserts, jnp.arange(len(move.turns)) == train, draft.touched.trains)
    draft, misses_a_deadline = retiming.retime(graphs, draft, to_retime, only_later=inserts)
    return _Round(draft, train, inserts, misses_a_deadline | is_stuck, own_rng)


def _judged(model: StartTimes, state: Outcome, done: _Round, before: TrainTimes, move: Move) -> Outcome:
    """Decides after a round whether the move goes on, is given up, or tries its one repair."""
    trains = jnp.arange(len(move.turns))
    turns = put(state.turns, done.train, NEVER)
    last = jnp.where(done.inserted, done.train, state.last)

    # A train that is still to be inserted will cost at least what it costs alone.
    rises = jnp.where(turns < NEVER, model.lone_costs, done.draft.schedule.timings.cost) - before.cost
    excess = jnp.sum(rises) - move.allowed_rise
    failed = state.failed | done.failed | (excess > _HOPELESS * model.typical_cost)

    # The repair inserts one more train again. It is drawn by how much it has lost, and is not the last one inserted.
    loser, score = first_least(jnp.where(trains == last, 0, -rises * done.rng.fold_in(1).uniform(trains)))
    repairs = ~done.inserted & ~state.is_repair & (excess > 0) & (score < 0)
    to_remove = repairs & (trains == loser)
    goes_on = (done.inserted | repairs) & ~failed
    turns = jnp.where(to_remove, 0, turns)
    return Outcome(done.draft, turns, to_remove, last, state.is_repair | repairs, goes_on, failed)


def make(model: StartTimes, rng: CounterRng, schedule: Schedule, before: TrainTimes, move: Move) -> Outcome:
    """Makes a move in rounds: one for each train that it inserts, and a last one that moves up all it has touched.

    If the cost has then risen too far, one of the trains that lost most is inserted again too, as a repair.
    `before` is a copy of the schedule's timings.
    """

    def one_round(state: Outcome) -> Outcome:
        return _judged(model, state, _insert_next(model, rng, state, before, move), before, move)

    start = Outcome(
        draft=draft_of(model.graphs, schedule),
        turns=move.turns,
        to_remove=(move.turns < NEVER) & is_complete(before.starts),
        last=jnp.int32(0),
        is_repair=jnp.bool_(False),
        goes_on=jnp.min(move.turns) < NEVER,
        failed=jnp.bool_(False),
    )
    return lax.while_loop(lambda state: state.goes_on, one_round, start)
