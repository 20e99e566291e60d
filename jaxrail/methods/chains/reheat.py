"""One cooling of the whole schedule, and then many short ones of its parts."""

import jax.numpy as jnp
from jax import Array

from jaxrail.encodings.local_search import Candidate, Cooling
from jaxrail.methods.chains.base import Chains
from jaxrail.methods.chains.wide import Wide
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class Reheat(Wide):
    """`Wide` for the first `first_share` of the run. After that each generation heats parts of the leader, and cools
    them again over its rounds. A part keeps its new form unless that costs more, so each has the best of many coolings.

    In round r of n, the temperature is then

        T = unit * initial * (final / initial) ** (r / (n - 1)).

    References:
        Shaw, Using constraint programming and local search methods to solve vehicle routing problems, CP 1998.

    Examples:
        >>> jaxrail.solve("yard-day", "reheat", generations=4, steps=100).status
        'feasible'
    """

    first_share: float = parameter(0.3, "of the run, for cooling the whole schedule", low=1e-9, high=1)

    def _cooling(self, state: Chains, progress: Array) -> Cooling:
        progress = jnp.where(progress < 0, state.generation / self.horizon, progress) / self.first_share
        return super()._cooling(state, jnp.minimum(progress, 1))._replace(is_repeat=progress >= 1)

    def _in_round(self, state: Chains, cooling: Cooling, number: Array) -> Cooling:
        cooled = number / (self.rounds - 1) if self.rounds > 1 else jnp.float32(1)
        again = super()._cooling(state, cooled).temperature
        return cooling._replace(temperature=jnp.where(cooling.is_repeat, again, cooling.temperature))

    def _to_merge(self, current: Candidate, leader: Candidate, cooling: Cooling) -> Candidate:
        is_worse = jnp.logical_and(cooling.is_repeat, current.cost > leader.cost)
        return choose(is_worse, Candidate(leader.genome[None], leader.cost[None]), current)
