"""The three genetic algorithms of Salim and Cai."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.binary import NO_COIN, MatrixModel
from jaxrail.core.kernels import take
from jaxrail.core.pytree import PyTree
from jaxrail.core.ranking import succeeded, without_nan
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Generation, Method, parameter

_BOOST = 10  # on the mutation rate, while Algorithm Two is stuck on an infeasible minimum


class Population(PyTree):
    genomes: Array  # every device holds them all, as any may become a parent
    matings: Array  # int32[population, 5]: each child's two parents, the corner of the submatrix, and its mutation
    lowest: Array  # the least penalised price so far
    unchanged: Array  # generations since it fell
    converged: Array


class Genetic(Method):
    """1: generational, with the cheaper train waiting. 2: with elitism and a coin. 3: replaces only duplicates.

    The penalty and the repair of matrices need the decoder, so they are part of `solve` and not of `tell`.
    """

    model: MatrixModel
    variant: int = parameter(3, "the paper's Algorithm One, Two or Three", fixed=True, low=1, high=3)
    crossover: float = parameter(0.7, "chance that two parents swap a submatrix", high=1)
    mutation: float = parameter(0.05, "chance that a matrix has one element flipped", high=1)
    penalty: float = parameter(20.0, "times the square of the number of infeasibilities")
    epsilon: float = parameter(0.01, "variants 1 and 2 stop once the variance of the costs is this small")
    stall: int = parameter(10_000, "variant 3 stops after this many generations without gain", low=1)

    def begin(self, key: Array, shards: Shards) -> Population:
        members = jnp.arange(self.population)
        genomes = self.model.sample(Streams.of(key, members))
        return Population(
            genomes=genomes.at[..., -1].set(NO_COIN) if self.variant == 1 else genomes,
            matings=jnp.full((self.population, 5), -1, jnp.int32).at[:, :2].set(members[:, None]),
            lowest=jnp.float32(jnp.inf),
            unchanged=jnp.int32(0),
            converged=jnp.bool_(False),
        )

    def adopt(self, state: Population, genome: Array, shards: Shards) -> Population:
        return state.replace(genomes=state.genomes.at[0].set(genome))

    def draw(self, prepared: Population, streams: Streams, indices: Array) -> Array:
        rows, columns = self.model.mutable.shape
        row, column = jnp.arange(rows)[:, None], jnp.arange(columns + 1)
        matings = take(prepared.matings, jnp.minimum(indices, self.population - 1))
        last_row, last_column, flipped = (matings[:, field, None, None] for field in (2, 3, 4))
        mother, father = (take(prepared.genomes, matings[:, parent]) for parent in (0, 1))
        children = jnp.where((row <= last_row) & (column <= last_column), father, mother)
        children ^= (row * columns + column == flipped) & (column < columns)
        if self.variant == 1:
            return children
        coins = (streams.bits(jnp.arange(rows)).T[..., None] >> 1).astype(jnp.int32)
        return jnp.where((column == columns) & (flipped >= 0), coins, children)

    def _to_replace(self, genomes: Array, scores: Array) -> Array:
        """Every matrix that an earlier one equals; if there is none, the two least fit."""
        multipliers = np.random.default_rng(0).integers(2**32, size=self.model.mutable.shape, dtype=np.uint32)
        hashes = jnp.sum(genomes[..., :-1].astype(jnp.uint32) * multipliers, axis=(1, 2))
        members = jnp.arange(self.population)
        hashes, order = jax.lax.sort((hashes, members), num_keys=1)
        repeated = jnp.zeros(self.population, bool).at[order[1:]].set(hashes[1:] == hashes[:-1])
        worst = jnp.argmax(scores)
        least_fit = (members == worst) | (members == jnp.argmax(scores.at[worst].set(-jnp.inf)))
        return jnp.where(repeated.any(), repeated, least_fit)

    def _mate(self, key: Array, genomes: Array, scores: Array, mutation: Array) -> Array:
        members, known = jnp.arange(self.population), succeeded(scores)
        born = self._to_replace(genomes, scores) if self.variant == 3 else jnp.ones(self.population, bool)
        births = jnp.cumsum(born) - 1
        couple, own = (
            Streams.of(jax.random.fold_in(key, 1), births // 2),
            Streams.of(jax.random.fold_in(key, 2), members),
        )
        fitness = jnp.where(known, jnp.max(scores, where=known, initial=0) - scores, 0)
        wheel = jnp.cumsum(jnp.where(fitness.any(), fitness, known | ~known.any()))
        one, two = jnp.minimum(jnp.searchsorted(wheel, couple.uniform(jnp.arange(2)) * wheel[-1]), self.population - 1)
        mother, father = jnp.where(births % 2, two, one), jnp.where(births % 2, one, two)

        crosses = born & (couple.uniform(2) < self.crossover)
        crosses &= births < round(self.population / 2) if self.variant == 1 else True
        mother = jnp.where(crosses, mother, members) if self.variant == 3 else mother
        corner = [
            jnp.where(crosses, couple.below(3 + axis, size), -1) for axis, size in enumerate(self.model.mutable.shape)
        ]
        free = jnp.cumsum(self.model.mutable.ravel())
        element = jnp.searchsorted(free, own.below(0, free[-1]), "right")
        flipped = jnp.where((own.uniform(1) < mutation) & (free[-1] > 0), element, -1)
        matings = jnp.stack([mother, father, *corner, flipped], axis=1, dtype=jnp.int32)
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

    def learn(self, key: Array, state: Population, genomes: Array, prices: Array, shards: Shards) -> Population:
        return self._select(key, state, genomes, without_nan(prices), succeeded(prices).any())

    def finished(self, state: Population) -> Array:
        return state.converged

    def step(self, key: Array, state: Population, shards: Shards, progress: Array) -> tuple[Population, Generation]:
        def chunk(indices: Array) -> tuple[Array, ...]:
            genomes = self.draw(state, Streams.of(key, indices), indices)
            judged = self.model.judge(genomes)
            return genomes, judged.repaired, judged.price + self.penalty * judged.faults**2, judged.strict_price

        genomes, *results = shards.map(chunk)
        repaired, scores, prices = map(shards.gather, results)
        # The fittest stays as it was priced; a repaired matrix can decode to another schedule.
        fittest = jnp.argmin(scores)
        repaired = repaired.at[fittest].set(shards.pick(genomes, fittest))
        state = self._select(key, state, repaired, scores, succeeded(prices[fittest]))
        return state, Generation(*shards.best(genomes, prices), prices)
