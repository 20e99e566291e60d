"""Trains the distribution of the cross entropy method by score-function gradients, with optax."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxrail.core.pytree import PyTree
from jaxrail.core.ranking import rank_scores
from jaxrail.methods.parameters import parameter
from jaxrail.methods.placement import integer_weights
from jaxrail.methods.positional import PositionalMethod

OPTIMISERS = ("adam", "adabelief", "adagrad", "adamw", "lion", "nadam", "radam", "rmsprop", "sgd", "yogi")


class Logits(PyTree):
    logits: Array  # float32[places, symbols]
    optimiser: Any

    @property
    def matrix(self) -> Array:
        return jax.nn.softmax(self.logits)


class Gradient(PositionalMethod):
    """Ascends the expected rank score s, which runs from +1 for the cheapest genome to -1 for the most expensive.

    The optimiser gets the score-function estimate of the gradient over the N genomes x[n]:

        g = sum over n of s[n] * d log P(x[n]) / d logits / N

    References:
        Williams, Simple statistical gradient-following algorithms for connectionist reinforcement learning, Machine
        Learning 8, 1992.

    Examples:
        >>> jaxrail.solve("wang-2", "gradient", population=64, optimiser="sgd").cost
        70
    """

    rate: float = parameter(0.1, "learning rate of a named optimiser")
    optimiser: Any = parameter(
        "adam", "an optax name; from Python also any optax optimiser", fixed=True, choices=OPTIMISERS
    )

    def _optimiser(self) -> optax.GradientTransformation:
        return getattr(optax, self.optimiser)(self.rate) if isinstance(self.optimiser, str) else self.optimiser

    def _init(self, key: Array) -> Logits:
        logits = jnp.zeros((self.model.length, self.model.symbols), jnp.float32)
        return Logits(logits=logits, optimiser=self._optimiser().init(logits))

    def _warm_start(self, state: Logits, genome: Array) -> Logits:
        known = jax.nn.one_hot(genome, self.model.symbols, dtype=jnp.float32)
        return state.replace(logits=jnp.log(optax.incremental_update(known, state.matrix, 0.9)))

    def ascent(self, state: Logits, genomes: Array, costs: Array) -> Array:
        """Returns the mean of score x d log p / d logits, where each place chose among the symbols that were left."""
        weights = integer_weights(state.matrix)
        scores, unit = rank_scores(costs)

        def add(sums: Array, rows: Array, scores: Array) -> Array:
            def place(left: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
                offered = jnp.where(left > 0, step[0], 0)
                chosen = step[1][:, None] == jnp.arange(self.model.symbols)
                surprise = chosen - offered.astype(jnp.float32) / jnp.maximum(offered.sum(1, keepdims=True), 1)
                return left - chosen, jnp.round(scores[:, None] * surprise).astype(jnp.int32).sum(0, dtype=jnp.int32)

            return sums + lax.scan(place, jnp.tile(self.model.multiset, (len(rows), 1)), (weights, rows.T))[1]

        sums = self.shards.tally(add, jnp.zeros_like(weights), genomes, scores)
        return sums.astype(jnp.float32) / (unit * self.population)

    def _tell(self, key: Array, state: Logits, genomes: Array, costs: Array) -> Logits:
        descent = -self.ascent(state, genomes, costs)
        updates, optimiser = self._optimiser().update(descent, state.optimiser, state.logits)
        return Logits(logits=optax.apply_updates(state.logits, updates), optimiser=optimiser)
