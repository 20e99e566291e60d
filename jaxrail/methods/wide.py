"""The wide search: many chains that each try many moves at once, and are resampled as they cool."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import without_nan
from jaxrail.encodings.chains import Candidate
from jaxrail.encodings.wide import Member, WideChain, WideMoves
from jaxrail.methods.base import Generation
from jaxrail.methods.chains import ChainMethod, Chains
from jaxrail.methods.parameters import parameter


class Wide(ChainMethod):
    """Population annealing by rank: after each round, copies of the cheapest members replace the dearest.

    A generation is `rounds` rounds of `steps` steps, each of `tries` moves for every member. Only the steps follow
    one another, so a GPU spends its launches on those, and the population and the tries are width.

    References:
        Hukushima and Iba, Population annealing and its application to a spin glass, AIP Conference Proceedings
        690, 2003.
    """

    moves: type[WideMoves] = static()
    rounds: int = parameter(10, "resamplings in one generation", low=1, high=10**6)
    steps: int = parameter(10, "steps between two resamplings", fixed=True, low=1, high=10**6)
    tries: int = parameter(8, "moves that each member tries in one step", fixed=True, low=1, high=4096)
    cull: float = parameter(0.1, "share of the members that each resampling replaces", high=1)

    @property
    def _moves(self) -> WideMoves:
        return self.moves(model=self.model, steps=self.steps, tries=self.tries)

    def _resample(self, key: Array, members: Member) -> tuple[Member, Array | None]:
        """The members that go on, and a partner's genome for each. Both come from the cheaper ones, mostly."""
        everyone, own = (
            jax.tree.map(self.shards.gather, members),
            jnp.minimum(self.shards.indices(), self.population - 1),
        )
        order = jnp.argsort(without_nan(everyone.current.cost), stable=True)
        kept = jnp.maximum(self.population - jnp.round(self.cull * self.population).astype(jnp.int32), 1)
        rank, rngs = jnp.argsort(order)[own], CounterRng.from_key(key, own).fold_in(-2)
        parent, partner = order[(rngs.uniform(jnp.arange(2)) ** 2 * kept).astype(jnp.int32)]
        members = jax.tree.map(lambda field: field[jnp.where(rank < kept, own, parent)], everyone)
        return members, everyone.current.genome[partner] if self.moves.takes_partners else None

    def _advance(self, key: Array, state: Chains, progress: Array) -> tuple[Chains, Generation]:
        moves, cooling = self._moves, self._cooling(state, progress)

        def one_round(number: Array, chains: WideChain) -> WideChain:
            round_key = jax.random.fold_in(key, number)
            members, partners = self._resample(round_key, chains.member)
            return self.shards.map(
                lambda indices, *chunk: moves.round(CounterRng.from_key(round_key, indices), *chunk, cooling),  # type: ignore[call-arg]
                WideChain(members, chains.best),
                partners,
            )

        starts = Candidate(state.genomes, state.scaled_costs)
        chains = self.shards.map(
            lambda indices, starts: moves.open(CounterRng.from_key(key, indices), starts, cooling), starts
        )
        chains = lax.fori_loop(0, self.rounds, one_round, chains)
        current, best = self.shards.map(lambda _, chains: moves.close(chains, cooling), chains)
        bests = self.shards.gather(best.cost)
        state = state.replace(genomes=current.genome, scaled_costs=current.cost, generation=state.generation + 1)
        return state, Generation(*self.shards.best(best.genome, bests), bests)

    def _select(self, key: Array, state: Chains, current: Candidate, temperature: Array) -> Chains:
        genomes, costs = self._resample(key, Member(current))[0].current
        return state.replace(genomes=genomes, scaled_costs=costs, generation=state.generation + 1)

    def evaluations(self) -> int:
        return self.population * int(self.rounds) * self.steps * self.tries * self._moves.evaluations_per_try

    def largest_chunk(self) -> int:
        return self._moves.cpu_chunk
