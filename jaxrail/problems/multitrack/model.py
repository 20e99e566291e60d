"""An order of the trains, with what chains need: a profile-fitting start, and the size of a typical move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.multitrack.decode import MOST_UNROLLED
from jaxrail.problems.multitrack.tree import TrainTree


class _Partial(NamedTuple):
    """An order under construction."""

    free: Array  # int32[all tracks]: when each is free
    waiting: Array  # bool[trains]


class GuidedTrainOrder(TrainTree):
    tries = 128
    suits_kernels = True

    @property
    def single_track(self) -> bool:
        """Whether heads and tails are exact, and the line short enough to unroll them."""
        return max(self.tracks) == 1 and len(self.tracks) <= MOST_UNROLLED

    def temperature_unit(self) -> Array:
        return self.quickest().sum().astype(jnp.float32) / (self.length * len(self.tracks))

    def construct(self, rngs: CounterRng) -> Array:
        """Profile fitting: always append the train that leaves the tracks least idle and blocked."""
        work = self.quickest().sum(axis=1)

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
