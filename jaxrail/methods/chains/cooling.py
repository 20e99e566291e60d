"""These parts of a method say how the temperature falls over a run.

Each takes the method's state, which has a `temperature_unit` and counts its `generation`. A negative `progress`
means that no limit sets the pace, and then a cooling takes `horizon` generations.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.encodings.local_search import Candidate, Cooling
from jaxrail.methods.parameters import parameter
from jaxrail.xla.indexing import choose


class Geometric(PyTree):
    """The temperature falls by the same factor in each part of the run, and may do so several times."""

    initial_temperature: float = parameter(0.3, "in typical moves", low=1e-9)
    final_temperature: float = parameter(0.003, "in typical moves", low=1e-9)
    coolings: int = parameter(1, "how often the run cools, each time from the initial temperature", low=1, high=10**6)
    horizon: int = parameter(1000, "generations of one cooling, when no limit sets the pace", low=1)

    def at(self, state: Any, progress: Array) -> Cooling:
        coolings_done = jnp.minimum(jnp.floor(progress * self.coolings), self.coolings - 1)
        by_limit = progress * self.coolings - coolings_done
        by_horizon = (state.generation % self.horizon).astype(jnp.float32) / self.horizon
        cooled = jnp.where(progress < 0, by_horizon, by_limit)
        is_repeat = (self.coolings > 1) & (progress * self.coolings >= 1)
        fall = (self.final_temperature / self.initial_temperature) ** cooled
        return Cooling(state.temperature_unit * self.initial_temperature * fall, cooled, is_repeat)

    def in_round(self, state: Any, cooling: Cooling, number: Array, rounds: int) -> Cooling:
        """Returns the cooling for one round of a generation."""
        return cooling

    def kept(self, current: Candidate, leader: Candidate, cooling: Cooling) -> Candidate:
        """Returns what each chain offers for merging into the leader, at the end of a generation."""
        return current


class Reheating(Geometric):
    """The whole schedule cools once, in `first_share` of the run. Then each generation is a cooling of its own."""

    first_share: float = parameter(0.3, "of the run, for cooling the whole schedule", low=1e-9, high=1)

    def at(self, state: Any, progress: Array) -> Cooling:
        of_the_first = jnp.where(progress < 0, state.generation / self.horizon, progress) / self.first_share
        return super().at(state, jnp.minimum(of_the_first, 1))._replace(is_repeat=of_the_first >= 1)

    def in_round(self, state: Any, cooling: Cooling, number: Array, rounds: int) -> Cooling:
        cooled = number / (rounds - 1) if rounds > 1 else jnp.float32(1)
        again = super().at(state, cooled).temperature
        return cooling._replace(temperature=jnp.where(cooling.is_repeat, again, cooling.temperature))

    def kept(self, current: Candidate, leader: Candidate, cooling: Cooling) -> Candidate:
        """Chooses between a part's old and new forms.

        A part that was heated again keeps its new form only if that costs no more.
        """
        is_worse = jnp.logical_and(cooling.is_repeat, current.cost > leader.cost)
        return choose(is_worse, Candidate(leader.genome[None], leader.cost[None]), current)
