"""What `anneal` knows about multitrack: a profile-fitting start, and block moves evaluated all at once."""

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import FAILED
from jaxrail.encodings import orders
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.problems.multitrack.decode import MOST_UNROLLED, TrainOrder
from jaxrail.xla.calls import draw_one_by_one, unfused
from jaxrail.xla.indexing import at, put, take
from jaxrail.xla.loops import counted, rarely
from jaxrail.xla.platforms import by_platform

_LONGEST_BLOCK = 10
_UNROLLED = 4  # trains, on a GPU


class _Ends(NamedTuple):
    head: list[Array]  # int32[] for each segment
    tail: list[Array]  # the same, on the reversed line


class _Partial(NamedTuple):
    """An order under construction."""

    free: Array  # int32[all tracks]: when each is
    waiting: Array  # bool[trains]


def _follow(ahead: Sequence[Array], travel: Sequence[Array]) -> list[Array]:
    """When a train leaves each single track, behind one that left them at `ahead`."""
    time, leaves = ahead[0], []
    for segment, duration in enumerate(travel):
        time = time + duration
        if segment + 1 < len(travel):
            time = unfused(jnp.maximum, time, ahead[segment + 1])
        leaves.append(time)
    return leaves


def _follow_at_once(ahead: Array, travel: Array) -> Array:
    """`_follow` with the segments on the last axis: the latest of all the places where the train could be held up."""
    passed, segment = travel.cumsum(axis=-1), jnp.arange(travel.shape[-1])
    held = jnp.concatenate([ahead[..., 1:], ahead[..., :1]], axis=-1) - jnp.where(segment == segment[-1], 0, passed)
    binds = (segment <= segment[:, None]) | (segment == segment[-1])
    return passed + jnp.where(binds, held[..., None, :], 0).max(axis=-1)


def _makespans(times: Array, rest: Array, block: Array, count: Array) -> Array:
    trains, segments = times.shape

    def extend(ends: _Ends, place: Array) -> tuple[_Ends, _Ends]:
        early, late = at(times, at(rest, place)), at(times, at(rest, trains - 1 - place))
        tail = [jnp.where(place < count, 0, time) for time in _follow(ends.tail, list(late)[::-1])]
        return _Ends(_follow(ends.head, list(early)), tail), _Ends(ends.head, tail)

    zeros = [jnp.int32(0)] * segments
    _, ends = lax.scan(extend, _Ends(zeros, zeros), jnp.arange(trains))
    leaves = lax.fori_loop(0, count, lambda n, ahead: _follow(ahead, list(at(times, at(block, n)))), ends.head)
    return functools.reduce(jnp.maximum, [leave + tail[::-1] for leave, tail in zip(leaves, ends.tail[::-1])])


def _makespans_at_once(times: Array, rest: Array, block: Array, count: Array) -> Array:
    """The same for a GPU, which takes heads, tails and all segments in one step."""
    in_rest = jnp.arange(len(rest)) < len(rest) - count
    travel = jnp.stack([times[rest], jnp.where(in_rest[:, None], times[rest], 0)[::-1, ::-1]], axis=1)
    ends = lax.scan(
        lambda ends, travel: (_follow_at_once(ends, travel),) * 2, jnp.zeros_like(travel[0]), travel, unroll=_UNROLLED
    )[1]
    leaves = jnp.concatenate([jnp.zeros_like(times[:1]), ends[:-1, 0]])
    for number, train in enumerate(block):
        leaves = jnp.where(number < count, _follow_at_once(leaves, times[train]), leaves)
    return (leaves + ends[::-1, 1, ::-1]).max(axis=1)


def insertion_costs(times: Array, order: Array, first: Array, count: Array) -> Array:
    """The makespan with the block `order[first:first + count]` moved to start at each place.

    Heads (when the trains before a gap leave each segment) and tails (the same for the trains after it, on
    the reversed line) take one pass; then the block is run into all gaps together.
    """
    place, last = jnp.arange(len(order)), len(order) - 1
    rest = take(order, jnp.minimum(jnp.where(place < first, place, place + count), last))
    block = take(order, jnp.minimum(first + jnp.arange(_LONGEST_BLOCK), last))
    makespans = by_platform(times, rest, block, count, cpu=_makespans, default=_makespans_at_once)
    return jnp.where(place <= len(order) - count, makespans, FAILED)


def _any_block(rng: CounterRng, trains: int) -> tuple[Array, Array]:
    count = 1 + (rng.uniform(-1) ** 2 * min(_LONGEST_BLOCK, trains // 2)).astype(jnp.int32)
    return rng.below(-2, trains - count + 1), count


def _any_gap(rng: CounterRng, costs: Array, current: Array, temperature: Array) -> Array:
    return jnp.argmin((costs - current).astype(jnp.float32) - temperature * rng.gumbel(jnp.arange(len(costs))))


def _with_block_at(order: Array, first: Array, count: Array, gap: Array) -> Array:
    low, high = jnp.minimum(first, gap), jnp.maximum(first, gap) + count - 1
    return take(order, orders.rotate(jnp.arange(len(order)), low, high, jnp.where(gap <= first, count, gap - first)))


def move_block(times: Array, rng: CounterRng, current: Candidate, temperature: Array) -> tuple[Candidate, Array]:
    """Lift a random block, and drop it in a gap drawn from the Boltzmann distribution. Also says whether it moved."""
    first, count = _any_block(rng, len(times))
    costs = insertion_costs(times, current.genome, first, count)
    gap = _any_gap(rng, costs, current.cost, temperature)
    return Candidate(_with_block_at(current.genome, first, count, gap), at(costs, gap)), gap != first


class _Kept(NamedTuple):
    """A chain with its order's own heads and tails: for each segment, int32[trains + longest block + 1]."""

    chain: ChainState
    ends: _Ends


def _extended(times: Array, order: Array, ends: _Ends, low: Array, high: Array, skipped: Array) -> _Ends:
    """New heads after gap `low`, and new tails before gap `high`, with `skipped` trains left out at those gaps."""

    def onwards(place: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
        head = _follow(state[0], list(at(times, at(order, place + skipped))))
        return head, [put(row, place + 1, time) for row, time in zip(state[1], head)]

    def backwards(done: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
        tail = _follow(state[0], list(at(times, at(order, high - 1 - done)))[::-1])
        return tail, [put(row, high - 1 - done, time) for row, time in zip(state[1], tail)]

    head = lax.fori_loop(low, len(order) - skipped, onwards, ([at(row, low) for row in ends.head], ends.head))[1]
    return _Ends(head, lax.fori_loop(0, high, backwards, ([at(row, high) for row in ends.tail], ends.tail))[1])


def _move_blocks_in_turn(
    times: Array, temperature: Array, steps: Array, rng: CounterRng, chain: ChainState
) -> ChainState:
    """The same moves for a CPU. The heads before a block and the tails after it are the order's own, which seldom
    changes; so they are kept, and a move costs one pass over the trains in place of two."""
    trains, segments = times.shape
    size, none = trains + _LONGEST_BLOCK + 1, jnp.int32(0)

    def step(number: Array, kept: _Kept) -> _Kept:
        (order, cost), own = kept.chain.current, rng.fold_in(number)
        first, count = _any_block(own, trains)
        closed_up = [lax.dynamic_slice_in_dim(row, count, trains + 1) for row in kept.ends.tail]
        ends = _extended(
            times, order, _Ends([row[: trains + 1] for row in kept.ends.head], closed_up), first, first, count
        )
        heads = [row[:trains] for row in ends.head]
        leaves = lax.fori_loop(0, count, lambda n, ahead: _follow(ahead, list(at(times, at(order, first + n)))), heads)
        costs = functools.reduce(jnp.maximum, [leave + tail[:trains] for leave, tail in zip(leaves, ends.tail[::-1])])
        costs = jnp.where(jnp.arange(trains) <= trains - count, costs, FAILED)
        gap = unfused(_any_gap, own, costs, cost, temperature)

        def move(kept: _Kept) -> _Kept:
            moved = unfused(_with_block_at, order, first, count, gap)
            ends = _extended(times, moved, kept.ends, jnp.minimum(first, gap), jnp.maximum(first, gap) + count, none)
            return _Kept(kept.chain.moved_to(Candidate(moved, at(costs, gap))), ends)

        return rarely(gap != first, move, kept)

    zeros = [jnp.zeros(size, jnp.int32)] * segments
    ends = _extended(times, chain.current.genome, _Ends(zeros, zeros), none, jnp.int32(trains), none)
    return lax.fori_loop(0, steps, step, _Kept(chain, ends)).chain


def _move_blocks(shared: tuple[Array, Array, Array], rng: CounterRng, chain: ChainState) -> ChainState:
    times, temperature, steps = shared

    def step(number: Array, chain: ChainState) -> ChainState:
        return chain.moved_to(move_block(times, rng.fold_in(number), chain.current, temperature)[0])

    return by_platform(
        cpu=lambda: _move_blocks_in_turn(*shared, rng, chain),
        default=lambda: counted(steps, step, chain, block=GuidedTrainOrder.steps_in_block),
    )


class GuidedTrainOrder(TrainOrder):
    tries = 128

    @property
    def single_track(self) -> bool:
        """Whether heads and tails are exact, and the line short enough to unroll them."""
        return max(self.tracks) == 1 and len(self.tracks) <= MOST_UNROLLED

    def _quickest(self) -> Array:
        firsts = np.cumsum((0, *self.tracks))
        return jnp.stack([self.times[:, a:b].min(axis=1) for a, b in pairwise(firsts)], axis=1)

    def temperature_unit(self) -> Array:
        return self._quickest().sum().astype(jnp.float32) / (self.length * len(self.tracks))

    def construct(self, rngs: CounterRng) -> Array:
        """Profile fitting: always append the train that leaves the tracks least idle and blocked."""
        work = self._quickest().sum(axis=1)

        def append(partial: _Partial, forced: Array) -> tuple[_Partial, Array]:
            free, waiting = partial
            before = jnp.broadcast_to(free[:, None], self.times.T.shape)
            after = jnp.asarray(self.run(list(before) if len(free) <= MOST_UNROLLED else before, self.times.T)[0])
            waste = (after - before).astype(jnp.float32).sum(axis=0) - work
            train = jnp.where(forced < 0, jnp.argmin(jnp.where(waiting, waste, jnp.inf)), forced)
            return _Partial(after[:, train], waiting.at[train].set(False)), train

        def build(first: Array) -> Array:
            empty = _Partial(jnp.zeros(self.times.shape[1], jnp.int32), jnp.ones(self.length, bool))
            return lax.scan(append, empty, jnp.full(self.length, -1).at[0].set(first))[1].astype(jnp.int32)

        # Chains differ in their first train, one of the quickest quarter.
        return jax.vmap(build)(jnp.argsort(work)[rngs.below(0, max(self.length // 4, 1))])

    @property
    def evaluations_per_step(self) -> int:
        return self.length if self.single_track else self.tries

    def anneal(self, rngs: CounterRng, chains: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        if not self.single_track:
            return super().anneal(rngs, chains, cooling, steps)
        return draw_one_by_one(_move_blocks, (self.times, cooling.temperature, steps), rngs, chains)
