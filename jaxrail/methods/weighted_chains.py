"""Chains with different weights on two objectives, side by side in one population."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.encodings.trade_off import TradeOff
from jaxrail.methods.base import Generation, per_member
from jaxrail.methods.chains import CoolingMethod
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose

_GOLDEN = (5**0.5 - 1) / 2


class Points(NamedTuple):
    genomes: Array  # int32[points, *genome]
    values: Array  # float32[points, 2]; infinite in a row that is not in use


class FrontState(PyTree):
    genomes: Array = per_member()  # int32[members, *genome]
    weights: Array  # float32[population, 2]
    archive: Points
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]


def _weighed(weights: Array, values: Array) -> Array:
    """float32[weights, points]"""
    costs = weights[:, :1] * values[:, 0] + weights[:, 1:] * values[:, 1]
    return jnp.where(jnp.isfinite(values[:, 0]), costs, jnp.inf)


def non_dominated(points: Points, weights: Array, most: int) -> Points:
    """If they are too many, those stay that are best for some weight, and then those that alone dominate most."""
    order = jnp.lexsort((points.values[:, 1], points.values[:, 0]))
    first, second = points.values[order].T
    above = jnp.append(jnp.inf, jax.lax.cummin(second)[:-1])
    is_kept = second < above
    right = jnp.append(jax.lax.cummin(jnp.where(is_kept, first, jnp.inf), reverse=True)[1:], jnp.inf)
    area = jnp.where(is_kept, (right - first) * (above - second), -1)
    values = jnp.where(is_kept[:, None], points.values[order], jnp.inf)
    is_best = jnp.zeros(len(order), bool).at[jnp.argmin(_weighed(weights, values), axis=1)].set(True)
    chosen = jnp.lexsort((-area, ~(is_best | jnp.isinf(area))))[:most]
    return Points(points.genomes[order[chosen]], values[chosen])


class WeightedChains(CoolingMethod):
    """Each chain anneals its own weighted sum. An archive keeps the non-dominated points that they pass, and a chain
    that falls far behind the archive's best for its weights goes on from there.

    References:
        Zhang and Li, MOEA/D: a multiobjective evolutionary algorithm based on decomposition, IEEE Transactions on
        Evolutionary Computation 11(6), 2007.
    """

    trade_off: TradeOff
    points: int = parameter(50, "the most points that are kept", fixed=True, low=2, high=10_000)
    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the archive at which a chain restarts from it")

    def _archived(self, archive: Points, found: Points, weights: Array) -> Points:
        both = jax.tree.map(lambda kept, new: jnp.concatenate([kept, self.shards.gather(new)]), archive, found)
        return non_dominated(both, weights, self.points)

    def _init(self, key: Array) -> FrontState:
        def construct(indices: Array) -> Points:
            genomes = self.model.construct(CounterRng.from_key(key, indices))
            return Points(genomes, self.trade_off.values(genomes))

        # Some weights take longer than others, so every device gets some of each.
        turns = np.argsort(np.argsort(np.arange(self.population) * _GOLDEN % 1))
        first, shares = self.shards.map(construct), jnp.linspace(0, 1, self.population)[turns]
        weights = self.trade_off.weights(shares, self.shards.gather(first.values).mean(axis=0))
        empty = Points(
            jnp.zeros((self.points, *self.model.genome_shape), jnp.int32), jnp.full((self.points, 2), jnp.inf)
        )
        return FrontState(
            genomes=first.genomes,
            weights=weights,
            archive=self._archived(empty, first, weights),
            temperature_unit=self.model.temperature_unit(),
            generation=jnp.int32(0),
        )

    def _advance(self, key: Array, state: FrontState, progress: Array) -> tuple[FrontState, Generation]:
        cooling, weights = self._cooling(state, progress), self.shards.own(state.weights, padding="edge")

        def anneal(indices: Array, genomes: Array, weights: Array) -> Points:
            rngs = CounterRng.from_key(key, indices)
            genomes = self.trade_off.anneal(rngs, genomes, weights, cooling, jnp.asarray(self.steps))
            return Points(genomes, self.trade_off.values(genomes))

        found = self.shards.map(anneal, state.genomes, weights)
        archive = self._archived(state.archive, found, state.weights)
        offers = _weighed(weights, archive.values)
        is_behind = jnp.sum(weights * found.values, axis=1) - offers.min(axis=1) > self.lag * cooling.temperature
        genomes = choose(is_behind, archive.genomes[offers.argmin(axis=1)], found.genomes)

        costs = _weighed(self.trade_off.own_weights()[None], self.shards.gather(found.values))[0]
        costs = self.model.to_scaled(costs / self.model.scale)
        state = state.replace(genomes=genomes, archive=archive, generation=state.generation + 1)
        return state, Generation(*self.shards.best(found.genomes, costs), costs)

    def evaluations(self) -> int:
        return self.population * int(self.steps)
