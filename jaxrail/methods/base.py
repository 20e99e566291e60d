"""Defines the contract of a method, and the generation that most methods share."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.errors import require
from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.core.settings import standard_numerics
from jaxrail.core.shapes import shaped
from jaxrail.encodings.model import Model
from jaxrail.methods import parameters
from jaxrail.parallel.shards import Shards

T = TypeVar("T")


def per_member() -> Any:
    """Declares a state field with a row for each member. It stays on the device that owns the member."""
    return dataclasses.field(metadata={"per_member": True})


class Info(NamedTuple):
    """What one generation found. Costs are in the instance's units, and infinite where there is no schedule."""

    best_cost: Array  # float32[]
    best_genome: Array  # int32[*genome]
    mean_cost: Array  # float32[]: of the members that have a schedule
    failures: Array  # int32[]: members that have none
    best_scaled_cost: Array  # []: exact, where `best_cost` is rounded to float32


class Generation(NamedTuple):
    """The same in scaled costs, as a method's own code has it."""

    best_genome: Array  # int32[*genome]
    best_cost: Array  # []
    costs: Array  # [population]


class Method(PyTree):
    """A search method bound to a model; `make_method` builds one.

    It is a pytree whose leaves are the model's arrays and the hyperparameters, so `vmap` can sweep either. Its
    functions are pure. `advance` is a whole generation. `ask` and `tell` are its two halves, for a caller who
    computes the costs; they leave out the steps that need the decoder, such as local search.

    A subclass defines `_init`, `_ask` and `_tell`, which see scaled costs and one device's members, and may
    replace `_advance`.

    Attributes:
        model: The instance in the encoding that this method searches.
        population: The genomes in a generation.

    Examples:
        >>> method = jaxrail.make_method("wang-2", "eda", population=16)
        >>> method.population, float(method.replace(rate=0.5).rate)
        (16, 0.5)
    """

    model: Model
    population: int = static()
    placement: Shards | None = static(default=None)  # set by a run, which then calls within `shard_map`
    cost_fingerprint: bytes = static(default=b"")  # of a user's model, whose code may read globals that change

    spreads_state: ClassVar[bool] = True  # whether fields marked `per_member` stay on their own devices

    def fitted(self) -> Self:
        """Returns the method, ready for its model. It raises an InputError if it cannot serve that model."""
        return self

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with these fields or hyperparameters changed."""
        return parameters.replaced(self, changes)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Reads a hyperparameter of one of the method's parts."""
            # An object that is still being copied or unpickled has no fields yet.
            is_whole = all(field.name in vars(self) for field in dataclasses.fields(self))
            owner = parameters.owner_of(self, name) if is_whole else None
            if owner is None:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return getattr(owner, name)

    @standard_numerics()
    def init(self, key: Array) -> Any:
        """Builds the first state.

        Args:
            key: A JAX random key.

        Returns:
            A pytree of arrays.

        Examples:
            >>> jaxrail.make_method("wang-2", "eda").init(jax.random.key(0)).matrix.shape
            (10, 10)
        """
        return self._compiled(type(self)._init)(self, key)

    @standard_numerics()
    def advance(self, key: Array, state: Any, progress: ArrayLike) -> tuple[Any, Info]:
        """Runs one whole generation, exactly as `solve` does.

        Args:
            key: A JAX random key, a new one for each generation.
            state: From `init`, or from the generation before.
            progress: The share of the run that is over, from 0 to 1, by which a method cools. If it is negative,
                the method sets its own pace.

        Returns:
            The next state, and an `Info` with this generation's `best_cost`, `best_genome`, `mean_cost` and
            `failures`.

        Examples:
            >>> method, key = jaxrail.make_method("wang-2", "random", population=8), jax.random.key(0)
            >>> state, info = jax.jit(method.advance)(key, method.init(key), 0.0)
            >>> bool(info.best_cost == method.model.cost(info.best_genome))
            True
        """
        progress = shaped("progress", progress, ()).astype(jnp.float32)
        return self._compiled(Method._generation)(self, key, state, progress)

    def _generation(self, key: Array, state: Any, progress: Array) -> tuple[Any, Info]:
        if self.overrides_ask_and_tell():
            state, found = ask_and_tell(self, self.model, self.shards, key, state)
        else:
            state, found = self._advance(key, state, progress)
        valid = succeeded(found.costs)
        return state, Info(
            best_cost=self.model.to_cost(found.best_cost),
            best_genome=found.best_genome,
            mean_cost=jnp.mean(found.costs.astype(jnp.float32), where=valid) / self.model.scale,
            failures=jnp.sum(~valid),
            best_scaled_cost=found.best_cost,
        )

    @standard_numerics()
    def ask(self, key: Array, state: Any) -> Array:
        """Draws a generation.

        Args:
            key: A JAX random key.
            state: From `init`, `tell` or `advance`.

        Returns:
            int32[population, *genome], for `method.model.cost`.

        Examples:
            >>> method, key = jaxrail.make_method("wang-2", "random", population=8), jax.random.key(0)
            >>> method.ask(key, method.init(key)).shape
            (8, 10)
        """
        return self._compiled(Method._ask_for_all)(self, key, state)

    def _ask_for_all(self, key: Array, state: Any) -> Array:
        indices = jnp.arange(self.population)
        return self._ask(self.prepare(state), CounterRng.from_key(key, indices), indices)

    @standard_numerics()
    def tell(self, key: Array, state: Any, genomes: ArrayLike, costs: ArrayLike) -> Any:
        """Learns from the costs of a generation.

        Args:
            key: A JAX random key.
            state: The one that `ask` was given.
            genomes: int32[population, *genome], as `ask` returned them.
            costs: [population], in the instance's units. NaN and infinity never win.

        Returns:
            The next state.

        Examples:
            >>> method, key = jaxrail.make_method("wang-2", "ce", population=2, alpha=1), jax.random.key(0)
            >>> orders = jnp.stack([jnp.arange(10), jnp.arange(10)[::-1]])
            >>> state = jax.jit(method.tell)(key, method.init(key), orders, jnp.array([90.0, 80.0]))
            >>> int(state.matrix[0].argmax())  # the cheaper order starts with train 9
            9
        """
        genomes = shaped("genomes", genomes, (self.population, *self.model.genome_shape)).astype(jnp.int32)
        scaled = self.model.to_scaled(shaped("costs", costs, (self.population,)))
        return self._compiled(type(self)._tell)(self, key, state, genomes, scaled)

    @standard_numerics()
    def warm_start(self, state: Any, genome: ArrayLike) -> Any:
        """Leans a first state towards a known genome.

        Args:
            state: From `init`.
            genome: One genome of `method.model`.

        Returns:
            The state to begin with.

        Examples:
            >>> method = jaxrail.make_method("wang-2", "ce")
            >>> method.warm_start(method.init(jax.random.key(0)), jnp.arange(10)).matrix.argmax(1).tolist()
            [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
        """
        return self._warm_start(state, shaped("a genome", genome, self.model.genome_shape).astype(jnp.int32))

    def finished(self, state: Any) -> ArrayLike:
        """Says, as bool[], whether the method's own stopping rule holds. `solve` asks after each generation."""
        return False

    def _compiled(self, function: Callable[..., T]) -> Callable[..., T]:
        """Jits a function of ours, which would else compile each operation apart. A user's class runs as written."""
        return jax.jit(function, inline=True) if self.is_built_in() else function

    def is_built_in(self) -> bool:
        return type(self).__module__.startswith("jaxrail.methods.")

    def overrides_ask_and_tell(self) -> bool:
        """Says whether a user's subclass replaces `init`, `ask` or `tell` themselves."""
        return any(map(self.overrides, ("init", "ask", "tell")))

    def overrides(self, name: str) -> bool:
        return getattr(type(self), name) is not getattr(Method, name)

    @property
    def shards(self) -> Shards:
        return self.placement or Shards.on_one_device(self.population, self.largest_chunk())

    def evaluations(self) -> int:
        """Schedules evaluated in one generation."""
        return self.population

    def evaluations_in(self, generations: Any) -> Any:
        return generations * self.evaluations()

    def parallel_work(self) -> int:
        """Returns the part of `evaluations` that devices can share."""
        return self.population

    def largest_chunk(self) -> int:
        """Returns the members that a CPU takes at once."""
        return self.model.cpu_chunk

    def prepare(self, state: Any) -> Any:
        """Does the work that all chunks of a generation share. `_ask` gets the result."""
        return state

    def _init(self, key: Array) -> Any:
        raise NotImplementedError(f"{type(self).__name__} must define _init")

    def _ask(self, prepared: Any, rngs: CounterRng, indices: Array) -> Array:
        """Returns the genomes of the members with these indices."""
        raise NotImplementedError(f"{type(self).__name__} must define _ask")

    def _tell(self, key: Array, state: Any, genomes: Array, costs: Array) -> Any:
        """Learns from a generation. `genomes` are this device's; `costs` are the whole population's."""
        raise NotImplementedError(f"{type(self).__name__} must define _tell")

    def _archive(self, state: Any) -> Any:
        """Returns what the result needs of the state besides the best genome. A change in it counts as a gain."""
        return None

    def _warm_start(self, state: Any, genome: Array) -> Any:
        return state

    def _ask_and_evaluate(self, key: Array, state: Any) -> tuple[Array, Array]:
        """Asks and evaluates chunk by chunk. Returns this device's genomes, and all costs."""
        prepared = self.prepare(state)
        storage = getattr(self.model, "storage", jnp.int32)

        def chunk(indices: Array) -> tuple[Array, Array]:
            genomes = self._ask(prepared, CounterRng.from_key(key, indices), indices)
            return genomes.astype(storage), self.model.scaled_costs(genomes)

        genomes, costs = self.shards.map(chunk)
        return genomes, self.shards.gather(costs)

    def _advance(self, key: Array, state: Any, progress: Array) -> tuple[Any, Generation]:
        genomes, costs = self._ask_and_evaluate(key, state)
        return self._tell(key, state, genomes, costs), Generation(*self.shards.best(genomes, costs), costs)


def asked(search: Any, shape: tuple[int, ...], key: Array, state: Any) -> tuple[Array, Any]:
    """Returns the genomes of a user's `ask`, and the state: a new one if `ask` returns that too."""
    genomes = search.ask(key, state)
    if isinstance(genomes, tuple) and len(genomes) == 2 and np.ndim(genomes[0]) == len(shape):
        genomes, state = genomes
    name = f"what {type(search).__name__}.ask returns"
    genomes = shaped(name, genomes, shape)
    require(jnp.issubdtype(genomes.dtype, jnp.integer), f"{name} must be integers, not {genomes.dtype}")
    return genomes, state


def ask_and_tell(search: Any, model: Model, shards: Shards, key: Array, state: Any) -> tuple[Any, Generation]:
    """Runs a generation from `ask` and `tell` alone. Every device asks for all genomes, and decodes its own.

    Both get the same key, so that `tell` can draw again what `ask` drew.
    """
    genomes, state = asked(search, (shards.population, *model.genome_shape), key, state)
    own = shards.own(genomes.astype(jnp.int32), padding="edge")
    costs = shards.gather(shards.map(lambda _, chunk: model.scaled_costs(chunk), own))
    return search.tell(key, state, genomes, model.to_cost(costs)), Generation(*shards.best(own, costs), costs)
