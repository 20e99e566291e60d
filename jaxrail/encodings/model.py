"""A model is an instance as arrays, and is all that a method may know about a problem."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxrail.core.errors import InputError
from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members, seed_key
from jaxrail.core.ranking import succeeded, worst
from jaxrail.core.settings import standard_numerics
from jaxrail.core.shapes import of_integers, shaped
from jaxrail.kernels import kernel_if_it_loops
from jaxrail.xla.calls import native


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
    # For a decoder without open loops: whether it, and a local search around it, are still quicker in a kernel.
    suits_kernels: ClassVar[bool] = False
    steps_in_block: ClassVar[int] = 20  # of a chain, that a GPU takes between two waits for the host

    def scaled_cost(self, genome: Array) -> Array:
        """Decodes one genome, and returns its cost times `scale`. Infinity, NaN or the largest int32 rules it out."""
        raise NotImplementedError(f"{type(self).__name__} must define scaled_cost(genome)")

    def random_genome(self, rng: CounterRng) -> Array:
        """Returns one genome, of int32 and always of the same shape."""
        raise NotImplementedError(f"{type(self).__name__} must define random_genome(rng)")

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        """Returns the genome after one small random change."""
        raise NotImplementedError(f"{type(self).__name__} must define neighbour(rng, genome)")

    @standard_numerics()
    def cost(self, genome: ArrayLike) -> Array:
        """Decodes one genome. It is pure, and works under `jit`, `vmap` and `scan`.

        Args:
            genome: Integers in this model's shape.

        Returns:
            float32[]: the cost in the instance's units, or infinity if the genome has no schedule. An order that
            repeats or lacks a train has none.

        Raises:
            InputError: If the genome has another shape, or holds floats.

        Examples:
            >>> model = jaxrail.load("wang-2").model
            >>> float(jax.jit(lambda model, genome: model.cost(genome))(model, jnp.arange(10))) >= 70
            True
        """
        genome = shaped("a genome", genome, self.genome_shape, "; for a population use jax.vmap or jaxrail.evaluate")
        genome = of_integers("a genome", genome)
        if self.suits_kernels:
            scaled = native(type(self).scaled_cost, self, genome)
        else:
            scaled = kernel_if_it_loops(self.scaled_cost, genome)
        return jnp.where(self.is_genome(genome), self.to_cost(scaled), jnp.inf)

    @property
    def dimension(self) -> int:
        """The length of the vectors that `from_vector` takes."""
        raise InputError(f"{type(self).__name__} must define dimension and from_vector(x) for a continuous optimiser")

    def from_vector(self, x: Array) -> Array:
        """Returns a genome for any float32[dimension]. Entries of about 1 in size give all kinds of genome."""
        raise NotImplementedError(f"{type(self).__name__} must define from_vector(x)")

    def is_genome(self, genome: Array) -> Array:
        """Says whether a caller's integers are a genome at all. A search makes only genomes, and never asks."""
        return jnp.bool_(True)

    def scaled_costs(self, genomes: Array) -> Array:
        return jax.vmap(lambda genome: kernel_if_it_loops(self.scaled_cost, genome))(genomes)

    def sample(self, rngs: CounterRng) -> Array:
        """Returns a random genome for each member."""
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
        """Returns good genomes for chains to start from."""
        return self.sample(rngs)

    def temperature_unit(self) -> Array:
        """Returns the change in scaled cost that a typical move makes."""
        rngs = CounterRng.from_key(seed_key(0), jnp.arange(64))
        genomes = self.sample(rngs)
        moved = for_members(self.neighbour, rngs.fold_in(0), genomes)
        before = self.scaled_costs(genomes)
        after = self.scaled_costs(moved)
        change = jnp.where(succeeded(before) & succeeded(after), jnp.abs(after - before), 0).astype(jnp.float32)
        return change.sum() / jnp.maximum(jnp.count_nonzero(change), 1)

    # A model for `front` also has two objectives. Each chain there minimises its own weighted sum of them.

    def objective_values(self, genomes: Array) -> Array:
        """Returns both objectives as float32[members, 2], on the scale of the model's scaled cost."""
        raise NotImplementedError

    def own_weights(self) -> Array:
        """Returns float32[2]: the weights that give the scaled cost."""
        raise NotImplementedError

    def spread_weights(self, shares: Array, typical: Array) -> Array:
        """Returns weights for each chain, as float32[members, 2].

        As the share goes from 0 to 1, the first objective counts for more.

        `typical` holds the mean objective values of the first genomes.
        """
        return jnp.stack([shares, 1 - shares], axis=1)
