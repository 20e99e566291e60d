"""Gives an order of the trains what chains need: a profile-fitting start, and the size of a typical move."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.trees import BeamModel
from jaxrail.problems.multitrack.decode import MOST_UNROLLED, run
from jaxrail.problems.multitrack.tree import Node, TrainTree
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import take
from jaxrail.xla.loops import scan


class _Partial(NamedTuple):
    """An order under construction."""

    free: Array  # int32[all tracks]: when each is free
    waiting: Array  # bool[trains]


class TrainOrder(BeamModel):
    """A genome is a permutation of the trains. Inside the scan the population is on the last axis."""

    times: Array  # int32[trains, all tracks]
    tracks: tuple[int, ...] = static()

    tries = 128
    suits_kernels = True

    @property
    def length(self) -> int:
        return self.times.shape[0]

    def empty_line(self, batch: tuple[int, ...]) -> Any:
        """Returns when each track is free at first: separate arrays if they are few, which XLA updates fastest."""
        free = jnp.zeros((sum(self.tracks), *batch), jnp.int32)
        return list(free) if len(free) <= MOST_UNROLLED else free

    def simulate(self, order: Array) -> tuple[Array, tuple[Array, Array]]:
        """Runs the trains.

        `order` is [trains] or [trains, population]. Returns the makespan, and each train's tracks and times.
        """

        def send(free: Any, train: Array) -> tuple[Any, tuple[Array, Array]]:
            free, taken, times = run(self.tracks, free, take(self.times, train).T)
            return free, (taken, times)

        free, runs = scan(send, self.empty_line(order.shape[1:]), order, gpu_unroll=2)
        return jnp.asarray(free[-self.tracks[-1] :]).max(axis=0), runs

    def scaled_cost(self, genome: Array) -> Array:
        return self.simulate(genome)[0]

    def scaled_costs(self, genomes: Array) -> Array:
        return native(TrainOrder.scaled_cost, self, genomes.T)

    @property
    def single_track(self) -> bool:
        """Whether heads and tails are exact, and the line short enough to unroll them."""
        return max(self.tracks) == 1 and len(self.tracks) <= MOST_UNROLLED

    def temperature_unit(self) -> Array:
        return self.tree.quickest().sum().astype(jnp.float32) / (self.length * len(self.tracks))

    def construct(self, rngs: CounterRng) -> Array:
        """Builds an order by profile fitting.

        It always appends the train that leaves the tracks least idle and blocked.
        """
        work = self.tree.quickest().sum(axis=1)

        def append(partial: _Partial, forced: Array) -> tuple[_Partial, Array]:
            free, waiting = partial
            before = jnp.broadcast_to(free[:, None], self.times.T.shape)
            after = jnp.asarray(
                run(self.tracks, list(before) if len(free) <= MOST_UNROLLED else before, self.times.T)[0]
            )
            waste = (after - before).astype(jnp.float32).sum(axis=0) - work
            train = jnp.where(forced < 0, jnp.argmin(jnp.where(waiting, waste, jnp.inf)), forced)
            return _Partial(after[:, train], waiting.at[train].set(False)), train

        def build(first: Array) -> Array:
            empty = _Partial(jnp.zeros(self.times.shape[1], jnp.int32), jnp.ones(self.length, bool))
            return lax.scan(append, empty, jnp.full(self.length, -1).at[0].set(first))[1].astype(jnp.int32)

        # Chains differ in their first train, one of the quickest quarter.
        return jax.vmap(build)(jnp.argsort(work)[rngs.below(0, max(self.length // 4, 1))])

    @property
    def tree(self) -> TrainTree:
        return TrainTree(times=self.times, tracks=self.tracks)

    def root(self) -> Node:
        return self.tree.root()

    def score_children(self, node: Node, level: Array) -> Array:
        return self.tree.score_children(node, level)

    def extend(self, node: Node, child: Array) -> Node:
        return self.tree.extend(node, child)
