"""The wide search: many chains that each try many moves at once, and are resampled as they cool."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded, without_nan
from jaxrail.encodings.local_search import Candidate, Context, Cooling, SimpleState
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.base import ChainMethod, Chains
from jaxrail.methods.parameters import parameter


class _Ranking(NamedTuple):
    """The members sorted by part, and within a part by cost; and the places of this device's members."""

    order: Array  # int32[population]
    own: Array  # int32[members]: their indices
    first: Array  # int32[members]: where their part begins in the order
    size: Array  # int32[members]: of their part
    rank: Array  # int32[members]: within it


class Wide(ChainMethod):
    """Population annealing by rank: before each round, copies of cheap chains replace the most expensive ones.

    A generation is `rounds` rounds of `steps` steps, each of `tries` moves, accepted as in `Anneal`. A GPU
    runs the chains in parallel. Of n chains, k = (1 - cull) * n stay,
    and each of the others copies the chain of rank

        floor(k * u ** 2),    u uniform in (0, 1).

    If the search divides the schedule into `parts`, all chains start from the leader, chain i works on part
    i % parts, and is ranked within it. The best change of each part is then added to the leader.

    References:
        Hukushima and Iba, Population annealing and its application to a spin glass, AIP Conference Proceedings
        690, 2003.

    Examples:
        >>> jaxrail.solve("wang-2", "wide", population=16, cull=0.25).cost
        70
    """

    rounds: int = parameter(10, "resamplings in one generation", fixed=True, low=1, high=10**6)
    steps: int = parameter(10, "steps between two resamplings", fixed=True, low=1, high=10**6)
    tries: int = parameter(8, "moves that each member tries in one step", fixed=True, low=1, high=4096)
    cull: float = parameter(0.1, "share of the members that each resampling replaces", high=1)

    def _search_options(self) -> dict[str, Any]:
        return {"tries": self.tries}

    def _ranking(self, costs: Array, parts: Array | int) -> _Ranking:
        members, own = jnp.arange(self.population), jnp.minimum(self.shards.indices(), self.population - 1)
        order = lax.sort((members % parts, without_nan(costs), members), num_keys=2)[2]
        (smaller, larger), part = jnp.divmod(self.population, parts), own % parts
        first = part * smaller + jnp.minimum(part, larger)
        return _Ranking(order, own, first, smaller + (part < larger), jnp.argsort(order)[own] - first)

    def _resample(self, key: Array, states: Any, parts: Array | None = None) -> tuple[Any, Array | None]:
        """The states that go on, and a partner's genome for each. Both favour the cheaper ones."""
        everyone = jax.tree.map(self.shards.gather, states)
        ranking = self._ranking(everyone.current.cost, 1 if parts is None else parts)
        # Rounding at random lets a small share work in a small part.
        culled = (self.cull * ranking.size + CounterRng.from_key(key, 0).fold_in(-3).uniform(0)).astype(jnp.int32)
        kept, draws = jnp.maximum(ranking.size - culled, 1), CounterRng.from_key(key, ranking.own).fold_in(-2)
        parent, partner = ranking.order[ranking.first + (draws.uniform(jnp.arange(2)) ** 2 * kept).astype(jnp.int32)]
        states = jax.tree.map(lambda field: field[jnp.where(ranking.rank < kept, ranking.own, parent)], everyone)
        return states, everyone.current.genome[partner] if self.search_type.takes_partners else None

    def _merged(self, current: Candidate, leader: Candidate, parts: Array) -> Candidate:
        """For every member, the leader with the best change of each part."""
        wins = self._ranking(self.shards.gather(current.cost), parts).rank == 0
        wins &= (self.shards.indices() < self.population) & succeeded(leader.cost)
        genome, cost = (self.shards.merged(base, found, wins) for base, found in zip(leader, current))
        return Candidate(jnp.broadcast_to(genome, current.genome.shape), jnp.full_like(current.cost, cost))

    def _in_round(self, state: Chains, cooling: Cooling, number: Array) -> Cooling:
        return cooling

    def _to_merge(self, current: Candidate, leader: Candidate, cooling: Cooling) -> Candidate:
        return current

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        shards, cooling = self.shards, self._cooling(state, progress)
        leader = Candidate(*shards.best(state.genomes, shards.gather(state.scaled_costs)))
        search = self.search.share(CounterRng.from_key(key, 0), leader, cooling)

        def drive(
            stage: Any, key: Array, cooling: Cooling, indices: Array, chains: Any, partners: Array | None = None
        ) -> Any:
            context = Context(cooling, self.steps, indices, partner=partners)
            return stage(search, CounterRng.from_key(key, indices), chains, context)

        def one_round(number: Array, chains: driver.Running) -> driver.Running:
            round_key = jax.random.fold_in(key, number)
            states, partners = self._resample(round_key, chains.state, search.parts)
            chains = chains._replace(state=states)
            own = self._in_round(state, cooling, number)
            return shards.map(functools.partial(drive, driver.advance, round_key, own), chains, partners)

        chains = shards.map(functools.partial(drive, driver.init, key, cooling), state.current)
        chains = lax.fori_loop(0, self.rounds, one_round, chains)
        current, best = shards.map(functools.partial(drive, driver.finish, key, cooling), chains)
        if search.leader is not None and search.parts is not None:
            current = self._merged(self._to_merge(current, search.leader, cooling), search.leader, search.parts)
            best = best.or_cheaper(current)
        costs = shards.gather(best.cost)
        return state.next_generation(current), Generation(*shards.best(best.genome, costs), costs)

    def _select(self, key: Array, current: Candidate, temperature: Array) -> Candidate:
        return self._resample(key, SimpleState(current))[0].current

    def evaluations(self) -> int:
        return self.population * self.rounds * self.steps * self.search.evaluations_per_step
