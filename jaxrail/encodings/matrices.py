"""Genomes that are binary matrices, whose decoder counts faults and does not avoid them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model

NO_COIN = -1


class Judgement(NamedTuple):
    cost: Array  # float32[members]: as if the faults were none
    faults: Array  # int32[members]
    repaired: Array  # int32[members, rows, columns + 1]: the genomes with the decisions that the decoder really took

    @property
    def strict_cost(self) -> Array:
        return jnp.where(self.faults == 0, self.cost, jnp.inf)


class MatrixModel(Model):
    """A genome is a matrix of bits with one more column: the seed of each row's coin, or NO_COIN.

    The coin settles what the bits leave open. It is part of the genome, so that a genome has one cost.
    """

    mutable: Array  # bool[rows, columns]

    cost_dtype = jnp.float32

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.mutable.shape[0], self.mutable.shape[1] + 1

    def judge(self, genomes: Array) -> Judgement:
        raise NotImplementedError

    def sample(self, rngs: CounterRng) -> Array:
        rows, columns = self.mutable.shape
        words = jnp.moveaxis(rngs.bits(jnp.arange(rows * (columns + 1)).reshape(rows, -1)), -1, 0) >> 1
        bits = jnp.where(self.mutable, words[..., :-1] >> 30, 1)
        return jnp.concatenate([bits, words[..., -1:]], axis=-1).astype(jnp.int32)
