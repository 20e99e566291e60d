"""Implements the three genetic algorithms of Salim and Cai."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded, without_nan
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.parameters import parameter
from jaxrail.problems.dispatch.matrix import NO_COIN, StopMatrix
from jaxrail.xla.indexing import take
from jaxrail.xla.selection import search_sorted

_BOOST = 10  # on the mutation rate, while Algorithm Two is stuck on an infeasible minimum


class Mating(NamedTuple):
    """A child is its mother, with its father's elements up to a corner. -1 stands for no corner or no flip."""

    mother: Array
    father: Array
    last_row: Array
    last_column: Array
    flipped: Array


class Population(PyTree):
    genomes: Array  # int32[population, rows, columns + 1]: on every device, as any may become a parent
    matings: Array  # int32[population, Mating]
    lowest: Array  # float32[]: the least penalised cost so far
    unchanged: Array  # int32[]: generations since it fell
    converged: Array  # bool[]


class Genetic(Method):
    """1: generational, with the cheaper train waiting. 2: with elitism and a coin. 3: replaces only duplicates.

    A matrix with n conflicts has the score f = cost + penalty * n ** 2, and becomes a parent with probability

        P(i) = (max f - f[i]) / sum over j of (max f - f[j])

    With the chance `crossover`, two parents swap their elements up to a random row and column. With the chance
    `mutation`, a child has one element flipped.

    The penalty and the repair of matrices need the decoder, so they are part of `advance` and not of `tell`.

    References:
        Salim and Cai, Dispatching mineral deposits by rail using genetic algorithms.

    Examples:
        >>> jaxrail.solve("ore-line", "ga", variant=2, penalty=500, generations=20).status
        'feasible'
    """

    model: StopMatrix
    variant: int = parameter(3, "the paper's Algorithm One, Two or Three", fixed=True, low=1, high=3)
    crossover: float = parameter(0.7, "chance that two parents swap a submatrix", high=1)
    mutation: float = parameter(0.05, "chance that a matrix has one element flipped", high=1)
    penalty: float = parameter(20.0, "times the square of the number of infeasibilities")
    epsilon: float = parameter(0.01, "variants 1 and 2 stop once the variance of the costs is this small")
    stall: int = parameter(10_000, "variant 3 stops after this many generations without gain", low=1)

    def _init(self, key: Array) -> Population:
        members = jnp.arange(self.population)
        genomes = self.model.sample(CounterRng.from_key(key, members))
        return Population(
            genomes=genomes.at[..., -1].set(NO_COIN) if self.variant == 1 else genomes,
            matings=jnp.full((self.population, 5), -1, jnp.int32).at[:, :2].set(members[:, None]),
            lowest=jnp.float32(jnp.inf),
            unchanged=jnp.int32(0),
            converged=jnp.bool_(False),
        )

    def _warm_start(self, state: Population, genome: Array) -> Population:
        return state.replace(genomes=state.genomes.at[0].set(genome))

    def _ask(self, prepared: Population, rngs: CounterRng, indices: Array) -> Array:
        rows, columns = self.model.mutable.shape
        row = jnp.arange(rows)[:, None]
        column = jnp.arange(columns + 1)
        mating = Mating(*take(prepared.matings, jnp.minimum(indices, self.population - 1)).T)
        _, _, last_row, last_column, flipped = (field[:, None, None] for field in mating)
        mother = take(prepared.genomes, mating.mother)
        father = take(prepared.genomes, mating.father)
        children = jnp.where((row <= last_row) & (column <= last_column), father, mother)
        children ^= (row * columns + column == flipped) & (column < columns)
        if self.variant == 1:
            return children
        coins = (rngs.bits(jnp.arange(rows)).T[..., None] >> 1).astype(jnp.int32)
        return jnp.where((column == columns) & (flipped >= 0), coins, children)

    def _to_replace(self, genomes: Array, scores: Array) -> Array:
        """Returns every matrix that an earlier one equals; if there is none, the two least fit."""
        multipliers = np.random.default_rng(0).integers(2**32, size=self.model.mutable.shape, dtype=np.uint32)
        hashes = jnp.sum(genomes[..., :-1].astype(jnp.uint32) * multipliers, axis=(1, 2))
        members = jnp.arange(self.population)
        hashes, order = jax.lax.sort((hashes, members), num_keys=1)
        repeated = jnp.zeros(self.population, bool).at[order[1:]].set(hashes[1:] == hashes[:-1])
        worst = jnp.argmax(scores)
        least_fit = (members == worst) | (members == jnp.argmax(scores.at[worst].set(-jnp.inf)))
        return jnp.where(repeated.any(), repeated, least_fit)

    def _parents(self, couples: CounterRng, births: Array, scores: Array) -> tuple[Array, Array]:
        """Draws the parents by roulette, in proportion to their lead over the worst.

        A couple's second child swaps their roles.
        """
        known = succeeded(scores)
        fitness = jnp.where(known, jnp.max(scores, where=known, initial=0) - scores, 0)
        ends = jnp.cumsum(jnp.where(fitness.any(), fitness, known | ~known.any()))
        one, two = jnp.minimum(search_sorted(ends, couples.uniform(jnp.arange(2)) * ends[-1]), self.population - 1)
        return jnp.where(births % 2, two, one), jnp.where(births % 2, one, two)

    def _mutated_element(self, rngs: CounterRng, mutation: Array) -> Array:
        """Draws for each child one of the mutable elements, or -1."""
        mutable_so_far = jnp.cumsum(self.model.mutable.ravel())
        element = search_sorted(mutable_so_far, rngs.below(0, mutable_so_far[-1]), "right")
        return jnp.where((rngs.uniform(1) < mutation) & (mutable_so_far[-1] > 0), element, -1)

    def _mate(self, key: Array, genomes: Array, scores: Array, mutation: Array) -> Array:
        """Plans every child. Two births in a row are a couple's, and share its generator."""
        members = jnp.arange(self.population)
        born = self._to_replace(genomes, scores) if self.variant == 3 else jnp.ones(self.population, bool)
        births = jnp.cumsum(born) - 1
        couples = CounterRng.from_key(jax.random.fold_in(key, 1), births // 2)
        mother, father = self._parents(couples, births, scores)

        crosses = born & (couples.uniform(2) < self.crossover)
        if self.variant == 1:
            crosses &= births < round(self.population / 2)
        if self.variant == 3:
            mother = jnp.where(crosses, mother, members)
        rows, columns = self.model.mutable.shape
        mating = Mating(
            mother=mother,
            father=father,
            last_row=jnp.where(crosses, couples.below(3, rows), -1),
            last_column=jnp.where(crosses, couples.below(4, columns), -1),
            flipped=self._mutated_element(CounterRng.from_key(jax.random.fold_in(key, 2), members), mutation),
        )
        matings = jnp.stack(mating, axis=1, dtype=jnp.int32)
        if self.variant == 1:
            return matings
        elite = jnp.argmin(scores).astype(jnp.int32)
        return matings.at[elite].set(jnp.array([elite, elite, -1, -1, -1], jnp.int32))

    def _select(self, key: Array, state: Population, genomes: Array, scores: Array, feasible: Array) -> Population:
        lowest = jnp.minimum(scores.min(), state.lowest)
        unchanged = jnp.where(lowest < state.lowest, 0, state.unchanged + 1)
        uniform = jnp.var(scores) <= self.epsilon
        converged = {1: uniform, 2: uniform & feasible, 3: unchanged >= self.stall}[self.variant]
        mutation = self.mutation * jnp.where((self.variant == 2) & uniform & ~feasible, _BOOST, 1)
        matings = self._mate(key, genomes, scores, mutation)
        return Population(genomes=genomes, matings=matings, lowest=lowest, unchanged=unchanged, converged=converged)

    def _tell(self, key: Array, state: Population, genomes: Array, costs: Array) -> Population:
        return self._select(key, state, genomes, without_nan(costs), succeeded(costs).any())

    def finished(self, state: Population) -> Array:
        return state.converged

    def _advance(self, key: Array, state: Population, progress: Array) -> tuple[Population, Generation]:
        def chunk(indices: Array) -> tuple[Array, ...]:
            genomes = self._ask(state, CounterRng.from_key(key, indices), indices)
            judged = self.model.judge(genomes)
            return genomes, judged.repaired, judged.cost + self.penalty * judged.faults**2, judged.strict_cost

        genomes, *results = self.shards.map(chunk)
        repaired, scores, costs = map(self.shards.gather, results)
        # The fittest stays as it was evaluated; a repaired matrix can decode to another schedule.
        fittest = jnp.argmin(scores)
        repaired = repaired.at[fittest].set(self.shards.pick(genomes, fittest))
        state = self._select(key, state, repaired, scores, succeeded(costs[fittest]))
        return state, Generation(*self.shards.best(genomes, costs), costs)
