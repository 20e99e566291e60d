"""Annealed chains side by side. The model supplies the start and the moves."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.chains import Candidate, ChainState, Cooling, accepts
from jaxrail.methods.base import Generation, Method, per_member
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class Chains(PyTree):
    genomes: Array = per_member()  # int32[members, *genome]
    scaled_costs: Array = per_member()  # [members]
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]: paces the cooling where nothing else does

    released_names: ClassVar = {"prices": "scaled_costs", "heat": "temperature_unit", "told": "generation"}


class Anneal(Method):
    """Chains cool from a constructed start; those that fall far behind restart from the leader.

    In `advance` a generation is `steps` of the model's own moves. `ask` proposes one plain neighbour for each
    chain, and `tell` cools over `horizon` calls.

    References:
        Kirkpatrick, Gelatt and Vecchi, Optimization by simulated annealing, Science 220, 1983.
    """

    initial_temperature: float = parameter(0.3, "in typical moves", low=1e-9)
    final_temperature: float = parameter(0.003, "in typical moves", low=1e-9)
    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the leader at which a chain restarts from it")
    coolings: int = parameter(1, "how often the run cools, each time from the initial temperature", low=1, high=10**6)
    horizon: int = parameter(1000, "generations of one cooling, when no limit sets the pace", low=1)

    released_names: ClassVar = {"hot": "initial_temperature", "cold": "final_temperature"}

    def _cooling(self, state: Chains, progress: Array) -> Cooling:
        by_limit = progress * self.coolings - jnp.minimum(jnp.floor(progress * self.coolings), self.coolings - 1)
        by_horizon = (state.generation % self.horizon).astype(jnp.float32) / self.horizon
        cooled = jnp.where(progress < 0, by_horizon, by_limit)
        first, last = self.initial_temperature, self.final_temperature
        return Cooling(state.temperature_unit * first * (last / first) ** cooled, jnp.asarray(self.steps), cooled)

    def _init(self, key: Array) -> Chains:
        def construct(indices: Array) -> Candidate:
            genomes = self.model.construct(CounterRng.from_key(key, indices))
            return Candidate(genomes, self.model.scaled_costs(genomes))

        genomes, costs = self.shards.map(construct)
        unit = self.model.temperature_unit()
        return Chains(genomes=genomes, scaled_costs=costs, temperature_unit=unit, generation=jnp.int32(0))

    def _warm_start(self, state: Chains, genome: Array) -> Chains:
        return state.replace(
            genomes=jnp.broadcast_to(genome, state.genomes.shape),
            scaled_costs=jnp.broadcast_to(self.model.scaled_cost(genome), state.scaled_costs.shape),
        )

    def _ask(self, prepared: Chains, rngs: CounterRng, indices: Array) -> Array:
        return for_members(self.model.neighbour, rngs, prepared.genomes)

    def _tell(self, key: Array, state: Chains, genomes: Array, costs: Array) -> Chains:
        temperature = self._cooling(state, jnp.float32(-1)).temperature
        noise = CounterRng.from_key(key, self.shards.indices()).fold_in(-1).exponential(0)
        accepted = accepts(costs, state.scaled_costs, temperature, noise)
        current = choose(accepted, Candidate(genomes, costs), Candidate(state.genomes, state.scaled_costs))
        return self._select(key, state, current, temperature)

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        cooling = self._cooling(state, progress)

        def anneal(indices: Array, start: Candidate) -> ChainState:
            return self.model.anneal(CounterRng.from_key(key, indices), ChainState(start, start), cooling)

        chains = self.shards.map(anneal, Candidate(state.genomes, state.scaled_costs))
        bests = self.shards.gather(chains.best.cost)
        state = self._select(key, state, chains.current, cooling.temperature)
        return state, Generation(*self.shards.best(chains.best.genome, bests), bests)

    def _select(self, key: Array, state: Chains, current: Candidate, temperature: Array) -> Chains:
        """The chains that go on into the next generation."""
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

    def parallel_work(self) -> int:
        return self.population * 1000  # any chain is worth a device, and `steps` must not change the layout

    def largest_chunk(self) -> int:
        return max(1, self.model.cpu_chunk // self.model.tries)
