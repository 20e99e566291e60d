"""Defines the contract of a problem."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require
from jaxrail.core.random import CounterRng
from jaxrail.core.settings import own_settings, standard_numerics
from jaxrail.core.shapes import of_integers, shaped
from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.encodings.trees import BeamModel
from jaxrail.problems.common import defaults
from jaxrail.problems.common.defaults import Defaults
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.custom_function import require_32_bits


class Problem(Rules, ABC):
    """An instance, with its decoder, its checker and its schedule table. `load` returns one.

    For a problem of your own, subclass it: name its `kind` and `row_type`, give it a `model`, and define
    `tabulate` and `judge`. The other members are optional.

    Attributes:
        kind: The problem's name, such as "yard".
        row_type: A dataclass with a field for each column of the schedule.
        instance: The data as its file holds them: a dataclass, a dictionary or None.
        model: The same as a pytree of arrays, with the decoder. Pass that through `jit` as an argument.

    Examples:
        >>> problem = jaxrail.load("ore-line")
        >>> problem.kind, problem.name, problem.columns
        ('dispatch', 'ore-line', ('train', 'place', 'arrive', 'depart'))
    """

    model: Model
    front_defaults: ClassVar[Defaults | None] = None  # for a problem with `objectives`

    @property
    def size(self) -> str:
        """The instance's dimensions in a few words."""
        return f"genomes of shape {self.model.genome_shape}"

    @standard_numerics()
    def sample(self, key: Array, count: int) -> Array:
        """Draws random genomes. It is pure, and works under `jit`, `vmap` and `scan`.

        Args:
            key: A JAX random key.
            count: How many; a Python number.

        Returns:
            int32[count, *genome].

        Examples:
            >>> jaxrail.load("wang-2").sample(jax.random.key(0), 4).shape
            (4, 10)
        """
        return _sample(self.model, key, parse_number("count", count, int, 0, 2**31 - 1))

    def cost(self, genome: ArrayLike) -> Array:
        """Decodes one genome. It is pure, and works under `jit`, `vmap` and `scan`.

        Args:
            genome: Integers in the shape that `sample` gives.

        Returns:
            float32[]: the cost in the instance's units, or infinity if the genome has no schedule. An order that
            repeats or lacks a train has none.

        Raises:
            InputError: If the genome has another shape, or holds floats.

        Examples:
            >>> problem = jaxrail.load("wang-2")
            >>> jax.jit(jax.vmap(problem.cost))(problem.sample(jax.random.key(0), 4)).shape
            (4,)
        """
        return self.model.cost(genome)

    @standard_numerics()
    def neighbour(self, key: Array, genome: ArrayLike) -> Array:
        """Makes one small random change to a genome. It is pure, and works under `jit`, `vmap` and `scan`.

        Args:
            key: A JAX random key.
            genome: Integers in the shape that `sample` gives.

        Returns:
            int32[*genome].

        Examples:
            >>> problem = jaxrail.load("wang-2")
            >>> bool((problem.neighbour(jax.random.key(0), jnp.arange(10)) != jnp.arange(10)).any())
            True
        """
        integers = of_integers("a genome", shaped("a genome", genome, self.model.genome_shape))
        return _neighbour(self.model, key, integers)

    @property
    def dimension(self) -> int:
        """The length of the vectors that `from_vector` takes."""
        return self.model.dimension

    @standard_numerics()
    def from_vector(self, x: ArrayLike) -> Array:
        """Turns a real vector into a genome, for a continuous optimiser. It works under `jit`, `vmap` and `scan`.

        Args:
            x: [dimension] numbers. Any will do, and a standard normal distribution gives all kinds of genome.

        Returns:
            int32[*genome], for `cost` and `decode`.

        Examples:
            >>> jaxrail.load("wang-2").from_vector(-jnp.arange(10.0)).tolist()
            [9, 8, 7, 6, 5, 4, 3, 2, 1, 0]
        """
        return _from_vector(self.model, shaped("a vector", x, (self.dimension,)).astype(jnp.float32))

    @own_settings()
    def decode(self, genome: ArrayLike, model: Model | None = None) -> Schedule:
        """Turns one genome into its schedule table.

        Args:
            genome: Integers in the shape that `sample` gives.
            model: For a method's genome, `method.model`: some methods have an encoding of their own.

        Returns:
            The rows, as dictionaries with `columns`.

        Examples:
            >>> jaxrail.load("wang-1").decode(jnp.arange(12))[0]
            {'train': 'T1', 'segment': 'S1', 'track': 1, 'enter': 0, 'leave': 2}
        """
        model = self.model if model is None else model
        name = f"a genome of {self.name}"
        integers = of_integers(name, shaped(name, genome, model.genome_shape))
        require(model.is_genome(integers), f"this is not {name}: its order repeats or lacks a value")
        return self.schedule(model, np.asarray(genome, np.int32))

    # What a subclass defines.

    @abstractmethod
    def tabulate(self, model: Any, genome: np.ndarray) -> list[Any]:
        """Returns the rows of a genome's schedule, each a `row_type`."""

    def encode(self, model: Any, rows: list[Any]) -> np.ndarray | None:
        """Returns a genome that decodes to these rows or to something like them, for a search to start from."""
        return None

    def repairs(self, rows: list[Any]) -> Iterator[list[Any]]:
        """Schedules like these rows, which no longer fit the instance. A search starts from the first valid one."""
        return iter(())

    def usual_start(self) -> list[Any] | None:
        """Returns a valid schedule that any search should start from, unless it is given another."""
        return None

    def attempt(self, model: Model, genome: np.ndarray) -> list[Any]:
        """Returns the nearest thing to a schedule, from the best genome of a search that found none."""
        return self.tabulate(model, genome)

    def encoding(self, name: str) -> Model:
        """Returns the model that a method searches, where a problem has more than one."""
        return self.model

    def local_search(self, model: Model) -> type[LocalSearch] | None:
        """Returns the moves of `anneal`, `wide` and `front` on this model. By default they use its `neighbour`."""
        return None

    def method_defaults(self) -> dict[str, Defaults]:
        """Returns the methods that suit this problem, by name. By default those that its model's base class allows."""
        steps = {"steps": 20, "tries": 16, "rounds": 1}
        chains = {"anneal": defaults.anneal({"steps": 10}), "wide": defaults.wide(1000, steps)}
        if not isinstance(self.model, SequenceModel):
            return chains | {"random": defaults.RANDOM}
        beam = {"beam": defaults.BEAM} if isinstance(self.model, BeamModel) else {}
        return chains | beam | ({"eda": defaults.EDA} if self.model.counts is None else {}) | defaults.FOR_SEQUENCES

    def default_method(self, budget: float | None, platform: str) -> str:
        """Returns the method that `auto` stands for. `budget` is the run's time limit in seconds, if it has one."""
        return "anneal" if platform == "cpu" else "wide"

    def symbol_name(self, symbol: int) -> str:
        """Returns what a value in a genome stands for."""
        return str(symbol)

    def settings_of(self, model: Model) -> dict[str, Any]:
        """Returns the settings in which a model of this instance differs from it."""
        return {}

    # What a run asks.

    def up_to_date(self) -> Self:
        """Returns the problem to search: this one, unless a user's function has changed since it was made."""
        return self

    def require_complete(self) -> None:
        """Says what a user's own problem lacks, before a search is spent on it."""
        name = type(self).__name__
        require(isinstance(getattr(self, "model", None), Model), f"{name} needs a `model`, a jaxrail.Model")
        table = msgspec.inspect.type_info(getattr(self, "row_type", None))
        is_record = isinstance(table, msgspec.inspect.DataclassType | msgspec.inspect.StructType)
        require(is_record, f"{name} needs a `row_type`, a dataclass with a field for each column")
        require(type(self).judge is not Problem.judge or hasattr(self, "checker"), f"{name} must define judge(rows)")
        for leaf in jax.tree.leaves(self.model):
            require_32_bits(leaf, f"the model of {name} holds")
        cost = jax.eval_shape(self.model.scaled_cost, self.model.blank_genome())
        dtype = self.model.cost_dtype
        require(
            (cost.shape, cost.dtype) == ((), dtype),
            f"{type(self.model).__name__}.scaled_cost returns {cost.dtype}{list(cost.shape)}, but must return one"
            f" {np.dtype(dtype)}; for floats, set `cost_dtype = jnp.float32` in the class",
        )

    def content(self) -> bytes:
        """Returns the instance, whatever it is called and however its file was written."""
        if not hasattr(self, "instance_type"):
            return b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(self.model))
        return content_of(self.to_dict())

    def content_in_format_1(self) -> bytes:
        """Returns what checkpoints of that format were compared by."""
        return self.content()

    def schedule(self, model: Model, genome: np.ndarray) -> Schedule:
        return self.as_schedule(self.tabulate(model, genome))


def content_of(data: dict[str, Any]) -> bytes:
    fields = {key: value for key, value in data.items() if key not in ("format", "name", "note")}
    return json.dumps(json.loads(json.dumps(fields), parse_int=float), sort_keys=True).encode()


@jax.jit
def _neighbour(model: Model, key: Array, genome: Array) -> Array:
    return model.neighbour(CounterRng.from_key(key, 0), genome).astype(jnp.int32)


@jax.jit
def _from_vector(model: Model, x: Array) -> Array:
    return model.from_vector(jnp.nan_to_num(x))


@jax.jit(static_argnums=2)
def _sample(model: Model, key: Array, count: int) -> Array:
    return model.sample(CounterRng.from_key(key, jnp.arange(count)))
