"""Runs a large neighbourhood search on one schedule, whose members' changes are merged."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, seed_key
from jaxrail.encodings.local_search import Candidate, Context, Cooling, LocalSearch
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.cooling import Geometric
from jaxrail.methods.chains.moves import WORK_OF_A_CHAIN
from jaxrail.methods.parameters import parameter, part, same_parameter
from jaxrail.problems.network.lns.search import OwnSchedules, RemoveAndInsert, WholeSchedule

_MOST_MERGED = 64  # changes in one generation


class Incumbent(PyTree):
    genome: Array  # int32[*genome]
    scaled_cost: Array  # []
    temperature_unit: Array  # float32[]
    generation: Array  # int32[]


class _Merging(NamedTuple):
    open: Array  # bool[population]: changes that meet none of those taken
    taken: Array  # bool[population]


class LargeNeighbourhood(Method):
    """Every member anneals its own stretch of one schedule. All changes that do not meet are merged, cheapest first.

    A move removes a few trains and inserts them again, and is accepted as in `anneal`. If member i turns the schedule
    x into x_i, and M are the members whose changes are merged, the next schedule is

        x_next = x + sum of (x_i - x) over i in M.

    References:
        Shaw, Using constraint programming and local search methods to solve vehicle routing problems, CP 1998.

    Examples:
        >>> jaxrail.solve("network-demo", "wide", population=8, moves=16, generations=2).status
        'feasible'
    """

    model: WholeSchedule
    cooling: Geometric = part(default_factory=Geometric)
    moves: int = parameter(400, "of all members together in one generation; each makes at least one", low=1, high=10**7)
    remove: int = parameter(10, "the most trains that one move removes", low=1, high=1000)
    push: float = parameter(6.0, "the most by which an inserted train delays another, in typical waits", high=1e6)

    def _init(self, key: Array) -> Incumbent:
        return Incumbent(
            genome=self.model.blank_genome(),
            scaled_cost=jnp.float32(jnp.inf),
            temperature_unit=self.model.temperature_unit(),
            generation=jnp.int32(0),
        )

    def _warm_start(self, state: Incumbent, genome: Array) -> Incumbent:
        given = Candidate(genome, self.model.scaled_cost(genome))
        genome, cost = Candidate(state.genome, state.scaled_cost).or_cheaper(given)
        return state.replace(genome=genome, scaled_cost=cost)

    @property
    def search(self) -> RemoveAndInsert:
        return RemoveAndInsert(model=self.model, population=self.population, remove=self.remove, push=self.push)

    def _cooling(self, state: Incumbent, progress: Array) -> Cooling:
        return self.cooling.at(state, progress)

    def _moves_each(self) -> Any:
        return -(-self.moves // self.population)

    def prepare(self, state: Incumbent, progress: Any = -1.0) -> tuple[LocalSearch, Cooling]:
        cooling = self._cooling(state, jnp.float32(progress))
        unused_rng = CounterRng.from_key(seed_key(0), 0)
        return self.search.share(unused_rng, Candidate(state.genome, state.scaled_cost), cooling), cooling

    def _ask(self, prepared: tuple[LocalSearch, Cooling], rngs: CounterRng, indices: Array) -> Array:
        search, cooling = prepared
        return driver.run(search, rngs, None, Context(cooling, jnp.asarray(self._moves_each()), indices)).current.genome

    def _compatible(self, before: Array, genomes: Array, costs: Array) -> Array:
        """Returns bool[population]: the changes to take."""
        own = self.shards.map(lambda _, chunk: jax.vmap(self.model.footprint, (None, 0))(before, chunk), genomes)
        footprints = jax.tree.map(self.shards.gather, own)

        def take_cheapest(_: Array, merging: _Merging) -> _Merging:
            cheapest = jnp.argmin(jnp.where(merging.open, costs, jnp.inf))
            meets = footprints.meets(jax.tree.map(lambda field: field[cheapest], footprints))
            taken = merging.taken | (merging.open & (jnp.arange(self.population) == cheapest))
            return _Merging(merging.open & ~meets, taken)

        start = _Merging(jnp.isfinite(costs) & footprints.trains.any(axis=1), jnp.zeros(self.population, bool))
        return lax.fori_loop(0, min(self.population, _MOST_MERGED), take_cheapest, start).taken

    def _tell(self, key: Array, state: Incumbent, genomes: Array, costs: Array) -> Incumbent:
        taken = self.shards.own(self._compatible(state.genome, genomes, costs))
        genome = self.shards.merged(state.genome, genomes, taken)
        cost = self.model.trusted_cost(genome)
        return state.replace(genome=genome, scaled_cost=cost, generation=state.generation + 1)

    def _advance(self, key: Array, state: Incumbent, progress: Array) -> tuple[Incumbent, Generation]:
        prepared = self.prepare(state, progress)

        def improve(indices: Array) -> Candidate:
            genomes = self._ask(prepared, CounterRng.from_key(key, indices), indices)
            return Candidate(genomes, jax.vmap(self.model.trusted_cost)(genomes))

        genomes, costs = self.shards.map(improve)
        costs = self.shards.gather(costs)
        best = Candidate(state.genome, state.scaled_cost).or_cheaper(Candidate(*self.shards.best(genomes, costs)))
        state = self._tell(key, state, genomes, costs)
        return state, Generation(*Candidate(state.genome, state.scaled_cost).or_cheaper(best), costs)

    def evaluations(self) -> int:
        return self.population * int(self._moves_each())

    def parallel_work(self) -> int:
        return self.population * WORK_OF_A_CHAIN

    def largest_chunk(self) -> int:
        return self.search.cpu_chunk


class Reinsertions(PyTree):
    """This part gives the same moves to `Chains`, where each member has a schedule of its own."""

    steps: int = parameter(100, "moves of each chain between two resamplings", low=1, high=10**6)
    remove: int = same_parameter(LargeNeighbourhood, "remove")
    push: float = same_parameter(LargeNeighbourhood, "push")

    def search(self, model: Any, population: int) -> LocalSearch:
        return OwnSchedules(model=model, population=population, remove=self.remove, push=self.push)
