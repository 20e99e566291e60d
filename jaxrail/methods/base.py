"""The contract of a method, and the generation that most methods share."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.model import Model
from jaxrail.core.precision import in_32_bits
from jaxrail.core.pytree import PyTree, static
from jaxrail.core.shards import Shards
from jaxrail.core.streams import Streams


@dataclasses.dataclass(frozen=True)
class Parameter:
    meaning: str
    low: float = 0
    high: float = 2**31 - 1
    choices: tuple[str, ...] = ()


def parameter(default: Any, meaning: str, *, fixed: bool = False, **allowed: Any) -> Any:
    """A hyperparameter: a traced leaf, unless it is `fixed` because it selects code."""
    metadata = {"static": fixed, "parameter": Parameter(meaning, **allowed)}
    return dataclasses.field(default=default, metadata=metadata)


def per_member() -> Any:
    """A state field with a row for each member. It stays on the device that owns the member."""
    return dataclasses.field(metadata={"per_member": True})


class Generation(NamedTuple):
    """What one generation tells the loop."""

    genome: Array  # its best
    price: Array
    prices: Array  # [population]


class Method(PyTree):
    """A search method bound to a model. It is a pytree: `vmap` sweeps its hyperparameters or its model.

    `init`, `ask` and `tell` are the pure public functions. The loop calls their sharded twins, `begin` and
    `step`. A subclass defines `begin`, `draw` and `learn`, and may replace `step`.
    """

    model: Model
    population: int = static()

    @classmethod
    def bound_to(cls, model: Any, population: int, **parameters: Any) -> Self:
        """The method for this model. Raises InputError if it cannot serve it."""
        return cls(model=model, population=population, **parameters)

    @in_32_bits()
    def init(self, key: Array) -> Any:
        """The first state."""
        return self.begin(key, Shards.plan(self.population))

    @in_32_bits()
    def ask(self, key: Array, state: Any) -> Array:
        """A generation of genomes, population on the first axis."""
        indices = jnp.arange(self.population)
        return self.draw(self.prepare(state), Streams.of(key, indices), indices)

    @in_32_bits()
    def tell(self, key: Array, state: Any, genomes: Array, costs: Array) -> Any:
        """The state after learning the costs of what `ask` gave. A NaN or infinite cost never wins."""
        return self.learn(key, state, genomes, self.model.to_price(costs), Shards.plan(self.population))

    def begin(self, key: Array, shards: Shards) -> Any:
        raise NotImplementedError

    def prepare(self, state: Any) -> Any:
        """Work that all chunks of a generation share; `draw` gets the result."""
        return state

    def draw(self, prepared: Any, streams: Streams, indices: Array) -> Array:
        raise NotImplementedError

    def learn(self, key: Array, state: Any, genomes: Array, prices: Array, shards: Shards) -> Any:
        """`genomes` are this device's; `prices` are the whole population's."""
        raise NotImplementedError

    def adopt(self, state: Any, genome: Array, shards: Shards) -> Any:
        """Lean the first state towards a known genome."""
        return state

    def finished(self, state: Any) -> ArrayLike:
        """The method's own stopping rule."""
        return False

    def priced_in(self, generations: Any) -> Any:
        return generations * self.evaluations()

    def evaluations(self) -> int:
        """Schedules priced in one generation."""
        return self.population

    def parallel_work(self) -> int:
        """The part of `evaluations` that devices can share."""
        return self.population

    def largest_chunk(self) -> int:
        return self.model.cpu_chunk

    def breed(self, key: Array, state: Any, shards: Shards) -> tuple[Array, Array]:
        """Draw and price a generation chunk by chunk: this device's genomes, and all prices."""
        prepared = self.prepare(state)
        storage = getattr(self.model, "storage", jnp.int32)

        def chunk(indices: Array) -> tuple[Array, Array]:
            genomes = self.draw(prepared, Streams.of(key, indices), indices)
            return genomes.astype(storage), self.model.prices(genomes)

        genomes, prices = shards.map(chunk)
        return genomes, shards.gather(prices)

    def step(self, key: Array, state: Any, shards: Shards, progress: Array) -> tuple[Any, Generation]:
        genomes, prices = self.breed(key, state, shards)
        return self.learn(key, state, genomes, prices, shards), Generation(*shards.best(genomes, prices), prices)
