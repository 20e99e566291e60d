"""The wide search: many chains that each try many moves at once, and are resampled as they cool."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded, without_nan
from jaxrail.encodings.chains import Candidate
from jaxrail.encodings.wide import Division, Member, WideChain, WideMoves
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import ChainMethod, Chains
from jaxrail.methods.parameters import parameter


class _League(NamedTuple):
    """The members by part, and within a part by cost; and where this device's stand."""

    order: Array  # int32[population]
    own: Array  # int32[members]: their indices
    first: Array  # int32[members]: where their part begins in the order
    size: Array  # int32[members]: of their part
    rank: Array  # int32[members]: within it


class Wide(ChainMethod):
    """Population annealing by rank: after each round, copies of the cheapest members replace the dearest.

    A generation is `rounds` rounds of `steps` steps, each of `tries` moves for every member. Only the steps follow
    one another, so a GPU spends its launches on those, and the population and the tries are width.

    References:
        Hukushima and Iba, Population annealing and its application to a spin glass, AIP Conference Proceedings
        690, 2003.
    """

    moves: type[WideMoves] = static()
    rounds: int = parameter(10, "resamplings in one generation", fixed=True, low=1, high=10**6)
    steps: int = parameter(10, "steps between two resamplings", fixed=True, low=1, high=10**6)
    tries: int = parameter(8, "moves that each member tries in one step", fixed=True, low=1, high=4096)
    cull: float = parameter(0.1, "share of the members that each resampling replaces", high=1)

    @property
    def _moves(self) -> WideMoves:
        return self.moves(model=self.model, steps=self.steps, tries=self.tries, population=self.population)

    def _league(self, costs: Array, parts: Array | int) -> _League:
        members, own = jnp.arange(self.population), jnp.minimum(self.shards.indices(), self.population - 1)
        order = lax.sort((members % parts, without_nan(costs), members), num_keys=2)[2]
        (smaller, larger), part = jnp.divmod(self.population, parts), own % parts
        first = part * smaller + jnp.minimum(part, larger)
        return _League(order, own, first, smaller + (part < larger), jnp.argsort(order)[own] - first)

    def _resample(self, key: Array, members: Member, parts: Array | int = 1) -> tuple[Member, Array | None]:
        """The members that go on, and a partner's genome for each. Both favour the cheaper ones."""
        everyone = jax.tree.map(self.shards.gather, members)
        league = self._league(everyone.current.cost, parts)
        # Rounding at random lets a small share work in a small league.
        culled = (self.cull * league.size + CounterRng.from_key(key, 0).fold_in(-3).uniform(0)).astype(jnp.int32)
        kept, draws = jnp.maximum(league.size - culled, 1), CounterRng.from_key(key, league.own).fold_in(-2)
        parent, partner = league.order[league.first + (draws.uniform(jnp.arange(2)) ** 2 * kept).astype(jnp.int32)]
        members = jax.tree.map(lambda field: field[jnp.where(league.rank < kept, league.own, parent)], everyone)
        return members, everyone.current.genome[partner] if self.moves.takes_partners else None

    def _merged(self, current: Candidate, division: Division) -> Candidate:
        """For every member, the leader with the best change of each part."""
        wins = self._league(self.shards.gather(current.cost), division.parts).rank == 0
        wins &= (self.shards.indices() < self.population) & succeeded(division.leader.cost)

        def merge(found: Array, base: Array) -> Array:
            return jnp.broadcast_to(self.shards.merged(base, found, wins), found.shape)

        return jax.tree.map(merge, current, division.leader)

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        moves, shards, cooling = self._moves, self.shards, self._cooling(state, progress)
        starts = Candidate(state.genomes, state.scaled_costs)
        leader = Candidate(*shards.best(starts.genome, shards.gather(starts.cost)))
        division = moves.prepare(CounterRng.from_key(key, 0), leader, cooling)

        def one_round(number: Array, chains: WideChain) -> WideChain:
            round_key = jax.random.fold_in(key, number)

            def chunk(indices: Array, chains: WideChain, partners: Array | None) -> WideChain:
                return moves.round(CounterRng.from_key(round_key, indices), chains, partners, cooling)

            members, partners = self._resample(round_key, chains.member, division.parts)
            return shards.map(chunk, WideChain(members, chains.best), partners)

        chains = shards.map(
            lambda indices, starts: moves.open(indices % division.parts, starts, division, cooling), starts
        )
        chains = lax.fori_loop(0, self.rounds, one_round, chains)
        current, best = shards.map(lambda _, chains: moves.close(chains, cooling), chains)
        if moves.divides:
            current = self._merged(current, division)
            best = best.or_cheaper(current)
        bests = shards.gather(best.cost)
        state = state.replace(genomes=current.genome, scaled_costs=current.cost, generation=state.generation + 1)
        return state, Generation(*shards.best(best.genome, bests), bests)

    def _select(self, key: Array, state: Chains, current: Candidate, temperature: Array) -> Chains:
        genomes, costs = self._resample(key, Member(current))[0].current
        return state.replace(genomes=genomes, scaled_costs=costs, generation=state.generation + 1)

    def evaluations(self) -> int:
        return self.population * self.rounds * self.steps * self.tries * self._moves.evaluations_per_try

    def largest_chunk(self) -> int:
        return self._moves.cpu_chunk
