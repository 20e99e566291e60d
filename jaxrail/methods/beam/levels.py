"""Builds the levels of a beam over sequences, in which a child is its parent with one more symbol."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.errors import require
from jaxrail.core.random import mix
from jaxrail.encodings.trees import BeamModel
from jaxrail.methods.beam import counters
from jaxrail.methods.beam.passes import FORBIDDEN, Expansion, Steps, through_levels
from jaxrail.parallel.shards import Shards
from jaxrail.xla.calls import first_axis_last, unfused
from jaxrail.xla.indexing import take

# A node puts forward its best child from each of so many groups of symbols. That is almost its best few children, and
# needs no sort.
_GROUPS = 8


class _Members(NamedTuple):
    """Partial sequences, on the first axis."""

    nodes: Any  # the model's
    left: Array  # uint32[members, words]: the symbols' `counters`
    bonus: Array  # float32[members]: the sum over the symbols so far
    set_hash: Array  # uint32[members]: of those symbols, in any order
    suffix_hash: Array  # uint32[members]: of the last ones, in their order


def root_of(model: BeamModel) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), model.root())


def child_of(model: BeamModel, node: Any, symbol: Array) -> Any:
    return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), model.extend(node, symbol), node)


def require_tree(model: BeamModel) -> None:
    """Says what is wrong with a user's three functions, before the scan would."""
    name = type(model).__name__
    number = jax.ShapeDtypeStruct((), jnp.int32)
    root = jax.eval_shape(root_of, model)
    scores = jax.eval_shape(lambda model, *arguments: model.score_children(*arguments), model, root, number)
    wrong = f"{name}.score_children must return one score for each of the {model.symbols} symbols"
    require(np.shape(scores) == (model.symbols,), f"{wrong}, not an array of shape {np.shape(scores)}")
    child = jax.eval_shape(lambda model, *arguments: model.extend(*arguments), model, root, number)
    before, after = (jax.tree.map(lambda leaf: (list(leaf.shape), leaf.dtype.kind), node) for node in (root, child))
    require(before == after, f"{name}.extend must return the shapes and kinds of root(), {before}, not {after}")
    require(model.suffix >= 1, f"{name}.suffix must be 1 or more, not {model.suffix}")


def _hashes_with(model: BeamModel, set_hash: Array, suffix_hash: Array, symbols: Array) -> tuple[Array, Array]:
    """Returns the hashes after a symbol is added.

    A symbol is shifted out of the suffix's hash after `model.suffix` further ones.
    """
    code = mix(symbols.astype(jnp.uint32) + np.uint32(1))
    return set_hash + code, (suffix_hash << np.uint32(-(-32 // model.suffix))) + code


def _extended(model: BeamModel, bonus: Array, parents: _Members, symbols: Array) -> _Members:
    nodes = jax.vmap(child_of, (None, 0, 0))(model, parents.nodes, symbols)
    left = counters.without(model, parents.left, symbols)
    hashes = _hashes_with(model, parents.set_hash, parents.suffix_hash, symbols)
    return _Members(nodes, left, parents.bonus + take(bonus, symbols), *hashes)


def _scores(model: BeamModel, bonus: Array, level: Array, members: _Members) -> Array:
    """Returns the children's scores as float32[rows, groups, members], infinite for a symbol that is used up.

    The members are on the last axis.
    """
    scores = jax.vmap(model.score_children, (-1, None), -1)(members.nodes, level).astype(jnp.float32)
    scores = scores - members.bonus - bonus[:, None]
    # Added, not chosen: LLVM would move the scoring into a branch, which made it 40% slower.
    used_up = jnp.where(counters.is_left(model, members.left), 0, jnp.inf)
    scores = jnp.where(jnp.abs(scores) < FORBIDDEN, scores, FORBIDDEN) + used_up
    groups = model.symbols if model.symbols <= 2 * _GROUPS else _GROUPS
    return jnp.pad(scores, ((0, -model.symbols % groups), (0, 0)), constant_values=jnp.inf).reshape(
        -1, groups, scores.shape[1]
    )


def _candidates(model: BeamModel, bonus: Array, level: Array, members: _Members) -> tuple[Array, Array, Array]:
    """Returns the score, the symbol and the hash of the best child in each group, each as [members, groups]."""
    scores = unfused(_scores, model, bonus, level, jax.tree.map(first_axis_last, members))
    best = scores.min(axis=0)
    symbols = jnp.arange(scores[..., 0].size).reshape(*scores.shape[:2], 1)
    symbols = jnp.where(scores == best, symbols, symbols.size).min(axis=0)
    set_hash, suffix_hash = _hashes_with(model, members.set_hash, members.suffix_hash, symbols)
    return best.T, symbols.astype(model.storage).T, (set_hash ^ mix(suffix_hash)).T


def run_pass(model: BeamModel, shards: Shards, bonus: Array) -> Steps:
    """Runs one pass. A symbol's `bonus` is taken off the score of every node that has it."""

    def expand(level: Array) -> Expansion:
        return Expansion(partial(_candidates, model, bonus, level), partial(_extended, model, bonus))

    root = _Members(root_of(model), counters.full(model), jnp.float32(0), jnp.uint32(0), jnp.uint32(0))
    return through_levels(shards, root, model.length, expand)
