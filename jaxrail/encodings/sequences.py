"""Defines the genomes that are orders."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.model import Model
from jaxrail.xla.indexing import take


class SequenceModel(Model):
    """A model whose genomes are the orders of `0 .. length - 1`, or of a multiset.

    A subclass defines `length` and `scaled_cost`. `anneal`, `eda`, `ce`, `gradient`, `enumerate` and `random` then
    serve it. For a multiset, which `eda` does not take, it also defines `symbols` and `counts`.

    Examples:
        >>> class OneTrack(jaxrail.SequenceModel):  # the sum of the times at which the trains leave
        ...     minutes: jax.Array  # int32[trains]
        ...
        ...     @property
        ...     def length(self):
        ...         return len(self.minutes)
        ...
        ...     def scaled_cost(self, order):
        ...         return self.minutes[order].cumsum().sum()
        >>> float(OneTrack(minutes=jnp.array([4, 1])).cost(jnp.array([1, 0])))
        6.0
    """

    @property
    def length(self) -> int:
        """The places in a genome."""
        raise NotImplementedError(f"{type(self).__name__} must define length")

    @property
    def symbols(self) -> int:
        """How many different values there are."""
        return self.length

    @property
    def counts(self) -> Array | None:
        """int32[symbols]: how often each occurs. None for a permutation."""
        return None

    @property
    def multiset(self) -> Array:
        return jnp.ones(self.symbols, jnp.int32) if self.counts is None else self.counts

    @property
    def storage(self) -> np.dtype:
        """The narrowest type that holds a symbol."""
        return np.min_scalar_type(self.symbols - 1)

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return (self.length,)

    def is_genome(self, genome: Array) -> Array:
        return orders.has_each(genome, self.multiset)

    def sample(self, rngs: CounterRng) -> Array:
        return self._sorted_by(rngs.bits(jnp.arange(self.length)).T)

    @property
    def dimension(self) -> int:
        return self.length

    def from_vector(self, x: Array) -> Array:
        return self._sorted_by(x)

    def _sorted_by(self, keys: Array) -> Array:
        """Returns the symbols in the order of their keys. A multiset has a key for each copy of a symbol."""
        shuffled = jnp.argsort(keys, axis=-1).astype(jnp.int32)
        if self.counts is None:
            return shuffled
        return jnp.sum(shuffled[..., None] >= jnp.cumsum(self.counts), axis=-1, dtype=jnp.int32)

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        return take(genome, orders.random_move(rng, self.length))
