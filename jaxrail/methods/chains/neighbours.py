"""Gives a local search to any model that has `neighbour`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng, for_members
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.local_search import Candidate, Context, LocalSearch, SimpleState, accepts
from jaxrail.xla.indexing import choose


class NeighbourSearch(LocalSearch):
    """A cold chain rejects most neighbours, so each step decodes `tries` of them and takes the one that passes best."""

    model: Any

    vectorised = True

    @property
    def cpu_chunk(self) -> int:
        return max(self.model.cpu_chunk // self.tries, 1)

    def is_kernel(self, context: Context) -> bool:
        # A second objective may need a sort, which XLA does twice as fast.
        return self.model.suits_kernels and context.weights is None

    @property
    def steps_in_block(self) -> int:
        return self.model.steps_in_block

    def _costs(self, genomes: Array, weights: Array | None) -> Array:
        if weights is None:
            return self.model.scaled_costs(genomes)
        return jnp.sum(jnp.repeat(weights, self.tries, axis=0) * self.model.objective_values(genomes), axis=1)

    def step(self, rng: CounterRng, state: SimpleState, context: Context) -> SimpleState:
        current = state.current
        rngs = rng.split(self.tries)
        temperature = context.cooling.temperature
        genomes = for_members(self.model.neighbour, rngs.fold_in(0), jnp.repeat(current.genome, self.tries, axis=0))
        costs = self._costs(genomes, context.weights)
        noise = rngs.exponential(0)
        scores = (costs - jnp.repeat(current.cost, self.tries)).astype(jnp.float32) - temperature * noise
        scores = jnp.where(succeeded(costs), jnp.nan_to_num(scores), jnp.inf).reshape(-1, self.tries)
        pick = jnp.arange(len(scores)) * self.tries + jnp.argmin(scores, axis=1)
        accepted = accepts(costs[pick], current.cost, temperature, noise[pick])
        return SimpleState(choose(accepted, Candidate(genomes[pick], costs[pick]), current))
