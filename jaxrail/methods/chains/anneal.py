"""Simulated annealing, with several chains side by side."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.local_search import Candidate, Chain, Context
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.base import ChainMethod, Chains
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class Anneal(ChainMethod):
    """Chains cool from a constructed start. Those that fall far behind restart from the cheapest one.

    A generation is `steps` steps of the problem's local search. At progress p, from 0 to 1, a move is accepted with
    probability

        min(1, exp(-(new cost - cost) / T)),    T = unit * initial * (final / initial) ** p

    where `unit` is the change in cost of a typical move.

    References:
        Kirkpatrick, Gelatt and Vecchi, Optimization by simulated annealing, Science 220, 1983.

    Examples:
        >>> jaxrail.solve("wang-2", "anneal", population=4, initial_temperature=0.5).cost
        70
    """

    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the leader at which a chain restarts from it")

    def _search_options(self) -> dict[str, Any]:
        # A vectorised search has only a few chains here, so it fills the vector units with tries.
        return {"tries": self.model.tries if self.search_type.vectorised else 1}

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        cooling = self._cooling(state, progress)

        def anneal(indices: Array, starts: Candidate) -> Chain:
            context = Context(cooling, jnp.asarray(self.steps), indices)
            return driver.run(self.search, CounterRng.from_key(key, indices), starts, context)

        current, best = self.shards.map(anneal, state.current)
        costs = self.shards.gather(best.cost)
        state = state.next_generation(self._select(key, current, cooling.temperature))
        return state, Generation(*self.shards.best(best.genome, costs), costs)

    def _select(self, key: Array, current: Candidate, temperature: Array) -> Candidate:
        leader, lead = self.shards.best(current.genome, self.shards.gather(current.cost))
        is_far = (current.cost - lead).astype(jnp.float32) > self.lag * temperature
        is_behind = succeeded(lead) & (is_far | ~succeeded(current.cost))
        return choose(is_behind, Candidate(leader[None], lead[None]), current)

    def evaluations(self) -> int:
        return self.population * int(self.steps) * self.search.evaluations_per_step
