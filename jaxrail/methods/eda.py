"""Implements the estimation of distribution algorithm of Wang and Wang, for permutations."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings import orders
from jaxrail.encodings.local_search import Candidate
from jaxrail.kernels import kernel
from jaxrail.methods.base import Generation
from jaxrail.methods.parameters import parameter
from jaxrail.methods.positional import MatrixState, PositionalMethod, smooth_towards
from jaxrail.xla.loops import counted
from jaxrail.xla.platforms import by_platform

_MOVES = (orders.swap, orders.rotate, orders.reverse)
_SPECULATED = 2 * len(_MOVES)  # attempts that a GPU decides in one decoding
_BATCHES = 10  # of those, between two waits for the host: the paper's twenty rounds


class EDA(PositionalMethod):
    """Learns how likely each element is to stand at or before each place; polishes each generation's best.

    With E elite orders, of which n[i, j] have element j at or before place i (from 1), the matrix becomes

        p[i, j] <- (1 - rate) * p[i, j] + rate * n[i, j] / (i * E)

    The local search needs the cost function, so it is part of `advance` and not of `tell`.

    References:
        Wang and Wang, An effective estimation of distribution algorithm for multi-track train scheduling problem.

    Examples:
        >>> method, key = jaxrail.make_method("wang-2", "eda", population=2, elite=0.5, rate=0.5), jax.random.key(0)
        >>> orders = jnp.stack([jnp.arange(10), jnp.arange(10)[::-1]])
        >>> state = method.tell(key, method.init(key), orders, jnp.array([80.0, 90.0]))
        >>> round(float(state.matrix[1, 0]), 2)  # 0.5 * 0.1 + 0.5 * 1 / 2
        0.3
    """

    elite: float = parameter(0.3, "share of the population that updates the matrix", high=1)
    rate: float = parameter(0.3, "learning rate", high=1)
    local_steps: int = parameter(20, "rounds of swap, insert and inverse on the best genome", high=10**6)

    def _tell(self, key: Array, state: MatrixState, genomes: Array, costs: Array) -> MatrixState:
        placed = self.elite_placements(genomes, costs, self.elite).cumsum(axis=0)
        return MatrixState(matrix=smooth_towards(placed, placed.sum(axis=1, keepdims=True), state.matrix, self.rate))

    def evaluations(self) -> int:
        return self.population + len(_MOVES) * int(self.local_steps)

    def _advance(self, key: Array, state: MatrixState, progress: Array) -> tuple[MatrixState, Generation]:
        genomes, costs = self._ask_and_evaluate(key, state)
        best, cost = self._polish(jax.random.fold_in(key, 1), Candidate(*self.shards.best(genomes, costs)))
        leader = jnp.argmin(costs)
        row = leader - self.shards.indices()[0]
        genomes = genomes.at[row].set(best.astype(genomes.dtype), mode="drop", wrap_negative_indices=False)
        costs = costs.at[leader].set(cost)
        return self._tell(key, state, genomes, costs), Generation(best, cost, costs)

    def _moved(self, rng: CounterRng, attempt: Array, kind: int | Array) -> Array:
        """Returns the place that each element comes from in this attempt."""
        places = jnp.arange(self.model.length), *orders.two_places(rng.fold_in(attempt), self.model.length)
        return _MOVES[kind](*places) if isinstance(kind, int) else lax.switch(kind, _MOVES, *places)

    def _polish(self, key: Array, best: Candidate) -> Candidate:
        """Tries one move after the other, and keeps each that gains."""
        rng = CounterRng.from_key(key, 0)
        attempts = len(_MOVES) * self.local_steps

        def attempt(number: Array, best: Candidate) -> Candidate:
            moved = best.genome[self._moved(rng, number, number % len(_MOVES))]
            return best.or_cheaper(Candidate(moved, self.model.scaled_cost(moved)))

        def speculate(batch: Array, best: Candidate) -> Candidate:
            """Decodes every outcome of the next attempts at once, and follows the one that happens."""
            first = batch * _SPECULATED
            genomes = best.genome[None]
            taken = jnp.int32(0)
            for step in range(_SPECULATED):
                genomes = jnp.concatenate([genomes, genomes[:, self._moved(rng, first + step, step % len(_MOVES))]])
            costs = self.model.scaled_costs(genomes).at[0].set(best.cost)
            for step in range(_SPECULATED):
                gains = (costs[taken + (1 << step)] < costs[taken]) & (first + step < attempts)
                taken += gains * (1 << step)
            return Candidate(genomes[taken], costs[taken])

        def in_turn(best: Candidate) -> Candidate:
            return lax.fori_loop(0, attempts, attempt, best)

        def in_batches(best: Candidate) -> Candidate:
            return counted(-(-attempts // _SPECULATED), speculate, best, block=_BATCHES)

        if self.model.suits_kernels:
            return kernel(in_turn)(best)
        return by_platform(best, cpu=in_turn, default=in_batches)
