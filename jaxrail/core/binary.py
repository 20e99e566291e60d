"""Genomes that are binary matrices, whose decoder counts faults and does not avoid them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.model import Model
from jaxrail.core.streams import Streams

NO_COIN = -1


class Judgement(NamedTuple):
    price: Array  # as if the faults were none
    faults: Array
    repaired: Array  # the genome with the decisions that the decoder really took

    @property
    def strict_price(self) -> Array:
        return jnp.where(self.faults == 0, self.price, jnp.inf)


class MatrixModel(Model):
    """A genome is a matrix of bits with one more column: the seed of each row's coin, or NO_COIN.

    The coin settles what the bits leave open. It is part of the genome, so that a genome has one price.
    """

    mutable: Array  # bool[rows, columns]

    price_dtype = jnp.float32

    def judge(self, genomes: Array) -> Judgement:
        raise NotImplementedError

    def sample(self, streams: Streams) -> Array:
        rows, columns = self.mutable.shape
        words = jnp.moveaxis(streams.bits(jnp.arange(rows * (columns + 1)).reshape(rows, -1)), -1, 0) >> 1
        bits = jnp.where(self.mutable, words[..., :-1] >> 30, 1)
        return jnp.concatenate([bits, words[..., -1:]], axis=-1).astype(jnp.int32)
