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
from jaxrail.xla.indexing import at, take
from jaxrail.xla.loops import counted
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


def move_block(times: Array, rng: CounterRng, current: Candidate, temperature: Array) -> tuple[Candidate, Array]:
    """Lift a random block, and drop it in a gap drawn from the Boltzmann distribution. Also says whether it moved."""
    trains = len(times)
    place = jnp.arange(trains)
    count = 1 + (rng.uniform(-1) ** 2 * min(_LONGEST_BLOCK, trains // 2)).astype(jnp.int32)
    first = rng.below(-2, trains - count + 1)
    costs = insertion_costs(times, current.genome, first, count)
    gap = jnp.argmin((costs - current.cost).astype(jnp.float32) - temperature * rng.gumbel(place)).astype(jnp.int32)
    low, high = jnp.minimum(first, gap), jnp.maximum(first, gap) + count - 1
    source = orders.rotate(place, low, high, jnp.where(gap <= first, count, gap - first))
    return Candidate(take(current.genome, source), at(costs, gap)), gap != first


def _move_blocks(shared: tuple[Array, Array, Array], rng: CounterRng, chain: ChainState) -> ChainState:
    times, temperature, steps = shared

    def step(number: Array, chain: ChainState) -> ChainState:
        return chain.moved_to(move_block(times, rng.fold_in(number), chain.current, temperature)[0])

    return counted(steps, step, chain, block=GuidedTrainOrder.steps_in_block)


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
