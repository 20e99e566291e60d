"""Runs one pass of a beam: a `lax.scan` over the levels that scores all children, drops duplicates and keeps the best.

Each device extends and scores its own part of the beam. All devices then select from all candidates, in the same way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.errors import require
from jaxrail.methods.beam.selection import best_candidates, is_duplicate
from jaxrail.parallel.shards import Shards
from jaxrail.xla.indexing import take

CPU_CHUNK = 256  # nodes: the scores of their children stay in the cache
MOST_NODES = 2**24  # the hash table of their candidates must be indexed in 32 bits
FORBIDDEN = np.float32(1e37)  # for a score that is not finite: every sequence must be completed


class Steps(NamedTuple):
    """How each member of a level came about. A whole pass has the levels on one more axis in front."""

    parent: Array  # int32[width]: a member of the level before
    symbol: Array  # [width]


class Expansion(NamedTuple):
    """What a level does with a batch of nodes."""

    candidates: Callable[[Any], tuple[Array, Array, Array]]  # [nodes, children]: their scores, symbols and hashes
    children: Callable[[Any, Array], Any]  # of these parents, by these symbols


def require_width(width: int) -> None:
    require(width <= MOST_NODES, f"a beam's width must be at most {MOST_NODES}, not {width}")


def _select(shards: Shards, count: Array, candidates: tuple[Array, Array, Array]) -> tuple[Steps, Array]:
    """Selects the next level from the candidates of the first `count` members.

    Returns it, and its number of members.
    """
    scores, symbols, hashes = map(shards.gather, candidates)
    width, groups = scores.shape
    scores = jnp.where(jnp.arange(width)[:, None] < count, scores, jnp.inf).ravel()
    # A forbidden child must not fill a spare place: its own children would look as good as any.
    scores = jnp.where((scores == FORBIDDEN) & (scores.min() < FORBIDDEN), jnp.inf, scores)
    chosen, count = best_candidates(jnp.where(is_duplicate(scores, hashes.ravel()), jnp.inf, scores), width)
    return Steps(chosen // groups, take(symbols.ravel(), chosen)), count


def through_levels(shards: Shards, root: Any, levels: int, expand: Callable[[Array], Expansion]) -> Steps:
    """Runs the beam through all levels. The width is `shards.population`."""

    def one_level(beam: tuple[Any, Array], level: Array) -> tuple[tuple[Any, Array], Steps]:
        members, count = beam
        expansion = expand(level)
        steps, count = _select(shards, count, shards.map(lambda _, chunk: expansion.candidates(chunk), members))
        own = Steps(*map(shards.own, steps))
        parents = jax.tree.map(lambda field: take(shards.gather(field), own.parent), members)
        return (expansion.children(parents, own.symbol.astype(jnp.int32)), count), steps

    members = jax.tree.map(lambda field: jnp.broadcast_to(field, (shards.local, *field.shape)), root)
    return lax.scan(one_level, (members, jnp.int32(1)), jnp.arange(levels))[1]


def sequences(steps: Steps, members: Array) -> Array:
    """Returns int32[members, length]: the whole sequences of these members of the last level."""

    def back(members: Array, level: Steps) -> tuple[Array, Array]:
        return take(level.parent, members), take(level.symbol, members)

    return lax.scan(back, members, steps, reverse=True)[1].T.astype(jnp.int32)
