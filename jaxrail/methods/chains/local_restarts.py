"""Cools a whole schedule once, and then starts its parts afresh many times."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Context, Cooling, LocalSearch
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import driver
from jaxrail.methods.chains.cooling import Reheating
from jaxrail.methods.chains.large_neighbourhood import Incumbent, LargeNeighbourhood
from jaxrail.methods.parameters import parameter, same_parameter
from jaxrail.problems.network.lns.search import RemoveAndInsert


class LocalRestarts(LargeNeighbourhood):
    """`LargeNeighbourhood` for the first `first_share` of the run, and then restarts of parts.

    A long day has many conflicts that have little to do with each other. One cooling settles a few of them badly, and
    a slower one often does no better. So each member then removes a part of about `part_trains` trains, inserts them
    afresh, and cools them in `part_moves` moves. Its change is merged only if it is a gain. In move m of n,

        T = unit * initial * (final / initial) ** (m / n).

    In both phases a member makes about `part_moves` moves in a generation.

    References:
        Shaw, Using constraint programming and local search methods to solve vehicle routing problems, CP 1998.

    Examples:
        >>> jaxrail.solve("network-demo", "reheat", generations=4, part_trains=3, part_moves=20, moves=8).status
        'feasible'
    """

    first_share: float = same_parameter(Reheating, "first_share")
    part_trains: int = parameter(50, "trains in a part, on average", low=1, high=10**6)
    part_moves: int = parameter(1200, "moves in which a part cools", low=1, high=10**7)

    @property
    def search(self) -> RemoveAndInsert:
        fall = self.cooling.final_temperature / self.cooling.initial_temperature
        return super().search.replace(part_trains=self.part_trains, fall=fall)

    def _rounds(self) -> Any:
        return -(-self.part_moves // self._moves_each())

    def _cooling(self, state: Incumbent, progress: Array) -> Cooling:
        by_horizon = state.generation / self._rounds() / self.cooling.horizon
        of_the_first = jnp.where(progress < 0, by_horizon, progress) / self.first_share
        is_repeat = (of_the_first >= 1) & jnp.isfinite(state.scaled_cost)
        return self.cooling.at(state, jnp.where(of_the_first >= 1, 0, of_the_first))._replace(is_repeat=is_repeat)

    def _ask(self, prepared: tuple[LocalSearch, Cooling], rngs: CounterRng, indices: Array) -> Array:
        search, cooling = prepared
        moves = self._moves_each() * jnp.where(cooling.is_repeat, self._rounds(), 1)
        current, best = driver.run(search, rngs, None, Context(cooling, moves, indices))
        return jnp.where(cooling.is_repeat, best.genome, current.genome)

    def _advance(self, key: Array, state: Incumbent, progress: Array) -> tuple[Incumbent, Generation]:
        advance = super()._advance

        def one_round(number: Array, last: tuple[Incumbent, Generation]) -> tuple[Incumbent, Generation]:
            state, found = advance(jax.random.fold_in(key, number), last[0], progress)
            best = Candidate(*last[1][:2]).or_cheaper(Candidate(*found[:2]))
            return state, Generation(*best, found.costs)

        # Someone may be waiting for the first schedule.
        is_one_round = self._cooling(state, progress).is_repeat | ~jnp.isfinite(state.scaled_cost)
        nothing = Generation(state.genome, state.scaled_cost, jnp.zeros(self.population, jnp.float32))
        return lax.fori_loop(0, jnp.where(is_one_round, 1, self._rounds()), one_round, (state, nothing))

    def evaluations(self) -> int:
        return super().evaluations() * int(self._rounds())
