"""The estimation of distribution algorithm of Wang and Wang, for permutations."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core import orders
from jaxrail.core.kernels import choose
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams
from jaxrail.methods.base import Generation, parameter
from jaxrail.methods.positional import MatrixState, PositionalMethod, smooth_towards

_MOVES = (orders.swap, orders.rotate, orders.reverse)


class EDA(PositionalMethod):
    """Learns how likely each element is to stand at or before each place; polishes each generation's best.

    The local search needs the cost function, so it is part of `solve` and not of `tell`.
    """

    elite: float = parameter(0.3, "share of the population that updates the matrix", high=1)
    rate: float = parameter(0.3, "learning rate", high=1)
    local_steps: int = parameter(20, "rounds of swap, insert and inverse on the best genome", high=10**6)

    def learn(self, key: Array, state: MatrixState, genomes: Array, prices: Array, shards: Shards) -> MatrixState:
        placed = self.elite_placements(genomes, prices, self.elite, shards)
        return MatrixState(matrix=smooth_towards(jnp.cumsum(placed, axis=0), state.matrix, self.rate))

    def evaluations(self) -> int:
        return self.population + len(_MOVES) * int(self.local_steps)

    def step(self, key: Array, state: MatrixState, shards: Shards, progress: Array) -> tuple[MatrixState, Generation]:
        genomes, prices = self.breed(key, state, shards)
        best, price = self._polish(jax.random.fold_in(key, 1), *shards.best(genomes, prices))
        leader = jnp.argmin(prices)
        row = leader - shards.indices()[0]
        genomes = genomes.at[row].set(best.astype(genomes.dtype), mode="drop", wrap_negative_indices=False)
        prices = prices.at[leader].set(price)
        return self.learn(key, state, genomes, prices, shards), Generation(best, price, prices)

    def _polish(self, key: Array, genome: Array, price: Array) -> tuple[Array, Array]:
        stream = Streams.of(key, 0)

        def attempt(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            places = orders.two_places(stream.fork(number), self.model.length)
            moved = best[0][lax.switch(number % len(_MOVES), _MOVES, jnp.arange(len(genome)), *places)]
            price = self.model.price(moved)
            return choose(price < best[1], (moved, price), best)

        return lax.fori_loop(0, len(_MOVES) * self.local_steps, attempt, (genome, price))
