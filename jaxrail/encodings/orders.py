"""Defines the moves on a sequence. Each gives, for every place, the place that its new element comes from."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng, mix


def two_places(rng: CounterRng, length: int) -> tuple[Array, Array]:
    """Returns two different places, the earlier first (the same place if there is only one)."""
    one = rng.below(0, length)
    other = (one + 1 + rng.below(1, max(length - 1, 1))) % length
    return jnp.minimum(one, other), jnp.maximum(one, other)


def swap(place: Array, first: Array, last: Array) -> Array:
    return jnp.where(place == first, last, jnp.where(place == last, first, place))


def rotate(place: Array, first: Array, last: Array, count: Array | int = 1) -> Array:
    """Moves the final `count` elements of `first..last` to its front."""
    source = jnp.where(place < first + count, place + last + 1 - first - count, place - count)
    return jnp.where((place >= first) & (place <= last), source, place)


def reverse(place: Array, first: Array, last: Array) -> Array:
    return jnp.where((place >= first) & (place <= last), first + last - place, place)


def random_move(rng: CounterRng, length: int) -> Array:
    """Returns a swap, a reversal, or the move of an element or a block in either direction."""
    place = jnp.arange(length)
    first, last = two_places(rng, length)
    kind = rng.below(2, 6)
    span = jnp.maximum(last - first, 1)
    count = jnp.where(kind == 0, 1, jnp.where(kind == 1, span, 1 + rng.below(3, span)))
    other = jnp.where(kind == 3, reverse(place, first, last), swap(place, first, last))
    return jnp.where(kind < 3, rotate(place, first, last, count), other)


def has_each(order: Array, counts: Array) -> Array:
    """Says whether each symbol `s` is in the order `counts[s]` times, and nothing else is.

    Counting would take longer than some decoders do, so sums of hashes are compared. One wrong symbol always shows.
    Several hide each other about once in four billion times.
    """
    hashes = mix(jnp.arange(1, len(counts) + 1, dtype=jnp.uint32))
    return jnp.sum(mix(order.astype(jnp.uint32) + 1)) == jnp.sum(hashes * counts.astype(jnp.uint32))
