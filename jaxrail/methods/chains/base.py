"""What the methods that run a local search share: the cooling, and a population of chains."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.local_search import Candidate, Cooling, LocalSearch, accepts
from jaxrail.methods.base import BuiltInMethod, per_member
from jaxrail.methods.chains.neighbours import NeighbourSearch
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class CoolingMethod(BuiltInMethod):
    """The temperature falls geometrically. The state has a `temperature_unit`, and counts its `generation`."""

    search_type: type[LocalSearch] = static(default=NeighbourSearch)
    initial_temperature: float = parameter(0.3, "in typical moves", low=1e-9)
    final_temperature: float = parameter(0.003, "in typical moves", low=1e-9)
    coolings: int = parameter(1, "how often the run cools, each time from the initial temperature", low=1, high=10**6)
    horizon: int = parameter(1000, "generations of one cooling, when no limit sets the pace", low=1)

    def _search_options(self) -> dict[str, Any]:
        return {}

    @property
    def search(self) -> LocalSearch:
        return self.search_type(model=self.model, population=self.population, **self._search_options())

    def _cooling(self, state: Any, progress: Array) -> Cooling:
        by_limit = progress * self.coolings - jnp.minimum(jnp.floor(progress * self.coolings), self.coolings - 1)
        by_horizon = (state.generation % self.horizon).astype(jnp.float32) / self.horizon
        cooled = jnp.where(progress < 0, by_horizon, by_limit)
        is_repeat = (self.coolings > 1) & (progress * self.coolings >= 1)
        first, last = self.initial_temperature, self.final_temperature
        return Cooling(state.temperature_unit * first * (last / first) ** cooled, cooled, is_repeat)

    def parallel_work(self) -> int:
        return self.population * 1000  # any chain is worth a device, and its steps must not change the layout

    def largest_chunk(self) -> int:
        return self.search.cpu_chunk


class Chains(PyTree):
    genomes: Array = per_member()  # int32[members, *genome]
    scaled_costs: Array = per_member()  # [members]
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]: paces the cooling where nothing else does

    @property
    def current(self) -> Candidate:
        return Candidate(self.genomes, self.scaled_costs)

    def next_generation(self, current: Candidate) -> "Chains":
        return self.replace(genomes=current.genome, scaled_costs=current.cost, generation=self.generation + 1)


class ChainMethod(CoolingMethod):
    """`ask` proposes one plain neighbour for each chain, and `tell` cools over `horizon` calls."""

    def _init(self, key: Array) -> Chains:
        def construct(indices: Array) -> Candidate:
            genomes = self.model.construct(CounterRng.from_key(key, indices))
            return Candidate(genomes, self.model.scaled_costs(genomes))

        genomes, costs = self.shards.map(construct)
        unit = self.model.temperature_unit()
        return Chains(genomes=genomes, scaled_costs=costs, temperature_unit=unit, generation=jnp.int32(0))

    def _warm_start(self, state: Chains, genome: Array) -> Chains:
        costs = jnp.broadcast_to(self.model.scaled_cost(genome), state.scaled_costs.shape)
        return state.replace(genomes=jnp.broadcast_to(genome, state.genomes.shape), scaled_costs=costs)

    def _ask(self, prepared: Chains, rngs: CounterRng, indices: Array) -> Array:
        return for_members(self.model.neighbour, rngs, prepared.genomes)

    def _tell(self, key: Array, state: Chains, genomes: Array, costs: Array) -> Chains:
        temperature = self._cooling(state, jnp.float32(-1)).temperature
        noise = CounterRng.from_key(key, self.shards.indices()).fold_in(-1).exponential(0)
        accepted = accepts(costs, state.scaled_costs, temperature, noise)
        current = choose(accepted, Candidate(genomes, costs), state.current)
        return state.next_generation(self._select(key, current, temperature))

    def _select(self, key: Array, current: Candidate, temperature: Array) -> Candidate:
        """The chains that go on into the next generation."""
        raise NotImplementedError
