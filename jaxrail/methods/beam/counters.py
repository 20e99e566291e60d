"""Counts how often each symbol may still be added to a partial sequence, packed into words."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.encodings.sequences import SequenceModel


def _bits(model: SequenceModel) -> int:
    return 1 if model.counts is None else 8 * np.min_scalar_type(model.length).itemsize


def _shifts(model: SequenceModel) -> np.ndarray:
    """Returns where each counter of a word begins."""
    return np.arange(0, 32, _bits(model), dtype=np.uint32)


def full(model: SequenceModel) -> Array:
    """Returns the counters of the empty sequence, as uint32[words]."""
    shifts = _shifts(model)
    counts = jnp.pad(jnp.asarray(model.multiset, jnp.uint32), (0, -model.symbols % len(shifts)))
    return (counts.reshape(-1, len(shifts)) << shifts).sum(axis=1)


def without(model: SequenceModel, words: Array, symbols: Array) -> Array:
    """Returns uint32[members, words]: each member's counters after its symbol is added."""
    word, place = jnp.divmod(symbols.astype(jnp.uint32)[:, None], np.uint32(32 // _bits(model)))
    return words - jnp.where(jnp.arange(words.shape[1]) == word, np.uint32(1) << place * np.uint32(_bits(model)), 0)


def is_left(model: SequenceModel, words: Array) -> Array:
    """Says which symbols are left, as bool[symbols, members], from uint32[words, members]."""
    masks = np.uint32(2 ** _bits(model) - 1) << _shifts(model)
    return (words[:, None] & masks[:, None] != 0).reshape(-1, words.shape[1])[: model.symbols]
