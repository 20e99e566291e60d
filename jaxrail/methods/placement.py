"""Samples sequences from a matrix of place-by-symbol probabilities, and counts what was placed.

Each place draws among the symbols that are left, in proportion to its row. Weights are integers, so all
the samplers here give the same sequence from the same generator.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.parallel.shards import Shards
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import FEW, assign, running, select, take, unrolled
from jaxrail.xla.loops import scan
from jaxrail.xla.platforms import by_platform

_TABLE_PAYS_FROM = 128  # population
_MOST_TABLED = 1500  # symbols; their table takes 275 MiB
_FUSED_SYMBOLS = 8  # on a GPU
_FUSED_PLACES = 5  # on a GPU


class RouletteTable(NamedTuple):
    weights: Array  # int32[places, symbols]
    byte_mass: Array | None  # int32[places, bytes, 256]: total weight of each subset of eight symbols


def integer_weights(probabilities: Array) -> Array:
    """Returns whole weights of at least 1 each, so that what is left can always be drawn."""
    return (probabilities * 2**29).astype(jnp.int32) + 1


def build_table(model: SequenceModel, matrix: Array, population: int) -> RouletteTable:
    weights = integer_weights(matrix)
    if model.counts is not None or model.symbols > _MOST_TABLED or population < _TABLE_PAYS_FROM:
        return RouletteTable(weights, None)
    eights = jnp.pad(weights, ((0, 0), (0, -model.symbols % 8))).reshape(model.length, -1, 8, 1)
    subsets = np.arange(256, dtype=np.int32)
    return RouletteTable(weights, sum(eights[:, :, bit] * (subsets >> bit & 1) for bit in range(8)))  # type: ignore[arg-type]


def sample_sequences(model: SequenceModel, table: RouletteTable, rngs: CounterRng) -> Array:
    """Samples a sequence for each member, as int32[members, places]."""

    def on_cpu() -> Array:
        if table.byte_mass is not None:
            return native(_sample_bytes, table.byte_mass, rngs)
        return native(_sample_few if model.symbols <= FEW else _sample_many, table.weights, model.multiset, rngs)

    on_gpu = _sample_few if model.symbols <= _FUSED_SYMBOLS else _sample_batched
    return by_platform(cpu=on_cpu, default=lambda: on_gpu(table.weights, model.multiset, rngs)).T


def _spin_wheel(rngs: CounterRng, place: Array, masses: Sequence[Array]) -> tuple[Array, Array]:
    """Returns the slot that a random point of the total mass falls in, and how far into it."""
    ends = list(accumulate(masses))
    point = rngs.below(place, ends[-1])
    slot = jnp.zeros_like(point)
    passed = jnp.zeros_like(point)
    for end in ends[:-1]:
        slot = slot + (point >= end)
        passed = jnp.where(point >= end, end, passed)
    return slot, point - passed


def _sample_few(weights: Array, counts: Array, rngs: CounterRng) -> Array:
    def fill(left: list[Array], step: tuple[Array, Array]) -> tuple[list[Array], Array]:
        place, row = step
        symbol, _ = _spin_wheel(rngs, place, [jnp.where(n > 0, weight, 0) for n, weight in zip(left, row)])
        return [n - (symbol == s) for s, n in enumerate(left)], symbol

    left = [jnp.full(rngs.keys.shape, count) for count in counts]
    return scan(fill, left, (jnp.arange(len(weights)), weights), gpu_unroll=_FUSED_PLACES)[1]


def _sample_batched(weights: Array, counts: Array, rngs: CounterRng) -> Array:
    """Samples by counting the symbols whose running sum a random point has passed."""

    def fill(left: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        place, row = step
        ends = jnp.where(left > 0, row, 0).cumsum(axis=1)
        symbol = jnp.sum(ends <= rngs.below(place, ends[:, -1])[:, None], axis=1)
        return left - (jnp.arange(len(counts)) == symbol[:, None]), symbol

    return lax.scan(fill, jnp.tile(counts, (len(rngs.keys), 1)), (jnp.arange(len(weights)), weights))[1]


def _first_above(ends: Array, point: Array) -> Array:
    """Finds for each member, by bisection, the first row whose end is above its point."""

    def halve(passed: Array, step: Array) -> tuple[Array, None]:
        probe = jnp.minimum(passed + step, len(ends))
        return jnp.where(select(probe - 1, ends) <= point, probe, passed), None

    return lax.scan(halve, jnp.zeros_like(point), 1 << jnp.arange(len(ends).bit_length())[::-1])[0]


def _sample_many(weights: Array, counts: Array, rngs: CounterRng) -> Array:
    def fill(left: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        place, row = step
        ends = running(jnp.add, jnp.where(left > 0, row[:, None], 0))
        symbol = _first_above(ends, rngs.below(place, ends[-1]))
        return left - (jnp.arange(len(left))[:, None] == symbol), symbol

    left = jnp.tile(counts[:, None], (1, len(rngs.keys)))
    return lax.scan(fill, left, (jnp.arange(len(weights)), weights))[1]


def _byte_of(rngs: CounterRng, place: Array, table: Array, free: Any) -> tuple[Array, Array]:
    """Returns the byte in which a random point of the free symbols' mass falls, and how far into it."""
    if isinstance(free, list):
        return _spin_wheel(rngs, place, [take(table, 256 * number + byte) for number, byte in enumerate(free)])

    def weigh(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (total + take(*row),) * 2

    total, ends = lax.scan(weigh, jnp.zeros(free.shape[1], jnp.int32), (table.reshape(-1, 256), free))
    point = rngs.below(place, total)
    slot = _first_above(ends, point)
    return slot, point - select(slot, ends) + take(table, 256 * slot + select(slot, free))


def _sample_bytes(byte_mass: Array, rngs: CounterRng) -> Array:
    """Samples with the free symbols kept as bits: one look-up weighs eight of them, and three more find the one."""
    symbols = len(byte_mass)

    def fill(free: Any, step: tuple[Array, Array]) -> tuple[Any, Array]:
        place, table = step
        slot, point = _byte_of(rngs, place, table, free)
        byte = select(slot, free)
        bit = jnp.zeros_like(slot)
        for half in (4, 2, 1):
            lower = take(table, 256 * slot + (byte & ((1 << (bit + half)) - 1)))
            bit = jnp.where(point >= lower, bit + half, bit)
        return assign(slot, free, byte ^ (1 << bit)), 8 * slot + bit

    full = np.packbits(np.ones(symbols, bool), bitorder="little").astype(np.int32)
    free = unrolled(jnp.repeat(full[:, None], len(rngs.keys), axis=1))
    return lax.scan(fill, free, (jnp.arange(symbols), byte_mass.reshape(symbols, -1)))[1]


def count_placements(model: SequenceModel, genomes: Array, chosen: Array, shards: Shards) -> Array:
    """Returns int32[places, symbols]: how many of the chosen genomes have the symbol in the place."""

    def add(counts: Array, rows: Array, weights: Array) -> Array:
        cells = rows + model.symbols * jnp.arange(model.length)
        return counts.at[cells].add(weights[:, None], mode="promise_in_bounds", wrap_negative_indices=False)

    zeros = jnp.zeros(model.length * model.symbols, jnp.int32)
    return shards.tally(add, zeros, genomes, chosen.astype(jnp.int32)).reshape(model.length, model.symbols)
