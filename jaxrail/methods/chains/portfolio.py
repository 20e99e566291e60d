"""Three searches that take turns, each with more time the more it yields."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate
from jaxrail.encodings.merging import WithDecoder
from jaxrail.methods.base import Generation, per_member
from jaxrail.methods.chains.anneal import Anneal
from jaxrail.methods.chains.base import Chains
from jaxrail.methods.chains.large_neighbourhood import Incumbent
from jaxrail.methods.chains.local_restarts import LocalRestarts
from jaxrail.methods.parameters import parameter
from jaxrail.methods.turns import Turns
from jaxrail.xla.indexing import choose
from jaxrail.xla.loops import run_if

WHOLE, DECODER, PARTS = SEARCHES = range(3)


class PortfolioState(Incumbent):
    best: Candidate  # of all searches, as a whole schedule
    chains: Array = per_member()  # int32[members, *the decoder's genome]
    turns: Turns
    calls: Array  # int32[]: of `advance`; they pace the turns where nothing else does


class Portfolio(LocalRestarts):
    """Three searches share the run by what they yield, as `Turns` weighs it. A turn is one of:

    - a cooling of the whole schedule, as in `LargeNeighbourhood`, in `first_share` of the run;
    - a cooling of chains on the decoder, as in `Anneal`, in `decoder_share` of it;
    - restarts of parts, as in `LocalRestarts`, in `parts_share` of it.

    The restarts work on the best schedule that any has found. The other two look elsewhere: the chains keep to their
    own genomes, and each later cooling builds a new schedule, as the best one tends to cool back into itself.
    If search i has had the time t_i, and its turns have earned it the weight w_i, the next turn goes to

        argmin of t_i / w_i.

    References:
        Gomes and Selman, Algorithm portfolios, Artificial Intelligence 126, 2001.

    Examples:
        >>> jaxrail.solve("network-demo", "portfolio", generations=6, moves=8, part_moves=8).status
        'feasible'
    """

    model: WithDecoder
    decoder_share: float = parameter(0.05, "of the run, for a turn of the decoder's chains", low=1e-9, high=1)
    parts_share: float = parameter(0.1, "of the run, for a turn of restarts", low=1e-9, high=1)
    decoder_heat: float = parameter(3.4, "times the temperatures, for the decoder's chains", low=1e-9)

    def _init(self, key: Array) -> PortfolioState:
        state = super()._init(key)
        chains = self.shards.map(lambda indices: self.model.decoder.construct(CounterRng.from_key(key, indices)))
        best, turns = Candidate(state.genome, state.scaled_cost), Turns.first(len(SEARCHES))
        return PortfolioState(**vars(state), best=best, chains=chains, turns=turns, calls=jnp.int32(0))

    def _on_decoder(self, key: Array, state: PortfolioState, done: Array) -> tuple[PortfolioState, Generation]:
        decoder = self.model.decoder
        anneal = Anneal(
            model=decoder,
            population=self.population,
            placement=self.shards,
            search_type=self.model.decoder_search,
            steps=self._rounds() * self._moves_each(),
            initial_temperature=self.decoder_heat * self.initial_temperature,
            final_temperature=self.decoder_heat * self.final_temperature,
        )
        unknown, unit = jnp.full(len(state.chains), jnp.inf, jnp.float32), decoder.temperature_unit()
        chains = Chains(genomes=state.chains, scaled_costs=unknown, temperature_unit=unit, generation=state.calls)
        chains, found = anneal._advance(key, chains, done)

        def taken_over(best: Candidate) -> Candidate:
            genome = self.model.from_decoder(found.best_genome)
            return best.or_cheaper(Candidate(genome, self.model.scaled_cost(genome)))

        best = run_if(found.best_cost < state.best.cost, taken_over, state.best)
        # A schedule that lost its gain in the other encoding must not count as one.
        turns = state.turns.having_found(jnp.maximum(found.best_cost, best.cost))
        return state.replace(chains=chains.genomes, best=best, turns=turns), Generation(*best, found.costs)

    def _on_schedule(self, key: Array, state: PortfolioState, done: Array) -> tuple[PortfolioState, Generation]:
        progress = jnp.where(state.turns.search == PARTS, 1, jnp.minimum(done, 0.999) * self.first_share)
        state, found = super()._advance(key, state, progress)  # type: ignore[assignment]
        best = state.best.or_cheaper(Candidate(found.best_genome, found.best_cost))
        return state.replace(best=best, turns=state.turns.having_found(found.best_cost)), Generation(*best, found.costs)

    def _advance(self, key: Array, state: PortfolioState, progress: Array) -> tuple[PortfolioState, Generation]:  # type: ignore[override]
        now, end = jnp.where(progress < 0, state.calls / self.horizon, progress), jnp.where(progress < 0, jnp.inf, 1)
        lengths = jnp.array([self.first_share, self.decoder_share, self.parts_share])
        current = Candidate(state.genome, state.scaled_cost)
        best, is_over = state.best.or_cheaper(current), state.turns.share_done(now, end, lengths) >= 1
        following = state.turns.next(now, end, lengths)
        start = choose(following.search == PARTS, best, Candidate(self.model.blank_genome(), jnp.float32(jnp.inf)))
        turns, current = choose(is_over, (following, start), (state.turns, current))
        state = state.replace(genome=current.genome, scaled_cost=current.cost, best=best, turns=turns)

        done = turns.share_done(now, end, lengths)
        outcome = state.replace(calls=state.calls + 1), Generation(*best, jnp.zeros(self.population, jnp.float32))
        outcome = run_if(turns.search == DECODER, lambda outcome: self._on_decoder(key, outcome[0], done), outcome)
        return run_if(turns.search != DECODER, lambda outcome: self._on_schedule(key, outcome[0], done), outcome)
