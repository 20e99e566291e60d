"""The two genomes of a network, and the moves that annealing makes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.model import BranchingModel
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.problems.network.decode import DISLIKE_BITS, Layout, Timed, Ways
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at, choose, take
from jaxrail.xla.loops import repeat, when_active

_MOVES = {"reorder": 20, "overtake": 15, "hold": 25, "dislike": 22, "forget some": 12, "forget all": 6}
_LEVELS = 2**DISLIKE_BITS


class _Search(NamedTuple):
    """A chain, with its current genome decoded."""

    chain: ChainState
    ways: Ways
    timed: Timed


class Dispatching(BranchingModel):
    """A genome is the order of the trains, followed by a gene for each node."""

    layout: Layout
    owner: Array  # int32[nodes + 1]: each node's train
    first_come: Array  # int32[trains]
    typical_wait: Array  # int32[]
    typical_cost: Array  # float32[]: of such a wait

    cost_dtype = jnp.float32

    @property
    def trains(self) -> int:
        return len(self.layout.roots)

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return (self.trains + len(self.owner),)

    def decode(self, genome: Array) -> tuple[Ways, Timed]:
        ways = self.layout.place(genome[: self.trains], genome[self.trains :])
        return ways, self.layout.shift_left(ways)

    def scaled_cost_alone(self, genome: Array) -> Array:
        ways, timed = self.decode(genome)
        return jnp.where(ways.lengths.min() > 0, timed.cost, jnp.inf)

    def plain(self, order: Array) -> Array:
        return jnp.pad(order, [(0, 0)] * (order.ndim - 1) + [(0, len(self.owner))])

    def sample(self, rngs: CounterRng) -> Array:
        nodes = jnp.arange(len(self.owner))
        order, noise = jnp.argsort(rngs.bits(jnp.arange(self.trains)).T, axis=1), rngs.fold_in(0).below(nodes, 256).T
        genes = jnp.where(noise == 0, self.typical_wait << DISLIKE_BITS, noise % 2) * (
            self.layout.nodes[:, 1] > self.layout.nodes[:, 3] + self.typical_wait
        )
        return jnp.concatenate([order, genes], axis=1, dtype=jnp.int32)

    def construct(self, rngs: CounterRng) -> Array:
        return self.plain(jnp.broadcast_to(self.first_come, (len(rngs.keys), self.trains)))

    def temperature_unit(self) -> Array:
        return self.typical_cost

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        order, genes, reorders = genome[: self.trains], genome[self.trains :], rng.below(0, 2) > 0
        gene = rng.below(2, 2 * self.typical_wait << DISLIKE_BITS) * rng.below(3, 2)
        genes = jnp.where(~reorders & (jnp.arange(len(genes)) == rng.below(1, len(genes))), gene, genes)
        return jnp.concatenate(
            [jnp.where(reorders, take(order, orders.random_move(rng.fold_in(0), self.trains)), order), genes]
        )

    def _rework(self, rng: CounterRng, genome: Array, ways: Ways, timed: Timed) -> Array:
        """Change something near one wait: of the train that waits, or of the one that it waits for."""
        order, genes, depth = genome[: self.trains], genome[self.trains :], self.layout.depth
        move, events, ranks = rng.one_of(0, _MOVES), jnp.arange(self.trains * depth), jnp.arange(self.trains)
        real = (jnp.arange(depth) < ways.lengths[:, None]).ravel()
        waits = (timed.events[:-1, 1] > 0) & (rng.below(1, 8) > 0)
        wait = jnp.argmax((rng.fold_in(0).bits(events) >> 8).astype(jnp.int32) + (real * (1 + waits) << 24))
        _, lost, cause = at(timed.events, wait)
        cause = jnp.where(lost > 0, cause, wait)

        anchor = jnp.where(rng.below(2, 4) < jnp.where(move["hold"], 3, 2), cause, wait)
        first = anchor // depth * depth
        spread = (rng.uniform(3) ** 2 * 14).astype(jnp.int32) * jnp.where(rng.below(4, 4) > 0, -1, 1)
        near = jnp.clip(anchor + spread, first + 1, first + jnp.maximum(at(ways.lengths, anchor // depth) - 1, 1))
        number, start, _ = at(ways.steps, near)
        gene, nodes = at(genes, number), jnp.arange(len(genes))
        held = (
            start - self.layout.node(number).earliest + (rng.uniform(5) ** 2 * 4 * self.typical_wait).astype(jnp.int32)
        )
        gene = jnp.where(move["hold"], (held << DISLIKE_BITS) + gene % _LEVELS, gene)
        gene = jnp.where(
            move["dislike"], gene - gene % _LEVELS + (gene + 1 + rng.below(6, _LEVELS - 1)) % _LEVELS, gene
        )
        forgotten = (move["forget some"] & (jnp.abs(nodes - number) < 12)) | move["forget all"]
        genes = jnp.where(
            forgotten & (self.owner == at(self.owner, number)), 0, jnp.where(nodes == number, gene, genes)
        )

        # A train without a way goes further to the front.
        stuck = jnp.argmax((ways.lengths == 0) * rng.fold_in(1).uniform(ranks))
        is_stuck = at(ways.lengths, stuck) == 0
        low, high = jnp.minimum(wait, cause) // depth, jnp.maximum(wait, cause) // depth
        low, high = jnp.where(is_stuck, rng.below(7, stuck + 1), low), jnp.where(is_stuck, stuck, high)
        overtaken = orders.rotate(ranks, low, high, jnp.where(rng.below(8, 2), 1, high - low))
        source = jnp.where(move["reorder"], orders.random_move(rng.fold_in(2), self.trains), ranks)
        return jnp.concatenate([take(order, jnp.where(move["overtake"], overtaken, source)), genes])

    def _step(self, rng: CounterRng, search: _Search, temperature: Array, is_first: Array) -> _Search:
        """Until every train has a way, fewer trains without one is all that counts."""
        current = search.chain.current

        def rework(change: Array, active: Array, genome: Array) -> Array:
            moved = unfused(Dispatching._rework, self, rng.fold_in(change), genome, search.ways, search.timed)
            return when_active(active, moved, genome)

        genome = repeat(jnp.where(is_first, 0, 1 + (rng.below(1, 3) == 0)), rework, current.genome, most=2)
        ways, timed = self.decode(genome)
        stuck, was_stuck = jnp.sum(ways.lengths == 0), jnp.sum(search.ways.lengths == 0)
        trial, noise = Candidate(genome, jnp.where(stuck == 0, timed.cost, jnp.inf)), rng.exponential(0)
        passes = jnp.where(
            was_stuck > 0, 4 * (stuck - was_stuck) <= noise, trial.cost - current.cost <= temperature * noise
        )
        accepted = is_first | passes
        ways, timed = choose(accepted, (ways, timed), (search.ways, search.timed))
        return _Search(search.chain.moved_if(accepted, trial), ways, timed)

    def anneal_alone(self, rng: CounterRng, chain: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        def step(number: Array, search: _Search) -> _Search:
            return self._step(rng.fold_in(number), search, cooling.temperature, number == 0)

        # The first step changes nothing: it decodes the chain's genome.
        blank = jnp.zeros((self.trains * self.layout.depth + 1, 3), jnp.int32)
        start = _Search(chain, Ways(blank, jnp.zeros(self.trains, jnp.int32)), Timed(blank, jnp.float32(0)))
        return lax.fori_loop(0, steps + 1, step, start).chain


class TrainOrder(SequenceModel, BranchingModel):
    """The order alone, for the methods that search permutations."""

    whole: Dispatching

    cost_dtype = jnp.float32

    @property
    def length(self) -> int:
        return self.whole.trains

    def scaled_cost_alone(self, genome: Array) -> Array:
        return self.whole.scaled_cost_alone(self.whole.plain(genome))
