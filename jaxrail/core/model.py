"""An instance as arrays: all that a method may know about a problem."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxrail.core import orders
from jaxrail.core.hints import native, one_by_one
from jaxrail.core.kernels import choose, for_members, take
from jaxrail.core.precision import in_32_bits
from jaxrail.core.pytree import PyTree
from jaxrail.core.ranking import succeeded, worst
from jaxrail.core.streams import Streams


class Walk(NamedTuple):
    """Where annealed chains stand, and the best that each has passed."""

    genome: Array
    price: Array
    best_genome: Array
    best_price: Array

    def moved_to(self, genome: Array, price: Array) -> "Walk":
        return Walk(genome, price, *choose(price < self.best_price, (genome, price), self[2:]))


def accepts(price: Array, current: Array, temperature: ArrayLike, exponential: Array) -> Array:
    """The Metropolis rule. A chain that has no schedule yet takes any step."""
    rise = (price - current).astype(jnp.float32)
    return ~succeeded(current) | (succeeded(price) & (rise <= temperature * exponential))


class Model(PyTree):
    """One way to encode a problem's schedules as integer arrays, with its decoder.

    A *price* is a cost in the decoder's exact units: `cost = price / scale`. Batches of genomes have the
    population on the first axis. A subclass defines `price`, `sample` and `neighbour`; the rest may be
    replaced for speed or quality.
    """

    scale: Any  # float32[]

    price_dtype: ClassVar[DTypeLike] = jnp.int32
    cpu_chunk: ClassVar[int] = 512
    tries: ClassVar[int] = 64  # neighbours that a chain prices together in one step

    def price(self, genome: Array) -> Array:
        raise NotImplementedError

    def sample(self, streams: Streams) -> Array:
        raise NotImplementedError

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        raise NotImplementedError

    def prices(self, genomes: Array) -> Array:
        return jax.vmap(self.price)(genomes)

    @in_32_bits()
    def cost(self, genome: Array) -> Array:
        """One genome's cost in the instance's units; infinite if it has no schedule."""
        return self.to_cost(self.price(jnp.asarray(genome, jnp.int32)))

    def to_cost(self, prices: Array) -> Array:
        return jnp.where(succeeded(prices), prices.astype(jnp.float32) / self.scale, jnp.inf)

    def to_price(self, costs: ArrayLike) -> Array:
        scaled = jnp.asarray(costs, jnp.float32) * self.scale
        exact = scaled if jnp.issubdtype(self.price_dtype, jnp.floating) else jnp.round(scaled)
        return jnp.where(succeeded(scaled), exact.astype(self.price_dtype), worst(self.price_dtype))

    def blank_genome(self) -> Array:
        shape = jax.eval_shape(lambda: self.sample(Streams.of(jax.random.key(0), jnp.arange(1)))).shape
        return jnp.zeros(shape[1:], jnp.int32)

    def construct(self, streams: Streams) -> Array:
        """Good genomes for chains to start from."""
        return self.sample(streams)

    def heat(self) -> Array:
        """The unit of temperature: the change in price that a typical move makes."""
        streams = Streams.of(jax.random.key(0), jnp.arange(64))
        genomes = self.sample(streams)
        before, after = self.prices(genomes), self.prices(for_members(self.neighbour, streams.fork(0), genomes))
        known = succeeded(before) & succeeded(after)
        change = jnp.where(known, jnp.abs(after - before), 0).astype(jnp.float32)
        return change.sum() / jnp.maximum(jnp.count_nonzero(change), 1)

    @property
    def prices_per_step(self) -> int:
        """How many schedules one step of `walk` prices."""
        return self.tries

    def walk(self, streams: Streams, chains: Walk, temperature: Array, steps: Any, progress: Array) -> Walk:
        """Advance a batch of chains at one temperature. `progress` runs from 0 to 1 over the search.

        A cold chain rejects most neighbours, so it prices many at once and takes the luckiest that passes.
        """
        count = len(chains.price)
        tried = streams.split(self.tries)

        def step(number: Array, chains: Walk) -> Walk:
            draws = tried.fork(number)
            genomes = for_members(self.neighbour, draws.fork(0), jnp.repeat(chains.genome, self.tries, axis=0))
            prices, luck = self.prices(genomes), draws.exponential(0)
            score = (prices - jnp.repeat(chains.price, self.tries)).astype(jnp.float32) - temperature * luck
            score = jnp.where(succeeded(prices), jnp.nan_to_num(score), jnp.inf).reshape(count, self.tries)
            pick = jnp.arange(count) * self.tries + jnp.argmin(score, axis=1)
            accepted = accepts(prices[pick], chains.price, temperature, luck[pick])
            return chains.moved_to(*choose(accepted, (genomes[pick], prices[pick]), chains[:2]))

        return lax.fori_loop(0, steps, step, chains)


class BranchingModel(Model):
    """A decoder whose loops depend on the genome. A subclass defines `price_alone`, with `core.loops`."""

    cpu_chunk = 16
    tries = 1

    def price_alone(self, genome: Array) -> Array:
        raise NotImplementedError

    def price(self, genome: Array) -> Array:
        return native(type(self).price_alone, self, genome)

    def prices(self, genomes: Array) -> Array:
        return one_by_one(type(self).price_alone, self, genomes)

    def trial(self, stream: Streams, genome: Array, progress: Array) -> tuple[Array, Array]:
        """A neighbour that suits this stage of the search, and its price."""
        genome = self.neighbour(stream, genome)
        return genome, self.price_alone(genome)

    def walk_alone(self, stream: Streams, chain: Walk, temperature: Array, steps: Array, progress: Array) -> Walk:
        def step(number: Array, chain: Walk) -> Walk:
            draws = stream.fork(number)
            genome, price = self.trial(draws.fork(0), chain.genome, progress)
            accepted = accepts(price, chain.price, temperature, draws.exponential(0))
            return chain.moved_to(*choose(accepted, (genome, price), chain[:2]))

        return lax.fori_loop(0, steps, step, chain)

    def walk(self, streams: Streams, chains: Walk, temperature: Array, steps: Any, progress: Array) -> Walk:
        shared = (self, streams.salt, (temperature, steps, progress))
        return one_by_one(_walk_alone, shared, (streams.lanes, chains))


def _walk_alone(shared: tuple[BranchingModel, Array, Any], member: tuple[Array, Walk]) -> Walk:
    (model, salt, pace), (lane, chain) = shared, member
    return model.walk_alone(Streams(lanes=lane, salt=salt), chain, *pace)


class SequenceModel(Model):
    """Genomes are the orders of a multiset: symbol `s` occurs `counts[s]` times in `length` places."""

    @property
    def length(self) -> int:
        raise NotImplementedError

    @property
    def symbols(self) -> int:
        return self.length

    @property
    def counts(self) -> Array | None:
        """None for a permutation."""
        return None

    @property
    def multiset(self) -> Array:
        return jnp.ones(self.symbols, jnp.int32) if self.counts is None else self.counts

    @property
    def storage(self) -> np.dtype:
        """The narrowest type that holds a symbol."""
        return np.min_scalar_type(self.symbols - 1)

    def sample(self, streams: Streams) -> Array:
        shuffled = jnp.argsort(streams.bits(jnp.arange(self.length)).T, axis=1).astype(jnp.int32)
        if self.counts is None:
            return shuffled
        return jnp.sum(shuffled[..., None] >= jnp.cumsum(self.counts), axis=-1, dtype=jnp.int32)

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        return take(genome, orders.random_move(stream, self.length))
