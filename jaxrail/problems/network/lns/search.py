"""The local search on a whole schedule: remove a few trains that block each other, insert each again, and re-time."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Chain, Context, Cooling, LocalSearch
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.network.lns import blockers, move
from jaxrail.problems.network.lns.model import StartTimes, is_complete
from jaxrail.problems.network.lns.schedule import Schedule, copy_touched, from_starts
from jaxrail.xla.calls import map_with_rngs, unfused
from jaxrail.xla.indexing import at, first_least, least, pairwise_sum, put, running

_AFTER_FIRST = 8  # moves that may follow the first schedule in its generation, as someone is waiting for it
_ON_TIME_WEIGHT = 0.05  # how often a move starts from a train that others do not delay, beside one with a typical wait
_FEWEST, _FIRST, _ADAPTION = 4.0, 5.0, 0.25  # for `_State.most`: its least, its first value and its step


class _State(NamedTuple):
    kept: Schedule
    draft: Schedule  # a move writes here; between moves it equals `kept`
    first_turns: Array  # int32[trains]: the order of insertion, as long as there is no schedule
    moves_left: Array  # int32[]
    focus: Array  # float32[]: where in the schedule this chain's moves begin, from 0 to 1
    most: Array  # float32[]: trains in a move. It grows where moves change nothing, and shrinks where they fail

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
        most = jnp.minimum(jnp.float32(_FIRST), self.remove)
        return _State(self.schedule, self.schedule, self.model.first_turns, jnp.int32(context.steps), focus, most)

    def _trains_of_move(self, rng: CounterRng, state: _State) -> blockers.Chosen:
        """Near the focus."""
        model, point = self.model, (state.focus + rng.uniform(1) / (2 * self.population)) % 1
        train = at(model.by_entry, first_least((self.shares <= point).astype(jnp.int32))[0])
        most = jnp.floor(state.most)
        return blockers.turns_around(model.graphs, state.draft, rng.fold_in(0), train, most, model.typical_wait)

    def step(self, rng: CounterRng, state: _State, context: Context) -> _State:
        """Without a schedule, the move inserts all trains. One that finds no way goes first the next time."""
        is_active, is_first = state.moves_left > 0, ~unfused(is_complete, state.draft.timings.starts)
        chosen = self._trains_of_move(rng, state)
        turns = jnp.where(is_active, jnp.where(is_first, state.first_turns, chosen.turns), NEVER)
        allowed = jnp.where(is_first, jnp.inf, context.cooling.temperature * rng.exponential(0))
        drawn = move.Move(turns, chosen.time, jnp.float32(self.push), allowed)
        outcome = move.make(self.model, rng.fold_in(1), state.draft, state.kept.timings, drawn)
        draft, touched = outcome.draft

        rise = unfused(lambda new, old: pairwise_sum(new - old), draft.timings.cost, state.kept.timings.cost)
        accepted = (is_first | (rise <= allowed)) & ~outcome.failed
        most = state.most + jnp.where(outcome.failed, -_ADAPTION, jnp.where(rise == 0, _ADAPTION, 0))
        most = jnp.minimum(jnp.maximum(most, _FEWEST), self.remove)
        kept = copy_touched(accepted, draft, state.kept, touched)
        draft = copy_touched(~accepted, kept, draft, touched)

        # A try for the first schedule uses up more moves: one for four trains if it fails, and nearly all if not.
        left, inserted = state.moves_left - 1, pairwise_sum((turns != outcome.turns).astype(jnp.int32))
        left_after_first = jnp.where(outcome.failed, left - inserted // 4, jnp.minimum(left, _AFTER_FIRST))
        first_turns = put(state.first_turns, outcome.last, least(state.first_turns) - 1)
        first_turns = jnp.where(is_active, first_turns, state.first_turns)
        return _State(kept, draft, first_turns, jnp.where(is_first, left_after_first, left), state.focus, most)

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
