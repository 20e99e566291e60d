"""Selects the candidates of a level that go on: the best of those that are no duplicates."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.xla.calls import native
from jaxrail.xla.indexing import at, put, take
from jaxrail.xla.platforms import by_platform

_KEY_BITS = 16
_NO_KEY = 2**_KEY_BITS - 1


def _winners_cpu(scores: Array, slots: Array, table: Array) -> Array:
    def enter(number: Array, table: Array) -> Array:
        slot = at(slots, number)
        holder = at(table, slot)
        return put(table, slot, jnp.where(at(scores, number) <= at(scores, holder), number, holder))

    # Backwards, so that the earlier candidate wins a tie.
    return lax.fori_loop(0, len(slots), lambda turn, table: enter(len(slots) - 1 - turn, table), table, unroll=4)


def _winners_gpu(scores: Array, slots: Array, table: Array) -> Array:
    def lowered(table: Array, values: Array) -> Array:
        return table.at[slots].min(values, mode="promise_in_bounds", wrap_negative_indices=False)

    is_best = scores[:-1] == take(lowered(jnp.full(len(table), jnp.inf), scores[:-1]), slots)
    return lowered(table, jnp.where(is_best, jnp.arange(len(slots)), len(slots)))


def is_duplicate(scores: Array, hashes: Array) -> Array:
    """Says whether a candidate with the same hash is better, or as good and earlier.

    Only the best candidate in each slot of a hash table is compared with, so a few duplicates are missed.
    """
    size = 2 << (len(scores) - 1).bit_length()
    slots = (hashes & np.uint32(size - 1)).astype(jnp.int32)
    # An empty slot names one more candidate, which every other beats.
    arguments = jnp.append(scores, jnp.inf), slots, jnp.full(size, len(scores), jnp.int32)
    winners = take(by_platform(*arguments, cpu=functools.partial(native, _winners_cpu), default=_winners_gpu), slots)
    return (winners != jnp.arange(len(scores))) & (take(hashes, winners) == hashes)


def _keys(scores: Array) -> Array:
    """Returns the leading bits of the distance from the best score.

    They sort as it does, and tell distances 0.4% apart.
    """
    bits = lax.bitcast_convert_type(scores - scores.min(), jnp.int32) >> (31 - _KEY_BITS)
    return jnp.where(scores < jnp.inf, bits, _NO_KEY)


def _threshold(keys: Array, count: Array) -> Array:
    """Returns the largest value that at most `count` keys lie below. Bisection is much quicker than a sort."""

    def settle_bit(threshold: Array, bit: Array) -> tuple[Array, None]:
        below = jnp.sum(keys < (threshold | bit))
        return jnp.where(below <= count, threshold | bit, threshold), None

    return lax.scan(settle_bit, jnp.int32(0), 1 << jnp.arange(_KEY_BITS)[::-1])[0]


def _list_cpu(keys: Array, threshold: Array, ties: Array, blank: Array) -> Array:
    def note(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        listed, count, ties = state
        is_tie = (at(keys, number) == threshold) & (ties > 0)
        return put(listed, count, number), count + ((at(keys, number) < threshold) | is_tie), ties - is_tie

    return lax.fori_loop(0, len(keys), note, (blank, jnp.int32(0), ties), unroll=4)[0]


def _list_gpu(keys: Array, threshold: Array, ties: Array, blank: Array) -> Array:
    is_kept = (keys < threshold) | ((keys == threshold) & (jnp.cumsum(keys == threshold) <= ties))
    places = jnp.where(is_kept, jnp.cumsum(is_kept) - 1, len(blank))
    return blank.at[places].set(jnp.arange(len(keys)), mode="drop")


def best_candidates(scores: Array, width: int) -> tuple[Array, Array]:
    """Returns int32[width]: the indices of the best finite scores, in order of index; and how many there are.

    If there are too few, the first one fills the other places.
    """
    keys = _keys(scores)
    threshold = native(_threshold, keys, jnp.int32(width))
    count = jnp.minimum(jnp.sum(keys < _NO_KEY), width)
    arguments = keys, threshold, count - jnp.sum(keys < threshold), jnp.zeros(width + 1, jnp.int32)
    listed = by_platform(*arguments, cpu=lambda *arguments: native(_list_cpu, *arguments), default=_list_gpu)
    return jnp.where(jnp.arange(width) < count, listed[:width], listed[0]), count
