"""Runs chains with different weights on two objectives, side by side in one population.

Each member anneals its own weighted sum. An archive keeps the points that no other beats in both objectives, among them
the best for each weight. A member that falls far behind goes on from the archive.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Context, LocalSearch
from jaxrail.methods.base import Generation, Method, per_member
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.cooling import Geometric
from jaxrail.methods.chains.moves import WORK_OF_A_CHAIN
from jaxrail.methods.chains.neighbours import NeighbourSearch
from jaxrail.methods.parameters import parameter, part
from jaxrail.xla.indexing import choose

_GOLDEN = (5**0.5 - 1) / 2


class Points(NamedTuple):
    genomes: Array  # int32[points, *genome]
    values: Array  # float32[points, 2]; infinite in a row that is not in use


class FrontState(PyTree):
    genomes: Array = per_member()  # int32[members, *genome]
    values: Array = per_member()  # float32[members, 2]
    weights: Array  # float32[population, 2]
    archive: Points
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]


def _weighted_sums(weights: Array, values: Array) -> Array:
    """Returns each point's cost under each weight, as float32[weights, points]."""
    costs = weights[:, :1] * values[:, 0] + weights[:, 1:] * values[:, 1]
    return jnp.where(jnp.isfinite(values[:, 0]), costs, jnp.inf)


def non_dominated(points: Points, weights: Array, most: int) -> Points:
    """Returns at most `most` points: first the best for each weight, then those that add most to the hypervolume."""
    order = jnp.lexsort((points.values[:, 1], points.values[:, 0]))
    first, second = points.values[order].T
    above = jnp.append(jnp.inf, jax.lax.cummin(second)[:-1])
    is_kept = second < above
    right = jnp.append(jax.lax.cummin(jnp.where(is_kept, first, jnp.inf), reverse=True)[1:], jnp.inf)
    area = jnp.where(is_kept, (right - first) * (above - second), -1)
    values = jnp.where(is_kept[:, None], points.values[order], jnp.inf)
    is_best = jnp.zeros(len(order), bool).at[jnp.argmin(_weighted_sums(weights, values), axis=1)].set(True)
    chosen = jnp.lexsort((-area, ~(is_best | jnp.isinf(area))))[:most]
    genomes = points.genomes[order[chosen]]
    return Points(choose(is_kept[chosen], genomes, jnp.zeros_like(genomes)), values[chosen])


class WeightedChains(Method):
    """The method of `front`. Chain i anneals, as in `anneal`, its own weighted sum of the objectives f1 and f2:

        cost_i(x) = w_i1 * f1(x) + w_i2 * f2(x)

    An archive keeps the non-dominated points at which generations end. A chain that is more than `lag` temperatures
    behind the archive's best point for its weights restarts from that point.

    References:
        Zhang and Li, MOEA/D: a multiobjective evolutionary algorithm based on decomposition, IEEE Transactions on
        Evolutionary Computation 11(6), 2007.

    Examples:
        >>> len(jaxrail.front("wadhawan-10-10", generations=5, points=2).points)
        2
    """

    search_type: type[LocalSearch] = static(default=NeighbourSearch)
    cooling: Geometric = part(default_factory=Geometric)
    points: int = parameter(50, "the most points that are kept", fixed=True, low=2, high=10_000)
    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the archive at which a chain restarts from it")

    @property
    def search(self) -> LocalSearch:
        return self.search_type(model=self.model, population=self.population)

    def _archived(self, archive: Points, found: Points, weights: Array) -> Points:
        both = jax.tree.map(lambda kept, new: jnp.concatenate([kept, self.shards.gather(new)]), archive, found)
        return non_dominated(both, weights, self.points)

    def _init(self, key: Array) -> FrontState:
        def construct(indices: Array) -> Points:
            genomes = self.model.construct(CounterRng.from_key(key, indices))
            return Points(genomes, self.model.objective_values(genomes))

        # Some weights take longer than others, so every device gets some of each.
        turns = np.argsort(np.argsort(np.arange(self.population) * _GOLDEN % 1))
        first = self.shards.map(construct)
        shares = jnp.linspace(0, 1, self.population)[turns]
        weights = self.model.spread_weights(shares, self.shards.gather(first.values).mean(axis=0))
        blanks = jnp.zeros((self.points, *self.model.genome_shape), jnp.int32)
        empty = Points(blanks, jnp.full((self.points, 2), jnp.inf))
        return FrontState(
            genomes=first.genomes,
            values=first.values,
            weights=weights,
            archive=self._archived(empty, first, weights),
            temperature_unit=self.model.temperature_unit(),
            generation=jnp.int32(0),
        )

    def _advance(self, key: Array, state: FrontState, progress: Array) -> tuple[FrontState, Generation]:
        cooling = self.cooling.at(state, progress)
        weights = self.shards.own(state.weights, padding="edge")

        def anneal(indices: Array, points: Points, weights: Array) -> Points:
            starts = Candidate(points.genomes, jnp.sum(weights * points.values, axis=1))
            context = Context(cooling, jnp.asarray(self.steps), indices, weights)
            genomes = driver.run(self.search, CounterRng.from_key(key, indices), starts, context).current.genome
            return Points(genomes, self.model.objective_values(genomes))

        found = self.shards.map(anneal, Points(state.genomes, state.values), weights)
        archive = self._archived(state.archive, found, state.weights)
        offers = _weighted_sums(weights, archive.values)
        is_behind = jnp.sum(weights * found.values, axis=1) - offers.min(axis=1) > self.lag * cooling.temperature
        genomes, values = choose(is_behind, Points(*(field[offers.argmin(axis=1)] for field in archive)), found)

        costs = _weighted_sums(self.model.own_weights()[None], self.shards.gather(found.values))[0]
        costs = self.model.to_scaled(costs / self.model.scale)
        state = state.replace(genomes=genomes, values=values, archive=archive, generation=state.generation + 1)
        return state, Generation(*self.shards.best(found.genomes, costs), costs)

    def _archive(self, state: FrontState) -> Points:
        return state.archive

    def evaluations(self) -> int:
        return self.population * int(self.steps)

    def parallel_work(self) -> int:
        return self.population * WORK_OF_A_CHAIN

    def largest_chunk(self) -> int:
        return self.search.cpu_chunk
