"""Genomes whose genes can be switched off."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model

USED, CHOICE, FLAGS = 0, 1, 2  # columns of a genome


class Assessment(NamedTuple):
    cost: Array  # float32[]
    fitted: Array  # bool[genes]: which of the genes in use the decoder could honour


def unpack(words: Array) -> Array:
    """[..., words] to [..., 32 * words] bits."""
    return ((words[..., None] >> jnp.arange(32)) & 1).reshape(*words.shape[:-1], -1)


def pack(bits: Array) -> Array:
    return jnp.sum(bits.reshape(*bits.shape[:-1], -1, 32) << jnp.arange(32), axis=-1, dtype=jnp.int32)


def assemble(used: Array, choice: Array, flags: Array) -> Array:
    return jnp.concatenate([used[..., None], choice[..., None], flags], axis=-1, dtype=jnp.int32)


class SwitchedModel(Model):
    """A genome has a row for each gene: whether it is in use, one of `choices`, and words of flag bits."""

    flags: Array  # int32[genes, words]: the bits that each gene has
    choices: int = static()

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.flags.shape[0], FLAGS + self.flags.shape[1]

    def assess(self, genomes: Array) -> Assessment:
        raise NotImplementedError

    def sample(self, rngs: CounterRng) -> Array:
        genes = jnp.arange(len(self.flags))
        words = rngs.fold_in(2).bits(jnp.arange(self.flags.size).reshape(self.flags.shape)).astype(jnp.int32)
        used, choice = rngs.fold_in(0).below(genes, 2), rngs.fold_in(1).below(genes, self.choices)
        return assemble(used.T, choice.T, jnp.moveaxis(words, -1, 0) & self.flags)
