"""An instance as arrays: all that a method may know about a problem."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxrail.core.precision import standard_numerics
from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members, seed_key
from jaxrail.core.ranking import succeeded, worst
from jaxrail.core.shapes import shaped
from jaxrail.encodings.chains import Candidate, ChainState, Cooling, accepts
from jaxrail.xla.calls import draw_one_by_one, native, one_by_one
from jaxrail.xla.loops import counted


class Model(PyTree):
    """One way to encode a problem's schedules as integer arrays, with its decoder.

    A subclass lists its arrays as dataclass fields, and defines `scaled_cost`, `random_genome` and `neighbour`.
    `anneal` and `random` then serve it. The other members may be replaced for speed or quality. Batches of
    genomes have the population on the first axis.

    Attributes:
        scale: A scaled cost is the cost times this. With 100, a decoder can count in whole hundredths.
        cost_dtype: The type of a scaled cost: `jnp.int32`, which is exact, or `jnp.float32`.

    Examples:
        >>> class Platforms(jaxrail.Model):  # a platform for each train; the busiest one counts
        ...     minutes: jax.Array  # int32[trains]
        ...
        ...     def scaled_cost(self, genome):
        ...         return jnp.zeros(3, jnp.int32).at[genome].add(self.minutes).max()
        ...
        ...     def random_genome(self, rng):
        ...         return rng.below(jnp.arange(len(self.minutes)), 3)
        ...
        ...     def neighbour(self, rng, genome):
        ...         return genome.at[rng.below(0, len(genome))].set(rng.below(1, 3))
        >>> float(Platforms(minutes=jnp.array([4, 5, 6])).cost(jnp.array([0, 0, 2])))
        9.0
    """

    scale: Any = 1.0  # float32[]

    cost_dtype: ClassVar[DTypeLike] = jnp.int32
    cpu_chunk: ClassVar[int] = 512  # genomes that a CPU decodes together
    tries: ClassVar[int] = 64  # neighbours that a chain evaluates together in one step
    steps_in_block: ClassVar[int] = 20  # of a chain, that a GPU takes between two waits for the host
    released_names: ClassVar = {
        "price": "scaled_cost",
        "prices": "scaled_costs",
        "price_dtype": "cost_dtype",
        "to_price": "to_scaled",
        "heat": "temperature_unit",
    }

    def scaled_cost(self, genome: Array) -> Array:
        """The decoder: one genome's cost times `scale`. Infinity, NaN or the largest int32 rules it out."""
        raise NotImplementedError(f"{type(self).__name__} must define scaled_cost(genome)")

    def random_genome(self, rng: CounterRng) -> Array:
        """One genome, of int32 and always of the same shape."""
        raise NotImplementedError(f"{type(self).__name__} must define random_genome(rng)")

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        """The genome after one small random change."""
        raise NotImplementedError(f"{type(self).__name__} must define neighbour(rng, genome)")

    @standard_numerics()
    def cost(self, genome: ArrayLike) -> Array:
        """Decodes one genome. It is pure, and works under `jit`, `vmap` and `scan`.

        Args:
            genome: Integers in this model's shape. Its values are not checked.

        Returns:
            float32[]: the cost in the instance's units, or infinity if the genome has no schedule.

        Examples:
            >>> model = jaxrail.load("wang-2").model
            >>> float(jax.jit(lambda model, genome: model.cost(genome))(model, jnp.arange(10))) >= 70
            True
        """
        genome = shaped("a genome", genome, self.genome_shape, "; for a population use jax.vmap or jaxrail.evaluate")
        return self.to_cost(self.scaled_cost(genome.astype(jnp.int32)))

    def scaled_costs(self, genomes: Array) -> Array:
        return jax.vmap(self.scaled_cost)(genomes)

    def sample(self, rngs: CounterRng) -> Array:
        """A random genome for each member."""
        return for_members(self.random_genome, rngs).astype(jnp.int32)

    def to_cost(self, scaled: Array) -> Array:
        return jnp.where(succeeded(scaled), scaled.astype(jnp.float32) / self.scale, jnp.inf)

    def to_scaled(self, costs: ArrayLike) -> Array:
        scaled = jnp.asarray(costs, jnp.float32) * self.scale
        exact = scaled if jnp.issubdtype(self.cost_dtype, jnp.floating) else jnp.round(scaled)
        return jnp.where(succeeded(scaled), exact.astype(self.cost_dtype), worst(self.cost_dtype))

    @property
    def genome_shape(self) -> tuple[int, ...]:
        """A subclass that knows it saves the tracing of `sample`."""
        return jax.eval_shape(lambda: self.sample(CounterRng.from_key(seed_key(0), jnp.arange(1)))).shape[1:]

    def blank_genome(self) -> Array:
        return jnp.zeros(self.genome_shape, jnp.int32)

    def construct(self, rngs: CounterRng) -> Array:
        """Good genomes for chains to start from."""
        return self.sample(rngs)

    def temperature_unit(self) -> Array:
        """The change in scaled cost that a typical move makes."""
        rngs = CounterRng.from_key(seed_key(0), jnp.arange(64))
        genomes = self.sample(rngs)
        moved = for_members(self.neighbour, rngs.fold_in(0), genomes)
        before, after = self.scaled_costs(genomes), self.scaled_costs(moved)
        change = jnp.where(succeeded(before) & succeeded(after), jnp.abs(after - before), 0).astype(jnp.float32)
        return change.sum() / jnp.maximum(jnp.count_nonzero(change), 1)

    @property
    def evaluations_per_step(self) -> int:
        """How many schedules one step of `anneal` evaluates."""
        return self.tries

    def best_of_neighbours(self, rngs: CounterRng, chains: ChainState, temperature: Array) -> ChainState:
        """One step of a batch of chains. `rngs` has equally many members for each chain: one for each neighbour.

        A cold chain rejects most neighbours, so it evaluates many at once and takes the one that passes best.
        """
        current, count = chains.current, len(chains.current.cost)
        tries = len(rngs.keys) // count
        genomes = for_members(self.neighbour, rngs.fold_in(0), jnp.repeat(current.genome, tries, axis=0))
        costs, noise = self.scaled_costs(genomes), rngs.exponential(0)
        score = (costs - jnp.repeat(current.cost, tries)).astype(jnp.float32) - temperature * noise
        score = jnp.where(succeeded(costs), jnp.nan_to_num(score), jnp.inf).reshape(count, tries)
        pick = jnp.arange(count) * tries + jnp.argmin(score, axis=1)
        accepted = accepts(costs[pick], current.cost, temperature, noise[pick])
        return chains.moved_if(accepted, Candidate(genomes[pick], costs[pick]))

    def anneal(self, rngs: CounterRng, chains: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        """Advance a batch of chains at one temperature."""
        tried = rngs.split(self.tries)

        def step(number: Array, chains: ChainState) -> ChainState:
            return self.best_of_neighbours(tried.fold_in(number), chains, cooling.temperature)

        return counted(steps, step, chains, block=self.steps_in_block)


class BranchingModel(Model):
    """A decoder whose loops depend on the genome. A subclass defines `scaled_cost_alone`, with `xla.loops`."""

    cpu_chunk = 16
    tries = 1
    steps_in_block = 1

    def scaled_cost_alone(self, genome: Array) -> Array:
        raise NotImplementedError

    def scaled_cost(self, genome: Array) -> Array:
        return native(type(self).scaled_cost_alone, self, genome)

    def scaled_costs(self, genomes: Array) -> Array:
        return one_by_one(type(self).scaled_cost_alone, self, genomes)

    def trial(self, rng: CounterRng, genome: Array, progress: Array) -> Candidate:
        """A neighbour that suits this stage of the search."""
        genome = self.neighbour(rng, genome)
        return Candidate(genome, self.scaled_cost_alone(genome))

    def anneal_alone(self, rng: CounterRng, chain: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        def step(number: Array, chain: ChainState) -> ChainState:
            step_rng = rng.fold_in(number)
            trial = self.trial(step_rng.fold_in(0), chain.current.genome, cooling.progress)
            accepted = accepts(trial.cost, chain.current.cost, cooling.temperature, step_rng.exponential(0))
            return chain.moved_if(accepted, trial)

        return counted(steps, step, chain, block=self.steps_in_block)

    def anneal(self, rngs: CounterRng, chains: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        return draw_one_by_one(_anneal_alone, (self, cooling, steps), rngs, chains)


def _anneal_alone(shared: tuple[BranchingModel, Cooling, Array], rng: CounterRng, chain: ChainState) -> ChainState:
    model, cooling, steps = shared
    return model.anneal_alone(rng, chain, cooling, steps)
