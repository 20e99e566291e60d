"""These parts of a method run its chains for a generation, and select those that go on."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded, without_nan
from jaxrail.encodings.local_search import Candidate, Chain, Context, Cooling, LocalSearch, SimpleState
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.cooling import Geometric
from jaxrail.methods.parameters import parameter
from jaxrail.parallel.shards import Shards
from jaxrail.xla.indexing import choose


class Task(NamedTuple):
    """This is all that one generation of chains depends on."""

    search: LocalSearch
    steps: Any
    shards: Shards
    schedule: Geometric
    state: Any  # the method's
    cooling: Cooling  # of this generation


class Restart(PyTree):
    """The chains run apart. After a generation, each that has fallen far behind restarts from the cheapest."""

    lag: float = parameter(30.0, "temperatures behind the leader at which a chain restarts from it")

    rounds: ClassVar[int] = 1

    def generation(self, key: Array, task: Task) -> Chain:
        def anneal(indices: Array, starts: Candidate) -> Chain:
            context = Context(task.cooling, jnp.asarray(task.steps), indices)
            return driver.run(task.search, CounterRng.from_key(key, indices), starts, context)

        current, best = task.shards.map(anneal, task.state.current)
        return Chain(self.survivors(key, task, current), best)

    def survivors(self, key: Array, task: Task, current: Candidate) -> Candidate:
        leader, lead = task.shards.best(current.genome, task.shards.gather(current.cost))
        is_far = (current.cost - lead).astype(jnp.float32) > self.lag * task.cooling.temperature
        is_behind = succeeded(lead) & (is_far | ~succeeded(current.cost))
        return choose(is_behind, Candidate(leader[None], lead[None]), current)


class _Ranking(NamedTuple):
    """It sorts the members by part, and within a part by cost. All but `order` describe this device's members."""

    order: Array  # int32[population]
    own: Array  # int32[members]: their indices
    first: Array  # int32[members]: where their part begins in the order
    size: Array  # int32[members]: of their part
    rank: Array  # int32[members]: within it


def _ranking(shards: Shards, costs: Array, parts: Array | int) -> _Ranking:
    members = jnp.arange(shards.population)
    own = jnp.minimum(shards.indices(), shards.population - 1)
    order = lax.sort((members % parts, without_nan(costs), members), num_keys=2)[2]
    least_size, larger_parts = jnp.divmod(shards.population, parts)
    part = own % parts
    first = part * least_size + jnp.minimum(part, larger_parts)
    return _Ranking(order, own, first, least_size + (part < larger_parts), jnp.argsort(order)[own] - first)


def _merged(shards: Shards, current: Candidate, leader: Candidate, parts: Array) -> Candidate:
    """Returns, for every member, the leader with the best change of each part."""
    wins = _ranking(shards, shards.gather(current.cost), parts).rank == 0
    wins &= (shards.indices() < shards.population) & succeeded(leader.cost)
    genome = shards.merged(leader.genome, current.genome, wins)
    cost = shards.merged(leader.cost, current.cost, wins)
    return Candidate(jnp.broadcast_to(genome, current.genome.shape), jnp.full_like(current.cost, cost))


class Resample(PyTree):
    """Before each round, copies of cheap chains replace the most expensive ones.

    A search may divide the schedule into `parts`. Then all chains start from the leader, and chain i works on part
    i % parts and is ranked within it. At the end, the best change of each part is added to the leader.
    """

    rounds: int = parameter(10, "resamplings in one generation", fixed=True, low=1, high=10**6)
    cull: float = parameter(0.1, "share of the members that each resampling replaces", high=1)

    def _resample(self, key: Array, task: Task, states: Any, parts: Array | None) -> tuple[Any, Array | None]:
        """Returns the states that go on, and a partner's genome for each. Both favour the cheaper chains."""
        everyone = jax.tree.map(task.shards.gather, states)
        ranking = _ranking(task.shards, everyone.current.cost, 1 if parts is None else parts)
        # Rounding at random lets a small share work in a small part.
        culled = (self.cull * ranking.size + CounterRng.from_key(key, 0).fold_in(-3).uniform(0)).astype(jnp.int32)
        kept = jnp.maximum(ranking.size - culled, 1)
        draws = CounterRng.from_key(key, ranking.own).fold_in(-2).uniform(jnp.arange(2))
        parent, partner = ranking.order[ranking.first + (draws**2 * kept).astype(jnp.int32)]
        source = jnp.where(ranking.rank < kept, ranking.own, parent)
        states = jax.tree.map(lambda field: field[source], everyone)
        return states, everyone.current.genome[partner] if task.search.takes_partners else None

    def generation(self, key: Array, task: Task) -> Chain:
        shards = task.shards
        leader = Candidate(*shards.best(task.state.genomes, shards.gather(task.state.scaled_costs)))
        search = task.search.share(CounterRng.from_key(key, 0), leader, task.cooling)

        def drive(stage: Callable[..., Any], key: Array, cooling: Cooling, *arguments: Any) -> Any:
            """Runs one stage of the driver on all chains, chunk by chunk."""

            def in_chunk(indices: Array, chains: Any, partners: Array | None = None) -> Any:
                context = Context(cooling, task.steps, indices, partner=partners)
                return stage(search, CounterRng.from_key(key, indices), chains, context)

            return shards.map(in_chunk, *arguments)

        def one_round(number: Array, chains: driver.Running) -> driver.Running:
            round_key = jax.random.fold_in(key, number)
            states, partners = self._resample(round_key, task, chains.state, search.parts)
            cooling = task.schedule.in_round(task.state, task.cooling, number, self.rounds)
            return drive(driver.advance, round_key, cooling, chains._replace(state=states), partners)

        chains = drive(driver.init, key, task.cooling, task.state.current)
        chains = lax.fori_loop(0, self.rounds, one_round, chains)
        current, best = drive(driver.finish, key, task.cooling, chains)
        if search.leader is None or search.parts is None:
            return Chain(current, best)
        offered = task.schedule.kept(current, search.leader, task.cooling)
        current = _merged(shards, offered, search.leader, search.parts)
        return Chain(current, best.or_cheaper(current))

    def survivors(self, key: Array, task: Task, current: Candidate) -> Candidate:
        return self._resample(key, task, SimpleState(current), None)[0].current
