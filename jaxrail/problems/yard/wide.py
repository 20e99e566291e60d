"""The wide search on a yard: moves that lie apart in time are made together.

Each rule and each term of the cost compares two times. While two moves keep clear of each other's times, no such
comparison turns, so both stay valid and their changes in cost add up exactly. So a step makes several
moves, and the members of a generation share out the week between them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.chains import Candidate, Cooling
from jaxrail.encodings.wide import Division, Member, WideChain, WideMoves
from jaxrail.problems.ticks import NEVER
from jaxrail.problems.yard.moves import Outcome, Plan, Scope, Timing
from jaxrail.problems.yard.windows import FAR
from jaxrail.xla.calls import draw_one_by_one
from jaxrail.xla.indexing import at, choose, put
from jaxrail.xla.loops import rarely
from jaxrail.xla.platforms import by_platform

_EVENTS_IN_PART = 32  # to twice as many
_ANTS = 16  # that look for a first schedule in each generation, as long as there is none


class _Cuts(NamedTuple):
    moments: Array  # int32[2 * width]: the times of all events, in order
    size: Array  # int32[]: events in a part
    early: Array  # int32[]: by how many the first part is smaller


class _Part(NamedTuple):
    scope: Scope
    start: Array  # int32[]
    end: Array  # int32[]

    def holds(self, span: Array) -> Array:
        return (span[..., 0] >= self.start) & (span[..., 1] < self.end)


class _Chain(NamedTuple):
    plan: Plan
    rise: Array  # int32[]: in cost, since the round began


class _Merging(NamedTuple):
    chain: _Chain
    spans: Array  # int32[tries, 2]: of the moves that were accepted so far; empty for the others


def _overlap(span: Array, spans: Array) -> Array:
    return (span[..., 0] <= spans[:, 1]) & (spans[:, 0] <= span[..., 1])


class TimingMoves(WideMoves):
    model: Timing

    divides = True

    @property
    def cpu_chunk(self) -> int:
        return 16

    def _span(self, before: Plan, outcome: Outcome) -> Array:
        """int32[2]: the real times that a move touches. A roll-in also binds roll-outs `build` later."""
        move, model = outcome.move, self.model
        entries = jnp.stack([move.entry, move.entry, move.other, move.other])
        times = jnp.stack([at(before.times, move.entry), move.time, at(before.times, move.other), move.other_time])
        is_in = entries < model.width
        real = jnp.where(is_in, times, -times)
        return jnp.stack([real.min(), (real + is_in * model.build).max() + model.sides[:, 2].max()])

    def _step(self, rng: CounterRng, chain: _Chain, part: _Part, temperature: Array) -> _Chain:
        """A move is made if it is accepted, keeps to its part, and meets no earlier one that is."""
        before, numbers = chain.plan, jnp.arange(self.tries)

        def attempt(number: Array) -> Outcome:
            return self.model.attempt(rng.fold_in(number), before, temperature, part.scope)

        def change(outcome: Outcome) -> _Chain:
            return _Chain(jax.tree.map(jnp.subtract, outcome.plan, before), outcome.rise)

        def merge_next(number: Array, merging: _Merging) -> _Merging:
            outcome = attempt(number)

            def merge(merging: _Merging) -> _Merging:
                span = self._span(before, outcome)
                is_clear = part.holds(span) & ~_overlap(span, merging.spans).any()
                merged = jax.tree.map(lambda total, more: total + is_clear * more, merging.chain, change(outcome))
                return _Merging(merged, put(merging.spans, number, span))

            return rarely(outcome.accepted, merge, merging)

        def in_turn() -> _Chain:
            empty = jnp.broadcast_to(jnp.array([NEVER, -NEVER]), (self.tries, 2))
            return lax.fori_loop(0, self.tries, merge_next, _Merging(chain, empty)).chain

        def at_once() -> _Chain:
            outcomes = jax.vmap(attempt)(numbers)
            spans = jax.vmap(self._span, (None, 0))(before, outcomes)
            met = _overlap(spans[:, None], spans) & outcomes.accepted & (numbers < numbers[:, None])
            changes = jax.vmap(change)(outcomes)
            changes = choose(
                outcomes.accepted & part.holds(spans) & ~met.any(axis=1), changes, jax.tree.map(jnp.zeros_like, changes)
            )
            return jax.tree.map(lambda total, more: total + more.sum(axis=0), chain, changes)

        return by_platform(cpu=in_turn, default=at_once)

    def _real_times(self, genome: Array) -> Array:
        """int32[2, width]: the start of a bowl track comes before all trains, and what is no train after them."""
        return jnp.stack([jnp.where(genome[0] == -FAR, FAR, genome[0]), -genome[1]])

    def prepare(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Division:
        """Cut time into parts with equally many events, at other places in each generation."""
        ants = jax.tree.map(lambda field: jnp.repeat(field[None], _ANTS, axis=0), leader)
        ants = self.model.revived(rng.split(_ANTS), ants)
        leader = jax.tree.map(lambda field: field[jnp.argmin(ants.cost)], ants)

        events = self.model.sides[:, 1].sum()
        wanted = (_EVENTS_IN_PART * 2 ** rng.uniform(0)).astype(jnp.int32)
        size = jnp.maximum(wanted, -(-events // max(self.population - 1, 1)))
        early = rng.below(1, size) * ((events > size) & (self.population > 1))
        times = self._real_times(leader.genome).ravel()
        cuts = _Cuts(jnp.sort(jnp.where(self.model.event >= 0, times, NEVER)), size, early)
        return Division(leader, -(-(events + early) // size), cuts)

    def _part(self, division: Division, part: Array) -> _Part:
        (moments, size, early), times = division.memo, self._real_times(division.leader.genome)
        start = jnp.where(part == 0, -NEVER, moments[jnp.maximum(part * size - early, 0)])
        end = jnp.where(part == division.parts - 1, NEVER, moments[(part + 1) * size - early])
        is_event = (self.model.event >= 0).reshape(times.shape)
        inside = (times >= start) & (times < end) & (times < FAR)
        rows = [(inside[0] & is_event[0], 0), (inside[1] & is_event[1], 1), (inside[1], 1)]
        offsets = jnp.array([[0], [self.model.width]])
        order = jnp.argsort(times, axis=1, stable=True)
        firsts = [
            jnp.where(chosen.any(), jnp.argmax(chosen[order[row]]), self.model.sides[row, 0]) + offsets[row, 0]
            for chosen, row in rows
        ]
        ranges = jnp.stack([jnp.stack(firsts), jnp.stack([jnp.maximum(chosen.sum(), 1) for chosen, _ in rows])], axis=1)
        return _Part(Scope((order + offsets).ravel(), ranges), start, end)

    def open(self, parts: Array, starts: Candidate, division: Division, cooling: Cooling) -> WideChain:
        starts = jax.tree.map(lambda leader, own: jnp.broadcast_to(leader, own.shape), division.leader, starts)
        return WideChain(Member(starts, jax.vmap(self._part, (None, 0))(division, parts)), starts)

    def round(self, rngs: CounterRng, chains: WideChain, partners: Array | None, cooling: Cooling) -> WideChain:
        start, parts = chains.member
        plans = jax.vmap(self.model.plan_of)(start.genome)
        plans, rise = draw_one_by_one(_round_alone, (self, cooling.temperature), rngs, plans, parts)
        current = choose(
            succeeded(start.cost), Candidate(jax.vmap(self.model.genome_of)(plans), start.cost + rise), start
        )
        return WideChain(Member(current, parts), chains.best.or_cheaper(current))


def _round_alone(shared: tuple[TimingMoves, Array], rng: CounterRng, plan: Plan, part: _Part) -> _Chain:
    moves, temperature = shared

    def step(number: Array, chain: _Chain) -> _Chain:
        return moves._step(rng.fold_in(number), chain, part, temperature)

    return lax.fori_loop(0, moves.steps, step, _Chain(plan, jnp.int32(0)))
