"""The local search on a whole schedule: remove a few trains that block each other, insert each again, and re-time."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Chain, Context, Cooling, LocalSearch, accepts
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns import blockers, insertion, retiming
from jaxrail.problems.network.lns.graphs import Graphs
from jaxrail.problems.network.lns.model import StartTimes, is_complete
from jaxrail.problems.network.lns.routes import route_through
from jaxrail.problems.network.lns.schedule import Draft, Schedule, add, copy_touched, from_starts, without
from jaxrail.xla.calls import map_with_rngs, unfused
from jaxrail.xla.indexing import at, first_least, least, pairwise_sum, put, running
from jaxrail.xla.loops import while_active

_AFTER_FIRST = 8  # moves that may follow the first schedule in its generation, as someone is waiting for it
_ON_TIME_WEIGHT = 0.2  # how often a move starts from a train that others do not delay, beside one with a typical wait
_NO_PUSH = 0.15  # odds of an insertion that pushes nobody
_PUSH_WEIGHT = 4.0  # the most that a tick of pushing counts for, beside one of waiting
_NOISE = 0.02  # the most that chance adds to the cost of an operation, in typical waits


class _Inserting(NamedTuple):
    draft: Draft
    turns: Array  # int32[trains]: the least is next; NEVER for a train that is in the schedule
    last: Array  # int32[]: the train that was tried last
    goes_on: Array  # bool[]
    failed: Array  # bool[]


class _State(NamedTuple):
    kept: Schedule
    draft: Schedule  # a move writes here; between moves it equals `kept`
    first_turns: Array  # int32[trains]: the order of insertion, as long as there is no schedule
    moves_left: Array  # int32[]
    focus: Array  # float32[]: where in the schedule this chain's moves begin, from 0 to 1

    @property
    def current(self) -> Candidate:
        starts, costs = self.kept.timings.starts, self.kept.timings.cost
        return Candidate(starts, jnp.where(is_complete(starts), pairwise_sum(costs), jnp.inf))


class RemoveAndInsert(LocalSearch):
    """All chains start from the leader. They are spread evenly over its trains, with room between them."""

    model: StartTimes
    remove: Any = 3  # int32[]: the most trains in one move
    push: Any = 1.0  # float32[]: the most by which a train may push another, in typical waits
    schedule: Any = None  # the leader's `Schedule`, set by `share`
    shares: Any = None  # float32[trains]: running shares of the moves, for the trains in order of entry

    cpu_chunk = 4

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        model, schedule = self.model, from_starts(self.model.graphs, leader.genome)
        excess = jnp.maximum(schedule.timings.cost - model.lone_costs, 0) / model.typical_cost
        weights = jnp.where(model.graphs.trains.nodes > 0, jnp.sqrt(excess) + _ON_TIME_WEIGHT, 0)
        shares = running(jnp.add, jnp.ceil(64 * jnp.minimum(weights, 64)).astype(jnp.int32)[model.by_entry])
        return self.replace(schedule=schedule, shares=shares / shares[-1])

    def init(self, rng: CounterRng, start: None, context: Context) -> _State:
        focus = rng.replace(keys=jnp.uint32(0)).uniform(-1) + context.member / self.population
        return _State(self.schedule, self.schedule, self.model.first_turns, jnp.int32(context.steps), focus)

    def _options(self, rng: CounterRng, train: Array) -> insertion.Options:
        model, share = self.model, jnp.maximum(rng.uniform(0) * (1 + _NO_PUSH) - _NO_PUSH, 0)
        rate = model.typical_cost / model.typical_wait
        return insertion.Options(
            push=jnp.minimum(share * self.push * model.typical_wait, FAR // 2).astype(jnp.int32),
            own_rate=jnp.maximum(at(model.rates, train), rate / 16),  # a train without a cost should hurry too
            push_rate=rate * _PUSH_WEIGHT * rng.uniform(1),
            noise=model.typical_cost * _NOISE * rng.uniform(2) ** 4,
        )

    def _inserted(self, rng: CounterRng, draft: Draft, turns: Array) -> _Inserting:
        """Each round inserts a train, and pushes others. A last one moves up all that the move has touched."""
        graphs, trains = self.model.graphs, jnp.arange(len(turns))

        def one_round(active: Array, state: _Inserting) -> _Inserting:
            train, turn = unfused(first_least, state.turns)
            inserts = active & (turn < NEVER)
            train = jnp.where(inserts, train, graphs.spare_train)
            graph, step = unfused(Graphs.train, graphs, train), rng.fold_in(train)
            options = unfused(RemoveAndInsert._options, self, step, train)
            way = insertion.best_way(graphs, state.draft.schedule, step.fold_in(0), graph, options)
            draft = add(graphs, state.draft, train, unfused(route_through, graphs, graph, way.used), way.instants)

            is_stuck = inserts & ~way.found
            due = active & ~is_stuck & jnp.where(inserts, trains == train, draft.touched.trains)
            draft, is_late = retiming.retime(graphs, draft, due, only_later=inserts)
            failed, last = state.failed | is_late | is_stuck, jnp.where(inserts, train, state.last)
            return _Inserting(draft, put(state.turns, train, NEVER), last, inserts & ~failed, failed)

        start = _Inserting(draft, turns, jnp.int32(0), least(turns) < NEVER, jnp.bool_(False))
        return while_active(lambda state: state.goes_on, one_round, start, block=1)

    def _turns_of_move(self, rng: CounterRng, state: _State) -> Array:
        """int32[trains]: the order in which to insert the trains of a move near the focus; NEVER for the others."""
        model, point = self.model, (state.focus + rng.uniform(1) / (2 * self.population)) % 1
        train = at(model.by_entry, first_least((self.shares <= point).astype(jnp.int32))[0])
        return blockers.turns_around(model.graphs, state.draft, rng.fold_in(0), train, self.remove, model.typical_wait)

    def step(self, rng: CounterRng, state: _State, context: Context) -> _State:
        """Without a schedule, the move inserts all trains. One that finds no way goes first the next time."""
        is_active, is_first = state.moves_left > 0, ~unfused(is_complete, state.draft.timings.starts)
        turns = jnp.where(is_active, jnp.where(is_first, state.first_turns, self._turns_of_move(rng, state)), NEVER)
        opened = without(self.model.graphs, state.draft, ~is_first & (turns < NEVER))
        outcome = self._inserted(rng.fold_in(1), opened, turns)
        draft, touched = outcome.draft

        rise = unfused(lambda new, old: pairwise_sum(new - old), draft.timings.cost, state.kept.timings.cost)
        passes = is_first | accepts(rise, jnp.float32(0), context.cooling.temperature, rng.exponential(0))
        accepted = passes & ~outcome.failed
        kept = copy_touched(accepted, draft, state.kept, touched)
        draft = copy_touched(~accepted, kept, draft, touched)

        # A try for the first schedule uses up more moves: one for four trains if it fails, and nearly all if not.
        left, inserted = state.moves_left - 1, pairwise_sum((turns != outcome.turns).astype(jnp.int32))
        left_after_first = jnp.where(outcome.failed, left - inserted // 4, jnp.minimum(left, _AFTER_FIRST))
        first_turns = put(state.first_turns, outcome.last, least(state.first_turns) - 1)
        first_turns = jnp.where(is_active, first_turns, state.first_turns)
        return _State(kept, draft, first_turns, jnp.where(is_first, left_after_first, left), state.focus)

    def finish(self, state: _State, best: Candidate) -> Chain:
        return Chain(state.current, state.current)


class WholeSchedule(StartTimes):
    """Its random genomes and neighbours come from the moves, as no other change would keep a schedule valid."""

    def _random_walks(self, rngs: CounterRng, genome: Array, moves: int) -> Array:
        hot = Cooling(jnp.float32(jnp.inf), jnp.float32(0))

        def walk(search: RemoveAndInsert, rng: CounterRng) -> Array:
            context = Context(Cooling(jnp.float32(jnp.inf), jnp.float32(0)), moves, jnp.int32(0))
            state = search.init(rng, None, context)._replace(focus=rng.uniform(-2))
            state = lax.fori_loop(0, moves, lambda n, state: search.step(rng.fold_in(n), state, context), state)
            return state.current.genome

        search = RemoveAndInsert(model=self).share(rngs, Candidate(genome, jnp.float32(0)), hot)
        return map_with_rngs(walk, search, rngs)

    def sample(self, rngs: CounterRng) -> Array:
        return self._random_walks(rngs, self.blank_genome(), 8)

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        return self._random_walks(rng.split(1), genome, 1)[0]
