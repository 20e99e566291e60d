"""Makes a method of the beam: a generation is one pass, and a bonus for each symbol is learned between passes."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.settings import standard_random_bits
from jaxrail.encodings.trees import BeamModel
from jaxrail.methods.base import Method
from jaxrail.methods.beam import levels, passes
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import at

_SLOWING = 0.3


class Bonuses(PyTree):
    learned: Array  # float32[symbols], in scaled cost
    bonus: Array  # float32[symbols]: the same with noise, for the next pass
    passes: Array  # int32[]: that were learned from


def _rises(model: BeamModel, sequence: Array) -> Array:
    """Returns float32[length]: by how much each symbol of a sequence raised the score, less the mean.

    The first has 0.
    """

    def add(before: tuple[Any, Array], step: tuple[Array, Array]) -> tuple[tuple[Any, Array], Array]:
        parent, last = before
        level, symbol = step
        node = levels.child_of(model, parent, last)
        # Both are scored as at this level, since a score may change its meaning from level to level.
        rise = at(model.score_children(node, level), symbol) - at(model.score_children(parent, level), last)
        return (node, symbol), rise.astype(jnp.float32)

    rises = lax.scan(add, (levels.root_of(model), sequence[0]), (jnp.arange(1, model.length), sequence[1:]))[1]
    is_finite = jnp.isfinite(rises)
    return jnp.pad(jnp.where(is_finite, rises - rises.mean(where=is_finite), 0), (1, 0))


class Beam(Method):
    """Builds sequences level by level. Of the children of its `population` nodes, as many go on: the best ones.

    A beam spends the easy symbols first, and is left with the awkward ones. So a node's score is reduced by a bonus b
    for each symbol that it has. After pass t, with r[j] the mean rise in score that symbol j caused in the best
    sequence,

        b[j] += rate / (1 + 0.3 * t) * (r[j] - mean(r) - b[j])

    The first pass has no bonus, and is the same for every seed.

    References:
        Ow and Morton, Filtered beam search in scheduling, International Journal of Production Research 26(1), 1988.

    Examples:
        >>> jaxrail.solve("wang-2", "beam", population=256).cost
        70
    """

    model: BeamModel
    rate: float = parameter(0.3, "how far the first pass moves the bonuses", high=1)
    noise: float = parameter(0.03, "on the bonuses of each pass, in standard deviations of the rises in score")

    def fitted(self) -> Self:
        levels.require_tree(self.model)
        passes.require_width(self.population)
        return self

    def largest_chunk(self) -> int:
        return passes.CPU_CHUNK

    def _init(self, key: Array) -> Bonuses:
        zeros = jnp.zeros(self.model.symbols, jnp.float32)
        return Bonuses(learned=zeros, bonus=zeros, passes=jnp.int32(0))

    def prepare(self, state: Bonuses) -> passes.Steps:
        return levels.run_pass(self.model, self.shards, state.bonus)

    def _ask(self, prepared: passes.Steps, rngs: CounterRng, indices: Array) -> Array:
        return passes.sequences(prepared, jnp.minimum(indices, self.population - 1))

    def _learn(self, state: Bonuses, genome: Array) -> tuple[Bonuses, Array]:
        """Returns the bonuses without noise, and the standard deviation of the rises."""
        rises = _rises(self.model, genome)
        is_symbol = genome[:, None] == jnp.arange(self.model.symbols)
        target = jnp.where(is_symbol, rises[:, None], 0).sum(0) / jnp.maximum(self.model.multiset, 1)
        learned = state.learned + self.rate / (1 + _SLOWING * state.passes) * (target - state.learned)
        return Bonuses(learned=learned, bonus=learned, passes=state.passes + 1), rises.std()

    def _warm_start(self, state: Bonuses, genome: Array) -> Bonuses:
        return self._learn(state, genome)[0]

    def _tell(self, key: Array, state: Bonuses, genomes: Array, costs: Array) -> Bonuses:
        state, spread = self._learn(state, self.shards.best(genomes, costs)[0])
        with standard_random_bits():
            draws = jax.random.normal(key, state.learned.shape)
        return state.replace(bonus=state.learned + self.noise * spread * draws)
