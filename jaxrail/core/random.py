"""Draws random numbers that depend on a member's index alone, never on its chunk or device."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.pytree import PyTree
from jaxrail.core.settings import standard_random_bits

T = TypeVar("T")
_GOLDEN = np.uint32(0x9E3779B9)
_EXPONENTIAL = -np.log((np.arange(4096) + 0.5) / 4096).astype(np.float32)
_SHUFFLED = np.random.RandomState(0).permutation(-np.log((np.arange(2**14) + 0.5) / 2**14)).astype(np.float32)
_GUMBEL = -np.log(_EXPONENTIAL)


def mix(word: Array) -> Array:
    """Scrambles bits with MurmurHash3's finaliser. Threefry at every draw would cost more than decoding does."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def seed_key(seed: ArrayLike) -> Array:
    """Returns JAX's default key for a seed, also in a program that has chosen another default."""
    return jax.random.key(seed, impl="threefry2x32")


class CounterRng(PyTree):
    """A counter-based generator for each member of a population, or for one member.

    A draw is a hash of the member's key, the seed and a counter, as in Salmon et al., "Parallel random numbers:
    as easy as 1, 2, 3" (2011). The same counter gives the same draw, so give each draw a counter of its own.

    Attributes:
        keys: uint32[members], or uint32[] for one member.
        seed: uint32[], which all members share.

    Examples:
        >>> rng = jaxrail.CounterRng.from_key(jax.random.key(0), 7)
        >>> bool(rng.uniform(0) == rng.uniform(0)), bool(rng.uniform(0) == rng.uniform(1))
        (True, False)
        >>> rng.below(jnp.arange(5), 10).shape
        (5,)
    """

    keys: Array
    seed: Array

    @classmethod
    def from_key(cls, key: Array, indices: ArrayLike) -> Self:
        """Returns the generators of the members with these indices, for a JAX key."""
        with standard_random_bits():
            offset, seed = jax.random.bits(key, (2,), jnp.uint32)
        return cls(keys=mix(jnp.asarray(indices).astype(jnp.uint32) + offset), seed=seed)

    def _seed_of(self, counter: ArrayLike) -> Array:
        return mix(self.seed + jnp.asarray(counter).astype(jnp.uint32) * _GOLDEN)

    def fold_in(self, counter: ArrayLike) -> Self:
        """Returns an independent generator for the same members."""
        return self.replace(seed=~self._seed_of(counter))

    def split(self, ways: int) -> Self:
        """Returns `ways` new members in place of each one."""
        offsets = jnp.arange(ways, dtype=jnp.uint32) * _GOLDEN
        return self.replace(keys=mix(self.keys[..., None] + offsets).reshape(-1))

    def bits(self, counter: ArrayLike) -> Array:
        """Draws random bits as uint32[*counter.shape, *keys.shape]. The other draws have this shape too."""
        seeds = self._seed_of(counter)
        return mix(self.keys ^ seeds.reshape(seeds.shape + (1,) * self.keys.ndim))

    def uniform(self, counter: ArrayLike) -> Array:
        """Floats strictly between 0 and 1."""
        return ((self.bits(counter) >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2**-23)

    def below(self, counter: ArrayLike, bound: ArrayLike) -> Array:
        """Integers in [0, bound)."""
        scaled = self.uniform(counter) * jnp.asarray(bound).astype(jnp.float32)
        return jnp.minimum(scaled.astype(jnp.int32), jnp.asarray(bound, jnp.int32) - 1)

    def one_of(self, counter: ArrayLike, weights: Mapping[str, int]) -> dict[str, Array]:
        """Draws one of the names, and returns for each whether it is the one drawn."""
        ends = np.cumsum(list(weights.values()))
        point = self.below(counter, ends[-1])
        return {name: (end - weight <= point) & (point < end) for (name, weight), end in zip(weights.items(), ends)}

    def exponential(self, counter: ArrayLike) -> Array:
        """Draws from the exponential distribution with mean 1."""
        return -jnp.log(self.uniform(counter))

    def coarse_exponential(self, counter: ArrayLike) -> Array:
        """Draws exponentials from a table of quantiles. That suits loops in which a logarithm would cost most."""
        return jnp.asarray(_EXPONENTIAL).at[self.bits(counter) >> 20].get(mode="promise_in_bounds")

    def exponentials(self, counter: ArrayLike, count: int) -> Array:
        """Draws exponentials for one member, as a run from a fixed shuffle of quantiles.

        That is one draw, however long.
        """
        table = jnp.asarray(np.resize(_SHUFFLED, len(_SHUFFLED) + count))
        return jax.lax.dynamic_slice_in_dim(table, (self.bits(counter) >> 18).astype(jnp.int32), count)

    def gumbel(self, counter: ArrayLike) -> Array:
        """Draws Gumbel noise from a table of quantiles.

        Two logarithms for each would double the cost of a block move.
        """
        return jnp.asarray(_GUMBEL).at[self.bits(counter) >> 20].get(mode="promise_in_bounds")


def for_members(function: Callable[..., T], rngs: CounterRng, *members: Any) -> T:
    """Maps `function(rng, *member)` over the first axis."""
    return jax.vmap(lambda key, *rest: function(rngs.replace(keys=key), *rest))(rngs.keys, *members)
