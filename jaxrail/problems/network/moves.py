"""The two genomes of a network, and the moves that `auto` makes."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core import orders
from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, choose, take
from jaxrail.core.model import BranchingModel, SequenceModel, Walk
from jaxrail.core.streams import Streams
from jaxrail.problems.network.decode import DISLIKE_BITS, Layout, Timed, Ways

_MOVES = {"reorder": 20, "overtake": 15, "hold": 25, "dislike": 22, "forget some": 12, "forget all": 6}
_LEVELS = 2**DISLIKE_BITS


class Dispatching(BranchingModel):
    """A genome is the order of the trains, followed by a gene for each node."""

    layout: Layout
    owner: Array  # int32[nodes + 1]: each node's train
    first_come: Array  # int32[trains]
    typical_wait: Array
    typical_cost: Array  # float32[]: of such a wait

    price_dtype = jnp.float32

    @property
    def trains(self) -> int:
        return len(self.layout.roots)

    def decode(self, genome: Array) -> tuple[Ways, Timed]:
        ways = self.layout.place(genome[: self.trains], genome[self.trains :])
        return ways, self.layout.shift_left(ways)

    def price_alone(self, genome: Array) -> Array:
        ways, timed = self.decode(genome)
        return jnp.where(ways.lengths.min() > 0, timed.price, jnp.inf)

    def plain(self, order: Array) -> Array:
        return jnp.pad(order, [(0, 0)] * (order.ndim - 1) + [(0, len(self.owner))])

    def sample(self, streams: Streams) -> Array:
        nodes = jnp.arange(len(self.owner))
        order, luck = jnp.argsort(streams.bits(jnp.arange(self.trains)).T, axis=1), streams.fork(0).below(nodes, 256).T
        genes = jnp.where(luck == 0, self.typical_wait << DISLIKE_BITS, luck % 2) * (
            self.layout.nodes[:, 1] > self.layout.nodes[:, 3] + self.typical_wait
        )
        return jnp.concatenate([order, genes], axis=1, dtype=jnp.int32)

    def construct(self, streams: Streams) -> Array:
        return self.plain(jnp.broadcast_to(self.first_come, (len(streams.lanes), self.trains)))

    def heat(self) -> Array:
        return self.typical_cost

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        order, genes, reorders = genome[: self.trains], genome[self.trains :], stream.below(0, 2) > 0
        gene = stream.below(2, 2 * self.typical_wait << DISLIKE_BITS) * stream.below(3, 2)
        genes = jnp.where(~reorders & (jnp.arange(len(genes)) == stream.below(1, len(genes))), gene, genes)
        return jnp.concatenate(
            [jnp.where(reorders, take(order, orders.random_move(stream.fork(0), self.trains)), order), genes]
        )

    def _rework(self, stream: Streams, genome: Array, ways: Ways, timed: Timed) -> Array:
        """Change something near one wait: of the train that waits, or of the one that it waits for."""
        order, genes, depth = genome[: self.trains], genome[self.trains :], self.layout.depth
        move, events, ranks = stream.one_of(0, _MOVES), jnp.arange(self.trains * depth), jnp.arange(self.trains)
        real = (jnp.arange(depth) < ways.lengths[:, None]).ravel()
        waits = (timed.events[:-1, 1] > 0) & (stream.below(1, 8) > 0)
        wait = jnp.argmax((stream.fork(0).bits(events) >> 8).astype(jnp.int32) + (real * (1 + waits) << 24))
        _, lost, cause = at(timed.events, wait)
        cause = jnp.where(lost > 0, cause, wait)

        anchor = jnp.where(stream.below(2, 4) < jnp.where(move["hold"], 3, 2), cause, wait)
        first = anchor // depth * depth
        spread = (stream.uniform(3) ** 2 * 14).astype(jnp.int32) * jnp.where(stream.below(4, 4) > 0, -1, 1)
        near = jnp.clip(anchor + spread, first + 1, first + jnp.maximum(at(ways.lengths, anchor // depth) - 1, 1))
        number, start, _ = at(ways.steps, near)
        gene, nodes = at(genes, number), jnp.arange(len(genes))
        held = (
            start
            - self.layout.node(number).earliest
            + (stream.uniform(5) ** 2 * 4 * self.typical_wait).astype(jnp.int32)
        )
        gene = jnp.where(move["hold"], (held << DISLIKE_BITS) + gene % _LEVELS, gene)
        gene = jnp.where(
            move["dislike"], gene - gene % _LEVELS + (gene + 1 + stream.below(6, _LEVELS - 1)) % _LEVELS, gene
        )
        forgotten = (move["forget some"] & (jnp.abs(nodes - number) < 12)) | move["forget all"]
        genes = jnp.where(
            forgotten & (self.owner == at(self.owner, number)), 0, jnp.where(nodes == number, gene, genes)
        )

        # A train without a way goes further to the front.
        stuck = jnp.argmax((ways.lengths == 0) * stream.fork(1).uniform(ranks))
        is_stuck = at(ways.lengths, stuck) == 0
        low, high = jnp.minimum(wait, cause) // depth, jnp.maximum(wait, cause) // depth
        low, high = jnp.where(is_stuck, stream.below(7, stuck + 1), low), jnp.where(is_stuck, stuck, high)
        overtaken = orders.rotate(ranks, low, high, jnp.where(stream.below(8, 2), 1, high - low))
        source = jnp.where(move["reorder"], orders.random_move(stream.fork(2), self.trains), ranks)
        return jnp.concatenate([take(order, jnp.where(move["overtake"], overtaken, source)), genes])

    def walk_alone(self, stream: Streams, chain: Walk, temperature: Array, steps: Array, progress: Array) -> Walk:
        """Until every train has a way, fewer trains without one is all that counts."""

        def step(number: Array, state: tuple) -> tuple:
            (chain, decoded), draws = state, stream.fork(number)

            def rework(change: Array, genome: Array) -> Array:
                return unfused(Dispatching._rework, self, draws.fork(change), genome, *decoded)

            genome = lax.fori_loop(0, jnp.where(number == 0, 0, 1 + (draws.below(1, 3) == 0)), rework, chain.genome)
            ways, timed = self.decode(genome)
            stuck, was_stuck = jnp.sum(ways.lengths == 0), jnp.sum(decoded[0].lengths == 0)
            price = jnp.where(stuck == 0, timed.price, jnp.inf)
            luck = draws.exponential(0)
            accepted = (number == 0) | jnp.where(
                was_stuck > 0, 4 * (stuck - was_stuck) <= luck, price - chain.price <= temperature * luck
            )
            genome, price, decoded = choose(accepted, (genome, price, (ways, timed)), (*chain[:2], decoded))
            return chain.moved_to(genome, price), decoded

        # The first step changes nothing: it decodes the chain's genome.
        blank = jnp.zeros((self.trains * self.layout.depth + 1, 3), jnp.int32)
        nothing = Ways(blank, jnp.zeros(self.trains, jnp.int32)), Timed(blank, jnp.float32(0))
        return lax.fori_loop(0, steps + 1, step, (chain, nothing))[0]


class TrainOrder(SequenceModel, BranchingModel):
    """The order alone, for the methods that search permutations."""

    whole: Dispatching

    price_dtype = jnp.float32

    @property
    def length(self) -> int:
        return self.whole.trains

    def price_alone(self, genome: Array) -> Array:
        return self.whole.price_alone(self.whole.plain(genome))
