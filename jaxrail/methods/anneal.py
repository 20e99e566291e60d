"""Annealed chains side by side. The model supplies the start and the moves."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.kernels import choose, for_members
from jaxrail.core.model import Walk, accepts
from jaxrail.core.pytree import PyTree
from jaxrail.core.ranking import succeeded
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Generation, Method, parameter, per_member


class Chains(PyTree):
    genomes: Array = per_member()
    prices: Array = per_member()
    heat: Array  # float32[]: the unit of temperature
    told: Array  # int32[]: calls of `tell`, which pace its cooling


class Anneal(Method):
    """Chains cool from a constructed start; those that fall far behind restart from the leader.

    In `solve` a generation is `steps` of the model's own moves, and the cooling spans the run's limits.
    `ask` proposes one plain neighbour for each chain, and `tell` cools over `horizon` calls.
    """

    hot: float = parameter(0.3, "first temperature, in typical moves", low=1e-9)
    cold: float = parameter(0.003, "last temperature, in typical moves", low=1e-9)
    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)
    lag: float = parameter(30.0, "temperatures behind the leader at which a chain restarts from it")
    coolings: int = parameter(1, "how often the run cools, each time from `hot` again", low=1, high=10**6)
    horizon: int = parameter(1000, "generations of one cooling, when no limit sets the pace", low=1)

    def temperature(self, state: Chains, progress: Array) -> Array:
        """A negative `progress` means that no limit sets the pace."""
        return state.heat * self.hot * (self.cold / self.hot) ** self._paced(state, progress)

    def _paced(self, state: Chains, progress: Array) -> Array:
        cooled = progress * self.coolings - jnp.minimum(jnp.floor(progress * self.coolings), self.coolings - 1)
        return jnp.where(progress < 0, (state.told % self.horizon).astype(jnp.float32) / self.horizon, cooled)

    def begin(self, key: Array, shards: Shards) -> Chains:
        def construct(indices: Array) -> tuple[Array, Array]:
            genomes = self.model.construct(Streams.of(key, indices))
            return genomes, self.model.prices(genomes)

        genomes, prices = shards.map(construct)
        return Chains(genomes=genomes, prices=prices, heat=self.model.heat(), told=jnp.int32(0))

    def adopt(self, state: Chains, genome: Array, shards: Shards) -> Chains:
        return state.replace(
            genomes=jnp.broadcast_to(genome, state.genomes.shape),
            prices=jnp.broadcast_to(self.model.price(genome), state.prices.shape),
        )

    def draw(self, prepared: Chains, streams: Streams, indices: Array) -> Array:
        return for_members(self.model.neighbour, streams, prepared.genomes)

    def learn(self, key: Array, state: Chains, genomes: Array, prices: Array, shards: Shards) -> Chains:
        temperature = self.temperature(state, jnp.float32(-1))
        luck = Streams.of(key, shards.indices()).fork(-1).exponential(0)
        accepted = accepts(prices, state.prices, temperature, luck)
        genomes, prices = choose(accepted, (genomes, prices), (state.genomes, state.prices))
        return self._follow_leader(state, genomes, prices, temperature, shards)

    def evaluations(self) -> int:
        return self.population * int(self.steps) * self.model.prices_per_step

    def parallel_work(self) -> int:
        return self.population * 1000  # any chain is worth a device, and `steps` must not change the layout

    def largest_chunk(self) -> int:
        return max(1, self.model.cpu_chunk // self.model.tries)

    def step(self, key: Array, state: Chains, shards: Shards, progress: Array) -> tuple[Chains, Generation]:
        temperature, progress = self.temperature(state, progress), self._paced(state, progress)

        def advance(indices: Array, genomes: Array, prices: Array) -> Walk:
            chains = Walk(genomes, prices, genomes, prices)
            return self.model.walk(Streams.of(key, indices), chains, temperature, self.steps, progress)

        walk = shards.map(advance, state.genomes, state.prices)
        bests = shards.gather(walk.best_price)
        state = self._follow_leader(state, walk.genome, walk.price, temperature, shards)
        return state, Generation(*shards.best(walk.best_genome, bests), bests)

    def _follow_leader(
        self, state: Chains, genomes: Array, prices: Array, temperature: Array, shards: Shards
    ) -> Chains:
        leader, lead = shards.best(genomes, shards.gather(prices))
        far = (prices - lead).astype(jnp.float32) > self.lag * temperature
        behind = succeeded(lead) & (far | ~succeeded(prices))
        genomes = choose(behind, jnp.broadcast_to(leader, genomes.shape), genomes)
        return state.replace(genomes=genomes, prices=jnp.where(behind, lead, prices), told=state.told + 1)
