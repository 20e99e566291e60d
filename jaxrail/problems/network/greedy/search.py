"""Implements the local search on the greedy decoder's genome. Each move changes something near one wait."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.local_search import Candidate, Context
from jaxrail.problems.common.branching import MetropolisSearch
from jaxrail.problems.network.greedy.decode import DISLIKE_BITS, Timed, Ways
from jaxrail.problems.network.greedy.model import GreedyInsertion
from jaxrail.xla.indexing import at, choose, take

_MOVES = {"reorder": 20, "overtake": 15, "hold": 25, "dislike": 22, "reset some": 12, "reset all": 6}
_LEVELS = 2**DISLIKE_BITS


class _State(NamedTuple):
    current: Candidate
    ways: Ways
    timed: Timed


def _change_a_wait(model: GreedyInsertion, rng: CounterRng, genome: Array, ways: Ways, timed: Timed) -> Array:
    """Changes the genes or the place of a train that waits, or of the train that it waits for."""
    order = genome[: model.trains]
    genes = genome[model.trains :]
    depth = model.infrastructure.depth
    move = rng.one_of(0, _MOVES)
    events = jnp.arange(model.trains * depth)
    ranks = jnp.arange(model.trains)
    waits = (timed.events[:-1, 1] > 0) & (rng.below(1, 8) > 0)
    preference = jnp.where((jnp.arange(depth) < ways.lengths[:, None]).ravel(), 1 + waits, 0)
    wait = jnp.argmax((preference << 24) + (rng.fold_in(0).bits(events) >> 8).astype(jnp.int32))
    _, lost, cause = at(timed.events, wait)
    cause = jnp.where(lost > 0, cause, wait)

    # The operation to change lies a few steps from one of the two events, mostly before it.
    anchor = jnp.where(rng.below(2, 4) < jnp.where(move["hold"], 3, 2), cause, wait)
    first = anchor // depth * depth
    length = at(ways.lengths, anchor // depth)
    spread = (rng.uniform(3) ** 2 * 14).astype(jnp.int32) * jnp.where(rng.below(4, 4) > 0, -1, 1)
    node, start, _ = at(ways.steps, jnp.clip(anchor + spread, first + 1, first + jnp.maximum(length - 1, 1)))
    gene = at(genes, node)
    nodes = jnp.arange(len(genes))
    longer = (rng.uniform(5) ** 2 * 4 * model.typical_wait).astype(jnp.int32)
    held = start - model.infrastructure.node(node).earliest + longer
    dislike = gene % _LEVELS
    gene = jnp.where(move["hold"], (held << DISLIKE_BITS) + dislike, gene)
    gene = jnp.where(move["dislike"], gene - dislike + (dislike + 1 + rng.below(6, _LEVELS - 1)) % _LEVELS, gene)
    is_reset = (move["reset some"] & (jnp.abs(nodes - node) < 12)) | move["reset all"]
    genes = jnp.where(is_reset & (model.owner == at(model.owner, node)), 0, jnp.where(nodes == node, gene, genes))

    # A train without a way goes further to the front.
    stuck = jnp.argmax(jnp.where(ways.lengths == 0, rng.fold_in(1).uniform(ranks), 0))
    is_stuck = at(ways.lengths, stuck) == 0
    low = jnp.where(is_stuck, rng.below(7, stuck + 1), jnp.minimum(wait, cause) // depth)
    high = jnp.where(is_stuck, stuck, jnp.maximum(wait, cause) // depth)
    overtaken = orders.rotate(ranks, low, high, jnp.where(rng.below(8, 2), 1, high - low))
    source = jnp.where(move["reorder"], orders.random_move(rng.fold_in(2), model.trains), ranks)
    return jnp.concatenate([take(order, jnp.where(move["overtake"], overtaken, source)), genes])


class GreedySearch(MetropolisSearch):
    model: GreedyInsertion

    def _decoded(self, genome: Array) -> _State:
        ways, timed = self.model.decode(genome)
        return _State(Candidate(genome, jnp.where(ways.lengths.min() > 0, timed.cost, jnp.inf)), ways, timed)

    def init(self, rng: CounterRng, start: Candidate, context: Context) -> _State:
        return self._decoded(start.genome)

    def attempt(self, rng: CounterRng, state: _State, context: Context) -> tuple[Array, _State]:
        """Tries one move. Until every train has a way, fewer trains without one is all that counts."""

        def change(number: Array, genome: Array) -> Array:
            return _change_a_wait(self.model, rng.fold_in(number), genome, state.ways, state.timed)

        trial = self._decoded(lax.fori_loop(0, 1 + (rng.below(1, 3) == 0), change, state.current.genome))
        stuck = jnp.sum(trial.ways.lengths == 0)
        was_stuck = jnp.sum(state.ways.lengths == 0)
        noise = rng.exponential(0)
        is_cheap = trial.current.cost - state.current.cost <= context.cooling.temperature * noise
        accepted = jnp.where(was_stuck > 0, 4 * (stuck - was_stuck) <= noise, is_cheap)
        return accepted, choose(accepted, trial, state)
