"""Complete enumeration: each member turns its rank into a sequence, on the device."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.errors import require
from jaxrail.core.hints import native
from jaxrail.core.model import SequenceModel
from jaxrail.core.pytree import PyTree
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Method

MOST_SEQUENCES = 2_000_000_000


class Cursor(PyTree):
    rank: Array  # int32[]: of the next generation's first sequence


def unrank(counts: Array, total: Array, ranks: Array, places_left: Array) -> Array:
    """int32[places, members]: the sequences with these ranks in lexical order."""

    def fill(carry: tuple[Array, Array, Array], places: Array) -> tuple[tuple[Array, Array, Array], Array]:
        left, total, rank = carry
        # total * left / places sequences go on with each symbol; the product alone would overflow.
        sizes = lax.div(total, places) * left + lax.div(lax.rem(total, places) * left, places)
        before = jnp.cumsum(sizes, axis=0) - sizes
        chosen = (before <= rank) & (rank < before + sizes)
        symbol, total, passed = (jnp.sum(chosen * x, axis=0, dtype=jnp.int32) for x in (symbols, sizes, before))
        return (left - chosen, total, rank - passed), symbol

    symbols = jnp.arange(len(counts))[:, None]
    return lax.scan(fill, (jnp.tile(counts[:, None], len(ranks)), jnp.full_like(ranks, total), ranks), places_left)[1]


class Enumeration(Method):
    """Prices every sequence once, a population at a time."""

    model: SequenceModel
    total: Any  # int32[]: how many sequences there are

    @classmethod
    def bound_to(cls, model: Any, population: int, **parameters: Any) -> Self:
        total = math.factorial(model.length) // math.prod(map(math.factorial, model.multiset.tolist()))
        power = math.log10(total)
        count = f"{total:,}" if power < 60 else f"about {10 ** (power % 1):.2f}e{int(power)}"
        require(total <= MOST_SEQUENCES, f"there are {count} sequences; enumerate takes at most {MOST_SEQUENCES:,}")
        return cls(model=model, population=population, total=np.int32(total))

    def begin(self, key: Array, shards: Shards) -> Cursor:
        return Cursor(rank=jnp.int32(0))

    def draw(self, prepared: Cursor, streams: Streams, indices: Array) -> Array:
        ranks = jnp.minimum(prepared.rank + indices, self.total - 1)
        return native(unrank, self.model.multiset, self.total, ranks, jnp.arange(self.model.length, 0, -1)).T

    def learn(self, key: Array, state: Cursor, genomes: Array, prices: Array, shards: Shards) -> Cursor:
        return Cursor(rank=jnp.minimum(state.rank + self.population, self.total))

    def finished(self, state: Cursor) -> Array:
        return state.rank >= self.total

    def priced_in(self, generations: Any) -> Any:
        return np.minimum(generations * self.population, np.int64(self.total))
