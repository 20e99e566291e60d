"""The local search on a single-track line lifts a block of trains, and costs every gap for it at once.

The *head* of a gap is when the trains before it leave each segment. Its *tail* is the same for the trains after it, on
the reversed line. The makespan is the largest sum of a head and a tail (Taillard, EJOR 47(1), 1990).
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.errors import require
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import FAILED
from jaxrail.encodings import orders
from jaxrail.encodings.local_search import Candidate, Context
from jaxrail.problems.common.branching import MetropolisSearch
from jaxrail.problems.multitrack.model import TrainOrder
from jaxrail.xla.indexing import at, put, take
from jaxrail.xla.loops import apply_if

_LONGEST_BLOCK = 10


class Ends(NamedTuple):
    head: list[Array]  # for each segment, int32[gaps]
    tail: list[Array]  # the same, on the reversed line


class _State(NamedTuple):
    current: Candidate
    ends: Ends  # of the order. They are kept, so that a move takes one pass over the trains and not two


def _follow(ahead: Sequence[Array], travel: Sequence[Array]) -> list[Array]:
    """Returns when a train leaves each single track, behind one that left them at `ahead`."""
    time = ahead[0]
    leaves = []
    for segment, duration in enumerate(travel):
        time = time + duration
        if segment + 1 < len(travel):
            time = jnp.maximum(time, ahead[segment + 1])
        leaves.append(time)
    return leaves


def _extended(times: Array, order: Array, ends: Ends, low: Array, high: Array, skipped: Array) -> Ends:
    """Returns new heads after gap `low`, and new tails before gap `high`.

    At those gaps `skipped` trains are left out.
    """

    def onwards(place: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
        head = _follow(state[0], list(at(times, at(order, place + skipped))))
        return head, [put(row, place + 1, time) for row, time in zip(state[1], head)]

    def backwards(done: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
        tail = _follow(state[0], list(at(times, at(order, high - 1 - done)))[::-1])
        return tail, [put(row, high - 1 - done, time) for row, time in zip(state[1], tail)]

    head = lax.fori_loop(low, len(order) - skipped, onwards, ([at(row, low) for row in ends.head], ends.head))[1]
    return Ends(head, lax.fori_loop(0, high, backwards, ([at(row, high) for row in ends.tail], ends.tail))[1])


def ends_of(times: Array, order: Array) -> Ends:
    trains, segments = times.shape
    zero = jnp.int32(0)
    rows = [jnp.zeros(trains + _LONGEST_BLOCK + 1, jnp.int32)] * segments
    return _extended(times, order, Ends(rows, rows), zero, jnp.int32(trains), zero)


def _makespans(times: Array, order: Array, first: Array, count: Array, ends: Ends) -> Array:
    """Returns the makespan with a block in each gap.

    The heads before the block and the tails after it stay as they are.
    """
    trains = len(order)
    closed_up = [lax.dynamic_slice_in_dim(row, count, trains + 1) for row in ends.tail]
    ends = _extended(times, order, Ends([row[: trains + 1] for row in ends.head], closed_up), first, first, count)
    heads = [row[:trains] for row in ends.head]
    leaves = lax.fori_loop(0, count, lambda n, ahead: _follow(ahead, list(at(times, at(order, first + n)))), heads)
    return functools.reduce(jnp.maximum, [leave + tail[:trains] for leave, tail in zip(leaves, ends.tail[::-1])])


def insertion_costs(times: Array, order: Array, first: Array, count: Array, ends: Ends) -> Array:
    """Returns the makespan with the block `order[first:first + count]` moved to start at each place."""
    makespans = _makespans(times, order, first, count, ends)
    return jnp.where(jnp.arange(len(order)) <= len(order) - count, makespans, FAILED)


def _boltzmann_gap(rng: CounterRng, costs: Array, current: Array, temperature: Array) -> Array:
    return jnp.argmin((costs - current).astype(jnp.float32) - temperature * rng.gumbel(jnp.arange(len(costs))))


def _with_block_at(order: Array, first: Array, count: Array, gap: Array) -> Array:
    low = jnp.minimum(first, gap)
    high = jnp.maximum(first, gap) + count - 1
    return take(order, orders.rotate(jnp.arange(len(order)), low, high, jnp.where(gap <= first, count, gap - first)))


class BlockSearch(MetropolisSearch):
    model: TrainOrder

    @property
    def evaluations_per_step(self) -> int:
        return self.tries * self.model.length

    def init(self, rng: CounterRng, start: Candidate, context: Context) -> _State:
        require(self.model.single_track, "this method was made for a line with one track in each segment")
        return _State(start, ends_of(self.model.times, start.genome))

    def attempt(self, rng: CounterRng, state: _State, context: Context) -> tuple[Array, _State]:
        """Lifts a random block, and puts it into a gap drawn from the Boltzmann distribution."""
        order, cost = state.current
        times = self.model.times
        count = 1 + (rng.uniform(-1) ** 2 * min(_LONGEST_BLOCK, len(order) // 2)).astype(jnp.int32)
        first = rng.below(-2, len(order) - count + 1)
        costs = insertion_costs(times, order, first, count, state.ends)
        gap = _boltzmann_gap(rng, costs, cost, context.cooling.temperature)

        def move(state: _State) -> _State:
            moved = _with_block_at(order, first, count, gap)
            low = jnp.minimum(first, gap)
            high = jnp.maximum(first, gap) + count
            ends = _extended(times, moved, state.ends, low, high, jnp.int32(0))
            return _State(Candidate(moved, at(costs, gap)), ends)

        return gap != first, apply_if(gap != first, move, state)
