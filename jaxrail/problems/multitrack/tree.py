"""Builds an order of trains one train at a time, for the beam.

Its score is the time that the tracks have wasted, idle or blocked.
"""

import functools
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.problems.multitrack.decode import MOST_UNROLLED, enter_segment, run, run_unrolled
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at

# Tuned on Taillard's first instances of each class, and on random lines with up to four tracks.
_QUICK_TRAIN = 0.55  # its times, as a share of the mean quickest ones
_MEAN_CREDIT = 0.2  # the share of a train's credit that goes by its mean time in a segment; the rest, by its quickest
_LAST_LEVELS = 0.2  # for each segment
_NARROW_FIRST = 3  # a segment weighs as its tracks to the power of minus this: narrow ones hold up the line


class Node(NamedTuple):
    free: Array  # int32[all tracks]: when each is free
    credit: Array  # float32[]: the sum over its trains


def _sum(terms: Any) -> Array:
    """Sums in one fixed order, so that a float sum does not depend on the chunk."""
    return functools.reduce(jnp.add, terms)


class TrainTree(PyTree):
    """A node's score is the mean time at which the tracks can next be used, less a credit for each of its trains."""

    times: Array  # int32[trains, all tracks]
    tracks: tuple[int, ...] = static()

    def _by_segment(self, tracks: Any) -> list[Any]:
        return [tracks[first:end] for first, end in pairwise(np.cumsum((0, *self.tracks)))]

    def quickest(self) -> Array:
        """Returns int32[trains, segments]: the time on the quickest track."""
        return jnp.stack([times.min(axis=0) for times in self._by_segment(self.times.T)], axis=1)

    def _weighted_mean(self, segments: list[Array]) -> Array:
        """Returns a mean over the tracks, from a sum for each segment. Equal weights share one multiplication."""
        total = sum(count**-_NARROW_FIRST for count in self.tracks)
        sums = {count: [each for each, own in zip(segments, self.tracks) if own == count] for count in self.tracks}
        return _sum([_sum(each) * (count**-_NARROW_FIRST / total / count) for count, each in sums.items()])

    def _credits(self) -> Array:
        """Returns float32[trains]: by how much a train raises that mean if it wastes no time."""
        segments = self._by_segment(self.times.T.astype(jnp.float32))
        typical = [
            (1 - _MEAN_CREDIT) * times.min(axis=0) + _MEAN_CREDIT * _sum(times) / len(times) for times in segments
        ]
        return self._weighted_mean(typical)

    def _quick_train(self) -> Array:
        return (_QUICK_TRAIN / len(self.times) * self.quickest().sum(axis=0)).astype(jnp.int32)

    def root(self) -> Node:
        return Node(jnp.zeros(sum(self.tracks), jnp.int32), jnp.float32(0))

    def free_after_each(self, free: Array) -> list[Array]:
        """Returns for each track, as int32[trains], when it is free if that train goes next."""
        travel = self.times.T
        if len(free) > MOST_UNROLLED:
            return list(run(self.tracks, jnp.broadcast_to(free[:, None], travel.shape), travel)[0])
        return run_unrolled(self.tracks, list(free), travel, enter_segment)[0]

    def score_children(self, node: Node, level: Array) -> Array:
        free = self._by_segment(self.free_after_each(node.free))
        # A track that is free before even a quick train could reach it has wasted that time already.
        reached = jnp.int32(0)
        sums = []
        for tracks, travel in zip(free, unfused(TrainTree._quick_train, self)):
            usable = [jnp.maximum(time, reached) for time in tracks]
            reached = functools.reduce(jnp.minimum, usable) + travel
            sums.append(_sum([time.astype(jnp.float32) for time in usable]))
        # Over the last levels the score turns from the mean to the latest time, which is the cost.
        mean = self._weighted_mean(sums)
        latest = functools.reduce(jnp.maximum, free[-1]).astype(jnp.float32)
        turned = jnp.maximum(1 - (len(self.times) - 1 - level) / (_LAST_LEVELS * len(self.tracks)), 0)
        return mean + turned * (latest - mean) - node.credit - unfused(TrainTree._credits, self)

    def extend(self, node: Node, child: Array) -> Node:
        credit = at(unfused(TrainTree._credits, self), child)
        free = list(node.free) if len(node.free) <= MOST_UNROLLED else node.free
        return Node(jnp.asarray(run(self.tracks, free, at(self.times, child))[0]), node.credit + credit)
