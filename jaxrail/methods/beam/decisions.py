"""Runs a beam search over a fixed list of decisions."""

from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.beam import passes
from jaxrail.problems.dispatch.meets.tree import Meets


class Passes(PyTree):
    passes: Array  # int32[]


def _candidates(model: Meets, decision: Any, nodes: Any) -> tuple[Array, Array, Array]:
    scores, hashes = jax.vmap(model.score_children, (None, 0))(decision, nodes)
    children = jnp.broadcast_to(jnp.arange(scores.shape[1], dtype=jnp.int8), scores.shape)
    return jnp.minimum(scores, passes.FORBIDDEN), children, hashes


class DecisionBeam(Method):
    """Makes a problem's decisions one by one. Of the children of its `population` nodes, as many go on: the best ones.

    Of the children with the same future only the cheapest stays, as in dynamic programming:

        nodes[level + 1] = the `population` least of {min of score(child) over the children with hash h, for each h}

    A pass draws no random numbers, so a run ends after one.

    References:
        Ow and Morton, Filtered beam search in scheduling, International Journal of Production Research 26(1), 1988.

    Examples:
        >>> jaxrail.solve("ore-line", "beam", population=64).generations
        1
    """

    model: Meets

    def fitted(self) -> Self:
        passes.require_width(self.population)
        return self

    def largest_chunk(self) -> int:
        return passes.CPU_CHUNK

    def finished(self, state: Passes) -> Array:
        return state.passes > 0

    def _init(self, key: Array) -> Passes:
        return Passes(passes=jnp.int32(0))

    def prepare(self, state: Passes) -> Array:
        """Returns the genome of the last level's one node: there, no two differ in their future."""

        def expand(level: Array) -> passes.Expansion:
            decision = self.model.decision(level)
            children = jax.vmap(partial(self.model.extend, decision))
            return passes.Expansion(partial(_candidates, self.model, decision), children)

        steps = passes.through_levels(self.shards, self.model.root(), self.model.levels, expand)
        return self.model.genome_of(passes.sequences(steps, jnp.zeros(1, jnp.int32))[0])

    def _ask(self, prepared: Array, rngs: CounterRng, indices: Array) -> Array:
        return jnp.broadcast_to(prepared, (len(indices), *prepared.shape))

    def _advance(self, key: Array, state: Passes, progress: Array) -> tuple[Passes, Generation]:
        genome = self.prepare(state)
        costs = jnp.full(self.population, self.model.scaled_cost(genome))
        return self._tell(key, state, genome[None], costs), Generation(genome, costs[0], costs)

    def _tell(self, key: Array, state: Passes, genomes: Array, costs: Array) -> Passes:
        return Passes(passes=state.passes + 1)
