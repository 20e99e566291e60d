"""Random numbers that depend on a member's index alone, never on its chunk or device."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.pytree import PyTree

_GOLDEN = np.uint32(0x9E3779B9)
_EXPONENTIAL = -np.log((np.arange(4096) + 0.5) / 4096).astype(np.float32)
_SHUFFLED = np.random.RandomState(0).permutation(-np.log((np.arange(2**14) + 0.5) / 2**14)).astype(np.float32)
_GUMBEL = -np.log(_EXPONENTIAL)


def _mix(word: Array) -> Array:
    """MurmurHash3's finaliser. Threefry at every draw would cost more than decoding does."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


class Streams(PyTree):
    """One counter-based stream for each member. The same counter gives the same draw."""

    lanes: Array  # uint32[members], or a scalar for one member
    salt: Array  # uint32[]

    @classmethod
    def of(cls, key: Array, indices: ArrayLike) -> Self:
        offset, salt = jax.random.bits(key, (2,), jnp.uint32)
        return cls(lanes=_mix(jnp.asarray(indices).astype(jnp.uint32) + offset), salt=salt)

    def _salted(self, counter: ArrayLike) -> Array:
        return _mix(self.salt + jnp.asarray(counter).astype(jnp.uint32) * _GOLDEN)

    def fork(self, counter: ArrayLike) -> Self:
        return self.replace(salt=~self._salted(counter))

    def split(self, ways: int) -> Self:
        """`ways` new members in place of each one."""
        offsets = jnp.arange(ways, dtype=jnp.uint32) * _GOLDEN
        return self.replace(lanes=_mix(self.lanes[..., None] + offsets).reshape(-1))

    def bits(self, counter: ArrayLike) -> Array:
        """uint32[*counter.shape, *lanes.shape]"""
        salted = self._salted(counter)
        return _mix(self.lanes ^ salted.reshape(salted.shape + (1,) * self.lanes.ndim))

    def uniform(self, counter: ArrayLike) -> Array:
        """Floats strictly between 0 and 1."""
        return ((self.bits(counter) >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2**-23)

    def below(self, counter: ArrayLike, bound: ArrayLike) -> Array:
        """Integers in [0, bound)."""
        scaled = self.uniform(counter) * jnp.asarray(bound).astype(jnp.float32)
        return jnp.minimum(scaled.astype(jnp.int32), jnp.asarray(bound, jnp.int32) - 1)

    def one_of(self, counter: ArrayLike, weights: Mapping[str, int]) -> dict[str, Array]:
        """For each name, whether it is the one drawn."""
        ends = np.cumsum(list(weights.values()))
        point = self.below(counter, ends[-1])
        return {name: (end - weight <= point) & (point < end) for (name, weight), end in zip(weights.items(), ends)}

    def exponential(self, counter: ArrayLike) -> Array:
        return -jnp.log(self.uniform(counter))

    def coarse_exponential(self, counter: ArrayLike) -> Array:
        """From a table of quantiles, for loops in which a logarithm would be the dearest step."""
        return jnp.asarray(_EXPONENTIAL).at[self.bits(counter) >> 20].get(mode="promise_in_bounds")

    def exponentials(self, counter: ArrayLike, count: int) -> Array:
        """For one member: a run from a fixed shuffle of quantiles, which costs one draw however long it is."""
        table = jnp.asarray(np.resize(_SHUFFLED, len(_SHUFFLED) + count))
        return jax.lax.dynamic_slice_in_dim(table, (self.bits(counter) >> 18).astype(jnp.int32), count)

    def gumbel(self, counter: ArrayLike) -> Array:
        """From a table of quantiles: two logarithms for each would double the cost of a block move."""
        return jnp.asarray(_GUMBEL).at[self.bits(counter) >> 20].get(mode="promise_in_bounds")
