"""Implements the ant colony of Gestrelius, and a centred update beside the paper's."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import rank_scores, ranks, succeeded
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.parameters import parameter
from jaxrail.problems.yard.ants.decode import EventOrder

_UNIT = 2**24  # deposits are summed as whole multiples of its inverse, in any order
_PAPERS_ANTS = 50

MIN_WEIGHT = 1e-6
MAX_WEIGHT = 1e9


class Pheromones(PyTree):
    weights: Array  # float32[nodes + 1, band]


class AntColony(Method):
    """Ants choose among the allowed successors in proportion to the weights. Failed ants leave nothing.

    For each step from node a to node b of the ant of rank i (from 1), the paper's update `rank` is

        w[a, b] <- w[a, b] + 1 / i

    `centred` moves every node b that was on offer, by a rank score s from +1 for the best ant to -1 for the worst:

        log w[a, b] <- log w[a, b] + rate * (50 / ants) * s * ([b was chosen] - P(b | a))

    References:
        Gestrelius, Ant-colony optimization of event orders at shunting yards, 2016.

    Examples:
        >>> method, key = jaxrail.make_method("yard-day", "aco", population=1), jax.random.key(0)
        >>> state = method.init(key)
        >>> float(method.tell(key, state, method.ask(key, state), jnp.ones(1)).weights.max())  # 1 + 1 / 1
        2.0
    """

    model: EventOrder
    update: str = parameter("rank", "rank (the paper's +1/i) or centred", fixed=True, choices=("rank", "centred"))
    percentage: float = parameter(100.0, "per cent of the ants, best first, that update the weights", high=100)
    rate: float = parameter(0.3, "step of the centred update, for 50 ants", high=10)

    def _init(self, key: Array) -> Pheromones:
        return Pheromones(weights=jnp.ones((len(self.model.column) + 1, self.model.band), jnp.float32))

    def _ask(self, prepared: Pheromones, rngs: CounterRng, indices: Array) -> Array:
        return self.model.construct_walks(rngs, prepared.weights)[0]

    def _rows(self, genomes: Array) -> Array:
        """Returns the row of weights that each step was chosen from."""
        return jnp.roll(genomes, 1, axis=-1).at[..., 0].set(len(self.model.column))

    def _warm_start(self, state: Pheromones, genome: Array) -> Pheromones:
        return Pheromones(weights=state.weights.at[self._rows(genome), self.model.column[genome]].set(100))

    def _tell(self, key: Array, state: Pheromones, genomes: Array, costs: Array) -> Pheromones:
        column = self.model.column
        rank = ranks(costs)
        counted = succeeded(costs) & (rank < jnp.round(self.percentage * self.population / 100))
        zeros = jnp.zeros(state.weights.shape, jnp.int32)

        def deposit(sums: Array, walks: Array, amounts: Array) -> Array:
            return sums.at[self._rows(walks), column[walks]].add(amounts[:, None])

        def centre(sums: Array, walks: Array, scores: Array) -> Array:
            offers = jax.vmap(self.model.offers_along)(walks)
            rows = self._rows(walks)[..., None]
            weights = jnp.where(offers >= 0, state.weights[rows, column[offers]], 0)
            chances = weights / jnp.maximum(weights.sum(axis=-1, keepdims=True), MIN_WEIGHT)
            pushes = scores[:, None, None] * ((offers == walks[..., None]) - chances)
            return sums.at[rows, column[offers]].add(jnp.round(pushes).astype(jnp.int32))

        if self.update == "rank":
            deposits = self.shards.tally(deposit, zeros, genomes, jnp.where(counted, _UNIT // (rank + 1), 0))
            weights = state.weights + deposits / _UNIT
        else:
            scores, unit = rank_scores(costs)
            step = self.rate * _PAPERS_ANTS / self.population / unit
            pushes = self.shards.tally(centre, zeros, genomes, jnp.where(counted, scores, 0))
            weights = state.weights * jnp.exp(step * pushes)
        return Pheromones(weights=jnp.clip(weights, MIN_WEIGHT, MAX_WEIGHT).astype(jnp.float32))

    def _advance(self, key: Array, state: Pheromones, progress: Array) -> tuple[Pheromones, Generation]:
        walks = self.model.construct_walks
        genomes, penalised = self.shards.map(lambda indices: walks(CounterRng.from_key(key, indices), state.weights))
        penalised = self.shards.gather(penalised)
        costs = self.model.without_penalties(penalised)
        return self._tell(key, state, genomes, penalised), Generation(*self.shards.best(genomes, costs), costs)
