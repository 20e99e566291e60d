"""A population of chains runs a problem's local search. Its moves, its cooling and its selection are parts."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.local_search import Candidate, LocalSearch, accepts
from jaxrail.methods.base import Generation, Method, per_member
from jaxrail.methods.chains.cooling import Geometric
from jaxrail.methods.chains.moves import WORK_OF_A_CHAIN, Moves
from jaxrail.methods.chains.selection import Resample, Restart, Task
from jaxrail.methods.parameters import part
from jaxrail.xla.indexing import choose


class ChainsState(PyTree):
    genomes: Array = per_member()  # int32[members, *genome]
    scaled_costs: Array = per_member()  # [members]
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]: paces the cooling where nothing else does

    @property
    def current(self) -> Candidate:
        return Candidate(self.genomes, self.scaled_costs)

    def next_generation(self, current: Candidate) -> Self:
        return self.replace(genomes=current.genome, scaled_costs=current.cost, generation=self.generation + 1)


class Chains(Method):
    """Chains start from constructed genomes, make `moves` at the temperature of `cooling`, and `select` among them.

    `ask` proposes one plain neighbour for each chain, and `tell` cools over `horizon` calls.
    """

    moves: Moves = part()
    cooling: Geometric = part()
    select: Restart | Resample = part()

    @property
    def search(self) -> LocalSearch:
        return self.moves.search(self.model, self.population)

    def _task(self, state: ChainsState, progress: Array) -> Task:
        return Task(self.search, self.moves.steps, self.shards, self.cooling, state, self.cooling.at(state, progress))

    def _init(self, key: Array) -> ChainsState:
        def construct(indices: Array) -> Candidate:
            genomes = self.model.construct(CounterRng.from_key(key, indices))
            return Candidate(genomes, self.model.scaled_costs(genomes))

        genomes, costs = self.shards.map(construct)
        unit = self.model.temperature_unit()
        return ChainsState(genomes=genomes, scaled_costs=costs, temperature_unit=unit, generation=jnp.int32(0))

    def _advance(self, key: Array, state: ChainsState, progress: Array) -> tuple[ChainsState, Generation]:
        current, best = self.select.generation(key, self._task(state, progress))
        costs = self.shards.gather(best.cost)
        return state.next_generation(current), Generation(*self.shards.best(best.genome, costs), costs)

    def _warm_start(self, state: ChainsState, genome: Array) -> ChainsState:
        costs = jnp.broadcast_to(self.model.scaled_cost(genome), state.scaled_costs.shape)
        return state.replace(genomes=jnp.broadcast_to(genome, state.genomes.shape), scaled_costs=costs)

    def _ask(self, prepared: ChainsState, rngs: CounterRng, indices: Array) -> Array:
        return for_members(self.model.neighbour, rngs, prepared.genomes)

    def _tell(self, key: Array, state: ChainsState, genomes: Array, costs: Array) -> ChainsState:
        task = self._task(state, jnp.float32(-1))
        noise = CounterRng.from_key(key, self.shards.indices()).fold_in(-1).exponential(0)
        accepted = accepts(costs, state.scaled_costs, task.cooling.temperature, noise)
        current = choose(accepted, Candidate(genomes, costs), state.current)
        return state.next_generation(self.select.survivors(key, task, current))

    def evaluations(self) -> int:
        return self.population * self.select.rounds * int(self.moves.steps) * self.search.evaluations_per_step

    def parallel_work(self) -> int:
        return self.population * WORK_OF_A_CHAIN

    def largest_chunk(self) -> int:
        return self.search.cpu_chunk
