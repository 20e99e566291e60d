"""Searches on a whole schedule: it removes a few trains that block each other, inserts each again, and re-times."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.local_search import Candidate, Chain, Context, Cooling, LocalSearch
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.network.lns import blockers, move
from jaxrail.problems.network.lns.model import StartTimes, is_complete
from jaxrail.problems.network.lns.schedule import Schedule, copy_touched, from_starts
from jaxrail.xla.indexing import at, first_least, put

_AFTER_FIRST = 8  # moves that may follow the first schedule in its generation, as someone is waiting for it
_ON_TIME_WEIGHT = 0.05  # how often a move starts from a train that others do not delay, beside one with a typical wait
# The least value of `_State.most`, its first value, and the step by which it adapts.
_FEWEST = 4.0
_FIRST = 5.0
_ADAPTION = 0.25


class _State(NamedTuple):
    kept: Schedule
    draft: Schedule  # a move writes here; between moves it equals `kept`
    first_turns: Array  # int32[trains]: the order of insertion, as long as there is no schedule
    moves_left: Array  # int32[]
    focus: Array  # float32[]: where in the schedule this chain's moves begin, from 0 to 1
    most: Array  # float32[]: trains in a move. It grows where moves change nothing, and shrinks where they fail
    part: Array | None  # bool[trains]: those that a repeat builds anew, and those that this has delayed

    @property
    def current(self) -> Candidate:
        starts = self.kept.timings.starts
        costs = self.kept.timings.cost
        return Candidate(starts, jnp.where(is_complete(starts), jnp.sum(costs, axis=-1), jnp.inf))


def _weights(model: StartTimes, schedule: Schedule) -> Array:
    """Returns how often a move starts from each train, as float32[trains]."""
    excess = jnp.maximum(schedule.timings.cost - model.lone_costs, 0) / model.typical_cost
    return jnp.where(model.graphs.trains.nodes > 0, jnp.sqrt(excess) + _ON_TIME_WEIGHT, 0)


def _moves_left(state: _State, drawn: move.Move, outcome: move.Outcome, is_first: Array) -> Array:
    """Returns the moves that are left after a try.

    A try for the first schedule uses up more moves: one for four trains if it fails, and nearly all if it works.
    """
    left = state.moves_left - 1
    inserted = jnp.sum(drawn.turns != outcome.turns)
    after_first = jnp.where(outcome.failed, left - inserted // 4, jnp.minimum(left, _AFTER_FIRST))
    return jnp.where(is_first, after_first, left)


class RemoveAndInsert(LocalSearch):
    """Chains remove a few trains that come close to each other, and insert each again through the gaps of the others.

    All chains start from the leader. They are spread evenly over its trains, with room between them. Between two moves
    a chain's `draft` equals its `kept` schedule, so a move that is rejected only has to copy back what it touched.
    """

    model: StartTimes
    remove: Any = 3  # int32[]: the most trains in one move
    push: Any = 1.0  # float32[]: the most by which a train may push another, in typical waits
    schedule: Any = None  # the leader's `Schedule`, set by `share`
    shares: Any = None  # float32[trains]: running shares of the moves, for the trains in order of entry
    part_trains: Any = None  # int32[]: the mean number in a part, if repeats build parts anew; see `LocalRestarts`
    fall: Any = 1.0  # float32[]: the factor by which the temperature falls over the steps of such a repeat

    cpu_chunk = 4

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        model = self.model
        schedule = from_starts(self.model.graphs, leader.genome)
        weights = _weights(model, schedule)
        shares = jnp.ceil(64 * jnp.minimum(weights, 64)).astype(jnp.int32)[model.by_entry].cumsum()
        return self.replace(schedule=schedule, shares=shares / shares[-1])

    def init(self, rng: CounterRng, start: None, context: Context) -> _State:
        focus = rng.replace(keys=jnp.uint32(0)).uniform(-1) + context.member / self.population
        most = jnp.minimum(jnp.float32(_FIRST), self.remove)
        part = None if self.part_trains is None else self._part_around(rng, focus)
        moves = jnp.int32(context.steps)
        return _State(self.schedule, self.schedule, self.model.first_turns, moves, focus, most, part)

    def _train_at(self, point: Array) -> Array:
        return at(self.model.by_entry, first_least((self.shares <= point - jnp.floor(point)).astype(jnp.int32))[0])

    def _part_around(self, rng: CounterRng, focus: Array) -> Array:
        """Chooses a part: some trains that enter one after the other."""
        ranks = self.model.entry_ranks
        size = self.part_trains * (0.5 + rng.uniform(-3))
        is_real = self.model.first_turns < NEVER
        last = is_real.sum() - 1
        centre = jnp.maximum(jnp.minimum(at(ranks, self._train_at(focus)), last - size / 2), size / 2)
        return is_real & (jnp.abs(ranks - centre) <= size / 2)

    def _first_train(self, rng: CounterRng, state: _State) -> Array:
        """Draws the train that a move starts from, near the focus."""
        return self._train_at(state.focus + rng.uniform(1) / (2 * self.population))

    def _lots(self, rng: CounterRng, state: _State) -> Array:
        """Returns float32[trains]. A train has the least lot as often as its weight says."""
        weights = _weights(self.model, state.kept)
        return rng.fold_in(2).exponential(jnp.arange(len(weights))) / weights

    def _draw(self, rng: CounterRng, state: _State, context: Context) -> move.Move:
        """Draws a move. A repeat begins with all trains of its part, at any cost, and then keeps to them."""
        model = self.model
        temperature, _, is_repeat = context.cooling
        train = self._first_train(rng, state)
        if state.part is not None:
            draws = self._lots(rng, state)
            train = jnp.where(is_repeat, first_least(jnp.where(state.part, draws, jnp.inf))[0], train)
            temperature *= jnp.where(is_repeat, self.fall ** (1 - state.moves_left / context.steps), 1)
        most = jnp.floor(state.most)
        turns, _, time = blockers.turns_around(
            model.graphs, state.draft, rng.fold_in(0), train, most, model.typical_wait
        )
        allowed = temperature * rng.exponential(0)
        if state.part is not None:
            begins = is_repeat & (state.moves_left == context.steps)
            turns = jnp.where(begins, jnp.where(state.part, model.first_turns, NEVER), turns)
            allowed = jnp.where(begins, jnp.inf, allowed)
        return move.Move(turns, time, jnp.float32(self.push), allowed)

    def _adapted_size(self, most: Array, failed: Array, rise: Array) -> Array:
        """Returns the most trains for the next move: fewer after a failure, and more after a move without effect."""
        change = jnp.where(failed, -_ADAPTION, jnp.where(rise == 0, _ADAPTION, 0))
        return jnp.minimum(jnp.maximum(most + change, _FEWEST), self.remove)

    def step(self, rng: CounterRng, state: _State, context: Context) -> _State:
        """Makes one move on the draft. Then the draft is copied to the kept schedule, or the other way round.

        Without a schedule, the move inserts all trains at any cost. One that finds no way goes first the next time.
        """
        is_active = state.moves_left > 0
        is_first = ~is_complete(state.draft.timings.starts)
        drawn = self._draw(rng, state, context)
        drawn = drawn._replace(
            turns=jnp.where(is_active, jnp.where(is_first, state.first_turns, drawn.turns), NEVER),
            allowed_rise=jnp.where(is_first, jnp.inf, drawn.allowed_rise),
        )
        outcome = move.make(self.model, rng.fold_in(1), state.draft, state.kept.timings, drawn)
        draft, touched = outcome.draft

        rise = jnp.sum(draft.timings.cost - state.kept.timings.cost)
        accepted = (is_first | (rise <= drawn.allowed_rise)) & ~outcome.failed
        most = self._adapted_size(state.most, outcome.failed, rise)
        is_delayed = accepted & (draft.timings.cost > state.kept.timings.cost)
        part = None if state.part is None else state.part | is_delayed
        kept = copy_touched(accepted, draft, state.kept, touched)
        draft = copy_touched(~accepted, kept, draft, touched)

        moves_left = _moves_left(state, drawn, outcome, is_first)
        with_last_in_front = put(state.first_turns, outcome.last, jnp.min(state.first_turns) - 1)
        first_turns = jnp.where(is_active, with_last_in_front, state.first_turns)
        return _State(kept, draft, first_turns, moves_left, state.focus, most, part)

    def finish(self, state: _State, best: Candidate) -> Chain:
        return Chain(state.current, state.current if state.part is None else best)


class OwnSchedules(RemoveAndInsert):
    """Each chain makes the same moves on a schedule of its own, anywhere in the day."""

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        return self

    def prepare(self, rngs: CounterRng, starts: Candidate) -> Schedule:
        return jax.vmap(from_starts, (None, 0))(self.model.graphs, starts.genome)

    def init(self, rng: CounterRng, start: Any, context: Context) -> _State:
        most = jnp.minimum(jnp.float32(_FIRST), self.remove)
        return _State(start, start, self.model.first_turns, jnp.int32(context.steps), jnp.float32(0), most, None)

    def _first_train(self, rng: CounterRng, state: _State) -> Array:
        return first_least(self._lots(rng, state))[0]

    def step(self, rng: CounterRng, state: _State, context: Context) -> _State:
        # Only the tries for a first schedule are rationed, as each takes as long as many moves.
        moves_left = jnp.where(is_complete(state.kept.timings.starts), 1, state.moves_left)
        return super().step(rng, state._replace(moves_left=moves_left), context)


class WholeSchedule(StartTimes):
    """Its random genomes and neighbours come from the moves, as no other change would keep a schedule valid."""

    def _random_walks(self, rngs: CounterRng, genome: Array, moves: int) -> Array:
        hot = Cooling(jnp.float32(jnp.inf), jnp.float32(0))

        @kernel
        def walk(rng: CounterRng) -> Array:
            context = Context(Cooling(jnp.float32(jnp.inf), jnp.float32(0)), moves, jnp.int32(0))
            state = search.init(rng, None, context)._replace(focus=rng.uniform(-2))
            state = lax.fori_loop(0, moves, lambda n, state: search.step(rng.fold_in(n), state, context), state)
            return state.current.genome

        search = RemoveAndInsert(model=self).share(rngs, Candidate(genome, jnp.float32(0)), hot)
        return for_members(walk, rngs)

    def sample(self, rngs: CounterRng) -> Array:
        return self._random_walks(rngs, self.blank_genome(), 8)

    def construct(self, rngs: CounterRng) -> Array:
        """Returns blank genomes. A chain's first move builds its schedule, so nothing more is compiled for that."""
        return jnp.broadcast_to(self.blank_genome(), (*rngs.keys.shape, *self.genome_shape))

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        return self._random_walks(rng.split(1), genome, 1)[0]
