"""Annealed chains side by side. The model supplies the start and the moves."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.chains import Candidate, ChainState
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import ChainMethod, Chains
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class Anneal(ChainMethod):
    """Chains cool from a constructed start; those that fall far behind restart from the leader.

    In `advance` a generation is `steps` of the model's own moves.

    References:
        Kirkpatrick, Gelatt and Vecchi, Optimization by simulated annealing, Science 220, 1983.
    """

    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the leader at which a chain restarts from it")

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        cooling = self._cooling(state, progress)

        def anneal(indices: Array, start: Candidate) -> ChainState:
            return self.model.anneal(
                CounterRng.from_key(key, indices), ChainState(start, start), cooling, jnp.asarray(self.steps)
            )

        chains = self.shards.map(anneal, Candidate(state.genomes, state.scaled_costs))
        bests = self.shards.gather(chains.best.cost)
        state = self._select(key, state, chains.current, cooling.temperature)
        return state, Generation(*self.shards.best(chains.best.genome, bests), bests)

    def _select(self, key: Array, state: Chains, current: Candidate, temperature: Array) -> Chains:
        leader, lead = self.shards.best(current.genome, self.shards.gather(current.cost))
        far = (current.cost - lead).astype(jnp.float32) > self.lag * temperature
        behind = succeeded(lead) & (far | ~succeeded(current.cost))
        return state.replace(
            genomes=choose(behind, jnp.broadcast_to(leader, current.genome.shape), current.genome),
            scaled_costs=jnp.where(behind, lead, current.cost),
            generation=state.generation + 1,
        )

    def evaluations(self) -> int:
        return self.population * int(self.steps) * self.model.evaluations_per_step

    def largest_chunk(self) -> int:
        return max(1, self.model.cpu_chunk // self.model.tries)
