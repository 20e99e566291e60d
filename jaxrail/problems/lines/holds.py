"""Adds the minutes that a train stands at a stop beyond its dwell, though its way may be free.

The thesis' genes have none, so they cannot describe most real timetables. Where a search must stay as good as a given
one, each gene ends with a byte for each stop. They are never sampled: they come from the start, and from moves.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrail.encodings.switched import FLAGS
from jaxrail.xla.indexing import at

LONGEST = 255


def first_column(most_stops: int) -> int:
    return FLAGS + -(-most_stops // 32)


def columns(most_stops: int) -> int:
    return -(-most_stops // 4)


def are_in(gene: Array, most_stops: int) -> bool:
    return gene.shape[-1] > first_column(most_stops)


def at_stop(gene: Array, most_stops: int, stop: Array) -> Array:
    return (at(gene, first_column(most_stops) + (stop >> 2)) >> (8 * (stop & 3))) & LONGEST


def unpacked(gene: Array, most_stops: int) -> Array:
    """Returns int32[4 * columns]"""
    return ((gene[first_column(most_stops) :, None] >> (8 * jnp.arange(4))) & LONGEST).ravel()


def packed(minutes: Any) -> Array:
    a, b, c, d = jnp.clip(minutes, 0, LONGEST).reshape(-1, 4).T
    return a | b << 8 | c << 16 | d << 24
