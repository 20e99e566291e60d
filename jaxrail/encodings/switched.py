"""Defines the genomes whose genes can be switched off."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# Columns of a genome
USED = 0
CHOICE = 1
FLAGS = 2


class Assessment(NamedTuple):
    cost: Array  # float32[]
    fitted: Array  # bool[genes]: which of the genes in use the decoder could honour


def unpack(words: Array) -> Array:
    """Unpacks [..., words] to [..., 32 * words] bits."""
    return ((words[..., None] >> jnp.arange(32)) & 1).reshape(*words.shape[:-1], -1)


def pack(bits: Array) -> Array:
    return jnp.sum(bits.reshape(*bits.shape[:-1], -1, 32) << jnp.arange(32), axis=-1, dtype=jnp.int32)


def assemble(used: Array, choice: Array, flags: Array) -> Array:
    return jnp.concatenate([used[..., None], choice[..., None], flags], axis=-1, dtype=jnp.int32)
