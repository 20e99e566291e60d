"""Enumerates all sequences: each member turns its rank into a sequence, on the device."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.errors import require
from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.methods.base import Method
from jaxrail.xla.calls import native

MOST_SEQUENCES = 2_000_000_000


class Cursor(PyTree):
    rank: Array  # int32[]: of the next generation's first sequence


class _Suffix(NamedTuple):
    """The places that are still to fill."""

    left: Array  # int32[symbols, members]
    total: Array  # int32[members]: the ways to fill them
    rank: Array  # int32[members]: of the wanted way


def unrank(counts: Array, total: Array, ranks: Array, places_left: Array) -> Array:
    """Returns int32[places, members]: the sequences with these ranks in lexical order."""

    def fill(rest: _Suffix, places: Array) -> tuple[_Suffix, Array]:
        left, total, rank = rest
        # total * left / places sequences go on with each symbol; the product alone would overflow.
        sizes = lax.div(total, places) * left + lax.div(lax.rem(total, places) * left, places)
        before = jnp.cumsum(sizes, axis=0) - sizes
        chosen = (before <= rank) & (rank < before + sizes)
        symbol, total, passed = (jnp.where(chosen, x, 0).sum(axis=0, dtype=jnp.int32) for x in (symbols, sizes, before))
        return _Suffix(left - chosen, total, rank - passed), symbol

    symbols = jnp.arange(len(counts))[:, None]
    whole = _Suffix(jnp.tile(counts[:, None], len(ranks)), jnp.full_like(ranks, total), ranks)
    return lax.scan(fill, whole, places_left)[1]


class Enumeration(Method):
    """Evaluates every sequence once, a population at a time."""

    model: SequenceModel
    total: Any = 0  # int32[]: how many sequences there are

    def fitted(self) -> Self:
        model = self.model
        total = math.factorial(model.length) // math.prod(map(math.factorial, model.multiset.tolist()))
        power = math.log10(total)
        count = f"{total:,}" if power < 60 else f"about {10 ** (power % 1):.2f}e{int(power)}"
        require(total <= MOST_SEQUENCES, f"there are {count} sequences; enumerate takes at most {MOST_SEQUENCES:,}")
        return self.replace(total=np.int32(total))

    def _init(self, key: Array) -> Cursor:
        return Cursor(rank=jnp.int32(0))

    def _ask(self, prepared: Cursor, rngs: CounterRng, indices: Array) -> Array:
        ranks = jnp.minimum(prepared.rank + indices, self.total - 1)
        return native(unrank, self.model.multiset, self.total, ranks, jnp.arange(self.model.length, 0, -1)).T

    def _tell(self, key: Array, state: Cursor, genomes: Array, costs: Array) -> Cursor:
        return Cursor(rank=jnp.minimum(state.rank + self.population, self.total))

    def finished(self, state: Cursor) -> Array:
        return state.rank >= self.total

    def evaluations_in(self, generations: Any) -> Any:
        return np.minimum(generations * self.population, np.int64(self.total))
