"""Implements the local search on a yard. Under `wide`, moves that lie apart in time are made together.

Each rule and each term of the cost compares two times. While two moves keep clear of each other's times, no such
comparison changes its outcome, so both stay valid and their changes in cost add up exactly. So a step makes several
moves, and the chains of a generation share out the week between them.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.local_search import Candidate, Context, Cooling, LocalSearch
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.yard.timing.model import EventTimes, Scope
from jaxrail.problems.yard.timing.plan import Change, Moved, Plan, change_of
from jaxrail.xla.indexing import at, put, take
from jaxrail.xla.loops import apply_if, run_if
from jaxrail.xla.selection import search_sorted

_EVENTS_IN_PART = 32  # to twice as many
_FREE_PART = 0.03  # how often a part without any cost is taken, beside the most expensive one
_ANTS = 16  # that look for a first schedule in each generation, as long as there is none


class _Cuts(NamedTuple):
    times: Array  # int32[2 * width]: the times of all events, in order
    order: Array  # int32[2, width]: the entries of each row, by time
    size: Array  # int32[]: events in a part
    early: Array  # int32[]: by how many the first part is smaller
    parts: Array  # int32[]: how many there are
    turns: Array  # int32[most parts]: their numbers, in the order in which chains take them

    def span_of(self, number: Array) -> tuple[Array, Array]:
        """Returns the times at which a part begins and ends. The first and the last part are open to one side."""
        first = number * self.size - self.early
        begin = jnp.where(number == 0, -NEVER, at(self.times, jnp.maximum(first, 0)))
        end = jnp.where(number == self.parts - 1, NEVER, at(self.times, first + self.size))
        return begin, end


class _Part(NamedTuple):
    scope: Scope
    start: Array  # int32[]
    end: Array  # int32[]

    def holds(self, span: Array) -> Array:
        return (span[..., 0] >= self.start) & (span[..., 1] < self.end)


class _State(NamedTuple):
    plan: Plan
    cost: Array  # int32[]
    part: _Part | None = None

    @property
    def current(self) -> Candidate:
        return Candidate(self.plan.genome, self.cost)


class _Outcome(NamedTuple):
    change: Change
    rise: Array  # int32[]
    accepted: Array  # bool[]


class _Merging(NamedTuple):
    state: _State
    spans: Array  # int32[tries, 2]: of the moves that were accepted so far; empty for the others


def _overlap(span: Array, spans: Array) -> Array:
    return (span[..., 0] <= spans[:, 1]) & (spans[:, 0] <= span[..., 1])


class TimingSearch(LocalSearch):
    model: EventTimes
    cuts: _Cuts | None = None

    def _real_times(self, genome: Array) -> Array:
        """Returns the times as int32[2, width].

        The start of a bowl track comes before all trains, and padding after them.
        """
        return jnp.stack([jnp.where(genome[0] == -FAR, FAR, genome[0]), -genome[1]])

    def _revived(self, rngs: CounterRng, starts: Candidate) -> Candidate:
        def costed(starts: Candidate) -> Candidate:
            genomes = self.model.with_new_ants(rngs, starts.genome, succeeded(starts.cost))
            return Candidate(genomes, self.model.scaled_costs(genomes))

        return run_if(~succeeded(starts.cost).all(), costed, starts)

    def _part_size(self, rng: CounterRng, events: Array, cooling: Cooling) -> Array:
        """Draws the events in a part. The first cooling must reach every part in each generation, so its are larger."""
        wanted = (_EVENTS_IN_PART * 2 ** rng.uniform(0)).astype(jnp.int32)
        one_for_each_chain = -(-events // max(self.population - 1, 1))
        return jnp.where(cooling.is_repeat, wanted, jnp.maximum(wanted, one_for_each_chain))

    def _cuts(self, rng: CounterRng, genome: Array, cooling: Cooling) -> _Cuts:
        """Cuts time into parts with equally many events. The first is short by a random number, to move the cuts."""
        events = self.model.sides[:, 1].sum()
        size = self._part_size(rng, events, cooling)
        is_cut = (events > size) & jnp.logical_or(self.population > 1, cooling.is_repeat)
        early = jnp.where(is_cut, rng.below(1, size), 0)
        count = -(-(events + early) // size)

        times = self._real_times(genome)
        in_order = jnp.sort(jnp.where(self.model.event >= 0, times.ravel(), NEVER))
        part_of_roll_in = (search_sorted(in_order, times[0], "left") + early) // size
        turns = self._turns(rng.fold_in(2), genome, part_of_roll_in, count)
        return _Cuts(in_order, jnp.argsort(times, axis=1, stable=True), size, early, count, turns)

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        """Divides the leader among the chains. If it has no schedule, the best of a few new ants takes its place."""
        copies = jax.tree.map(lambda field: jnp.repeat(field[None], _ANTS, axis=0), leader)
        ants = self._revived(rng.split(_ANTS), copies)
        leader = jax.tree.map(lambda field: field[jnp.argmin(ants.cost)], ants)
        cuts = self._cuts(rng, leader.genome, cooling)
        return self.replace(leader=leader, parts=jnp.minimum(cuts.parts, self.population), cuts=cuts)

    def _turns(self, rng: CounterRng, genome: Array, of_roll_ins: Array, count: Array) -> Array:
        """Returns a random order of the parts, drawn by the cost of the cars that roll in there."""
        numbers = jnp.arange(2 * self.model.width // _EVENTS_IN_PART + 2)
        by_roll_in = self.model.costs_by_roll_in(self.model.plan_of(genome)).astype(jnp.float32)
        costs = jnp.sum(jnp.where(of_roll_ins == numbers[:, None], by_roll_in, 0), axis=1)
        weights = costs + _FREE_PART * costs.max() + 1
        return jnp.argsort(jnp.where(numbers < count, rng.exponential(numbers) / weights, jnp.inf))

    def prepare(self, rngs: CounterRng, starts: Candidate) -> _State:
        if self.leader is None:
            genomes, costs = self._revived(rngs, starts)
            return _State(jax.vmap(self.model.plan_of)(genomes), costs)
        leader = _State(self.model.plan_of(self.leader.genome), self.leader.cost)
        return jax.tree.map(lambda field: jnp.broadcast_to(field, (len(starts.cost), *field.shape)), leader)

    def init(self, rng: CounterRng, start: _State, context: Context) -> _State:
        """Starts a chain. Where the week is divided, a chain's moves pick only the entries of its part."""
        if self.cuts is None or self.parts is None:
            return start
        begin, end = self.cuts.span_of(at(self.cuts.turns, context.member % self.parts))
        order = self.cuts.order
        times = self._real_times(start.plan.genome)
        is_inside = (times >= begin) & (times < end) & (times < FAR)
        is_event = (self.model.event >= 0).reshape(order.shape)

        def run_of(row: int, chosen: Array) -> Array:
            """Returns where the chosen entries of a row begin in the order of time, and how many they are."""
            first = jnp.where(chosen.any(), jnp.argmax(take(chosen, order[row])), self.model.sides[row, 0])
            return jnp.stack([row * self.model.width + first, jnp.maximum(jnp.sum(chosen), 1)])

        roll_ins = run_of(0, is_inside[0] & is_event[0])
        roll_outs = run_of(1, is_inside[1] & is_event[1])
        bowl_entries = run_of(1, is_inside[1])
        entries = jnp.concatenate([order[0], self.model.width + order[1]])
        scope = Scope(entries, jnp.stack([roll_ins, roll_outs, bowl_entries]))
        return start._replace(part=_Part(scope, begin, end))

    def _attempt(self, rng: CounterRng, state: _State, cooling: Cooling) -> _Outcome:
        """Tries one move, with three tests. It stops at the first that fails."""
        model = self.model
        plan = state.plan
        scope = state.part.scope if state.part else None
        change = change_of(plan, model.propose(rng, plan, scope, cooling.is_repeat))
        moved = Moved(plan, change)

        def test_room(outcome: _Outcome) -> _Outcome:
            return outcome._replace(accepted=model.has_room(moved))

        def test_rise(outcome: _Outcome) -> _Outcome:
            rise = model.rise(moved)
            outcome = _Outcome(outcome.change, rise, rise <= cooling.temperature * rng.coarse_exponential(8))
            return apply_if(outcome.accepted, test_room, outcome)

        in_time = model.keeps_its_times(moved) & succeeded(state.cost)
        return apply_if(in_time, test_rise, _Outcome(moved.change, jnp.int32(0), jnp.bool_(False)))

    def _after(self, outcome: _Outcome, state: _State) -> _State:
        added = _State(outcome.change.added_plan(self.model.enters), outcome.rise)
        return jax.tree.map(jnp.add, state, added)

    def step(self, rng: CounterRng, state: _State, context: Context) -> _State:
        if state.part:
            return self._merged_step(rng, state, state.part, context.cooling)
        outcome = self._attempt(rng, state, context.cooling)
        return apply_if(outcome.accepted, functools.partial(self._after, outcome), state)

    def _span(self, change: Change) -> Array:
        """Returns int32[2]: the real times that a move touches. A roll-in also binds roll-outs `build` later."""
        model = self.model
        entries = jnp.stack([change.entry, change.entry, change.other, change.other])
        times = jnp.stack([change.old_time, change.time, change.other_old_time, change.other_time])
        is_in = entries < model.width
        real = jnp.where(is_in, times, -times)
        return jnp.stack(
            [real.min(), jnp.where(is_in, real + model.build, real).max() + jnp.maximum(*model.sides[:, 2])]
        )

    def _merged_step(self, rng: CounterRng, state: _State, part: _Part, cooling: Cooling) -> _State:
        """Makes many moves at once.

        A move is made if it is accepted, keeps to its part, and meets no earlier one that is accepted.
        """

        def merge_next(number: Array, merging: _Merging) -> _Merging:
            outcome = self._attempt(rng.fold_in(number), state, cooling)

            def merge(merging: _Merging) -> _Merging:
                span = self._span(outcome.change)
                is_made = part.holds(span) & ~_overlap(span, merging.spans).any()
                after = apply_if(is_made, functools.partial(self._after, outcome), merging.state)
                return _Merging(after, put(merging.spans, number, span))

            return apply_if(outcome.accepted, merge, merging)

        before = state._replace(part=None)
        if self.tries == 1:  # no later try needs the old plan, so the move is made without a copy of it
            outcome = self._attempt(rng.fold_in(0), state, cooling)
            is_made = outcome.accepted & part.holds(self._span(outcome.change))
            return apply_if(is_made, functools.partial(self._after, outcome), before)._replace(part=part)
        empty = jnp.broadcast_to(jnp.array([NEVER, -NEVER]), (self.tries, 2))
        start = _Merging(before, empty)
        return lax.fori_loop(0, self.tries, merge_next, start).state._replace(part=part)
