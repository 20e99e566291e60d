"""The wide search on a yard: every step makes all of its accepted moves that lie apart in time.

Each rule and each term of the cost compares two times. While two moves keep clear of each other's times, no such
comparison turns, so both stay valid and their changes in cost add up exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.chains import Candidate, Cooling
from jaxrail.encodings.wide import Member, WideChain, WideMoves
from jaxrail.problems.ticks import NEVER
from jaxrail.problems.yard.moves import Outcome, Plan, Timing
from jaxrail.xla.calls import draw_one_by_one
from jaxrail.xla.indexing import at, choose, put
from jaxrail.xla.loops import rarely
from jaxrail.xla.platforms import by_platform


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

    def _step(self, rng: CounterRng, chain: _Chain, temperature: Array) -> _Chain:
        """A move is made if it is accepted, and meets no earlier one that is."""
        before, numbers = chain.plan, jnp.arange(self.tries)

        def attempt(number: Array) -> Outcome:
            return self.model.attempt(rng.fold_in(number), before, temperature)

        def change(outcome: Outcome) -> _Chain:
            return _Chain(jax.tree.map(jnp.subtract, outcome.plan, before), outcome.rise)

        def merge_next(number: Array, merging: _Merging) -> _Merging:
            outcome = attempt(number)

            def merge(merging: _Merging) -> _Merging:
                span = self._span(before, outcome)
                is_clear = ~_overlap(span, merging.spans).any()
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
            changes = choose(outcomes.accepted & ~met.any(axis=1), changes, jax.tree.map(jnp.zeros_like, changes))
            return jax.tree.map(lambda total, more: total + more.sum(axis=0), chain, changes)

        return by_platform(cpu=in_turn, default=at_once)

    def open(self, rngs: CounterRng, starts: Candidate, cooling: Cooling) -> WideChain:
        return super().open(rngs, self.model.revived(rngs, starts), cooling)

    def round(self, rngs: CounterRng, chains: WideChain, partners: Array | None, cooling: Cooling) -> WideChain:
        start = chains.member.current
        plans, rise = draw_one_by_one(
            _round_alone, (self, cooling.temperature), rngs, jax.vmap(self.model.plan_of)(start.genome)
        )
        current = choose(
            succeeded(start.cost), Candidate(jax.vmap(self.model.genome_of)(plans), start.cost + rise), start
        )
        return WideChain(Member(current), chains.best.or_cheaper(current))


def _round_alone(shared: tuple[TimingMoves, Array], rng: CounterRng, plan: Plan) -> _Chain:
    moves, temperature = shared

    def step(number: Array, chain: _Chain) -> _Chain:
        return moves._step(rng.fold_in(number), chain, temperature)

    return lax.fori_loop(0, moves.steps, step, _Chain(plan, jnp.int32(0)))
