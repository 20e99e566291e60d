"""An annealed chain, and the rule by which it moves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.ranking import succeeded
from jaxrail.xla.indexing import choose


class Candidate(NamedTuple):
    genome: Array  # int32[*genome]
    cost: Array  # []: scaled

    def or_cheaper(self, other: "Candidate") -> "Candidate":
        return choose(other.cost < self.cost, other, self)


class ChainState(NamedTuple):
    """Where a chain stands, and the best that it has passed. A batch of chains has one more axis in front."""

    current: Candidate
    best: Candidate

    def moved_to(self, candidate: Candidate) -> "ChainState":
        return ChainState(candidate, self.best.or_cheaper(candidate))

    def moved_if(self, accepted: Array, candidate: Candidate) -> "ChainState":
        return self.moved_to(choose(accepted, candidate, self.current))


class Cooling(NamedTuple):
    """What one generation asks of its chains."""

    temperature: Array  # float32[], in scaled cost
    progress: Array  # float32[]: from 0 to 1 over the cooling
    is_repeat: ArrayLike = False  # bool[]: whether another cooling of this run came before


def accepts(cost: Array, current: Array, temperature: ArrayLike, exponential: Array) -> Array:
    """The Metropolis rule. A chain that has no schedule yet takes any step."""
    rise = (cost - current).astype(jnp.float32)
    return ~succeeded(current) | (succeeded(cost) & (rise <= temperature * exponential))
