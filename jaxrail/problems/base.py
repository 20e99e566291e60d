"""The contract of a problem."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.arguments import parse_number, plain, shaped
from jaxrail.core.errors import require
from jaxrail.core.precision import standard_numerics
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.encodings.trade_off import TradeOff
from jaxrail.problems.checking import Verdict
from jaxrail.problems.schema import as_builtin, number_from, parse

Schedule = list[dict[str, Any]]


class Breakdown(NamedTuple):
    """A valid schedule in figures, each under its name."""

    parts: Mapping[str, float]  # they add up to the cost
    figures: Mapping[str, float]  # others that describe it
    burdens: Mapping[str, Mapping[str, float]]  # such as "delay by train", for each train. Less is better


class Problem(ABC):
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

    kind: ClassVar[str] = "own"
    instance_type: ClassVar[type]
    row_type: ClassVar[Any]
    generator: ClassVar[Callable[..., dict[str, Any]]]
    checker: ClassVar[Callable[..., Verdict]]  # (instance, rows)
    pictures: ClassVar[tuple[tuple[str, Callable[..., None]], ...]] = ()  # name, draw(instance, rows, ax, **options)
    tabular: ClassVar[bool] = True  # whether each list of the instance is a list of flat records
    settings: ClassVar[tuple[str, ...]] = ()  # fields of the instance that a run may change
    objectives: ClassVar[tuple[str, ...]] = ()  # the two that `front` trades, if there are any

    instance: Any = None
    model: Model

    def __init__(self, instance: Any = None) -> None:
        self.instance = instance

    def __repr__(self) -> str:
        return f"<{self.kind} problem {self.name!r}: {self.size}>"

    @property
    def name(self) -> str:
        """The instance's name, or else the problem's."""
        is_mapping = isinstance(self.instance, Mapping)
        return (self.instance.get("name") if is_mapping else getattr(self.instance, "name", None)) or self.kind

    @property
    def size(self) -> str:
        """The instance's dimensions in a few words."""
        return f"genomes of shape {self.model.genome_shape}"

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the schedule table."""
        return tuple(field.encode_name for field in msgspec.inspect.type_info(self.row_type).fields)  # type: ignore[attr-defined]

    @property
    def lower_bound(self) -> int | float | None:
        """A cost that no valid schedule beats, if one is known."""
        return None

    def to_dict(self) -> dict[str, Any]:
        """Gives the instance in its JSON form.

        Returns:
            A new dictionary, which `load` takes.

        Examples:
            >>> data = jaxrail.load("ore-line").to_dict()
            >>> jaxrail.load(data | {"trains": data["trains"][:4]}).size
            '12 places, 4 trains'
        """
        data = msgspec.json.decode(msgspec.json.encode(self.instance, enc_hook=as_builtin))
        data = data if isinstance(data, dict) else {"instance": data}
        return {key: data[key] for key in ("format", "problem", "name", "note") if key in data} | data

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
            genome: Integers in the shape that `sample` gives. Its values are not checked.

        Returns:
            float32[]: the cost in the instance's units, or infinity if the genome has no schedule.

        Examples:
            >>> problem = jaxrail.load("wang-2")
            >>> jax.jit(jax.vmap(problem.cost))(problem.sample(jax.random.key(0), 4)).shape
            (4,)
        """
        return self.model.cost(genome)

    @standard_numerics()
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
        shaped(f"a genome of {self.name}", genome, model.genome_shape)
        return self.schedule(model, np.asarray(genome, np.int32))

    def check(self, schedule: Iterable[Mapping[str, Any]]) -> Verdict:
        """Judges a schedule by the rules alone, without the decoder.

        Args:
            schedule: The rows, as dictionaries with `columns`.

        Returns:
            A `Verdict`, with `valid`, `cost` and `broken`.

        Raises:
            InputError: If a row lacks a column, or has a value of the wrong type.

        Examples:
            >>> problem = jaxrail.load("wang-1")
            >>> problem.check(problem.decode(jnp.arange(12))[1:]).broken
            ('train T1 has 0 rows for segment S1, not one',)
        """
        return self.judge(self.rows(schedule))

    # What a subclass defines.

    @abstractmethod
    def tabulate(self, model: Any, genome: np.ndarray) -> list[Any]:
        """The rows of a genome's schedule, each a `row_type`."""

    def judge(self, rows: list[Any]) -> Verdict:
        """The checker: the cost of these rows, or each rule that they break. It should not use the decoder."""
        return type(self).checker(self.instance, rows)

    def encode(self, model: Any, rows: list[Any]) -> np.ndarray | None:
        """A genome that decodes to these rows or to something like them, for a search to start from."""
        return None

    def encoding(self, name: str) -> Model:
        """The model that a method searches, where a problem has more than one."""
        return self.model

    def obstacles(self) -> list[str]:
        """Reasons why no schedule can exist, as far as simple tests show."""
        return []

    def summary(self, rows: list[Any]) -> list[str]:
        """Lines that describe a valid schedule beyond its cost."""
        return []

    def assumptions(self) -> list[str]:
        """What the model takes for granted on this instance, for a report."""
        return []

    def breakdown(self, rows: list[Any]) -> Breakdown:
        """The parts of a valid schedule's cost, and who bears them, for `compare`."""
        return Breakdown({}, {}, {})

    def trade_off(self) -> TradeOff:
        """The moves of `front`, for a problem with `objectives`."""
        raise NotImplementedError

    def objective_values(self, rows: list[Any]) -> tuple[float, float]:
        """A valid schedule's `objectives`, found without the decoder."""
        raise NotImplementedError

    def symbol_name(self, symbol: int) -> str:
        """What a value in a genome stands for."""
        return str(symbol)

    def settings_of(self, model: Model) -> dict[str, Any]:
        """The settings in which a model of this instance differs from it."""
        return {}

    # What a run asks.

    def require_complete(self) -> None:
        """Say what a user's own problem lacks, before a search is spent on it."""
        name = type(self).__name__
        if type(self).__module__.startswith("jaxrail."):
            return
        require(isinstance(getattr(self, "model", None), Model), f"{name} needs a `model`, a jaxrail.Model")
        table = msgspec.inspect.type_info(getattr(self, "row_type", None))
        is_record = isinstance(table, msgspec.inspect.DataclassType | msgspec.inspect.StructType)
        require(is_record, f"{name} needs a `row_type`, a dataclass with a field for each column")
        require(type(self).judge is not Problem.judge or hasattr(self, "checker"), f"{name} must define judge(rows)")
        cost, dtype = jax.eval_shape(self.model.scaled_cost, self.model.blank_genome()), self.model.cost_dtype
        require(
            (cost.shape, cost.dtype) == ((), dtype),
            f"{type(self.model).__name__}.scaled_cost returns {cost.dtype}{list(cost.shape)}, but must return one"
            f" {np.dtype(dtype)}; for floats, set `cost_dtype = jnp.float32` in the class",
        )

    def content(self) -> bytes:
        """The instance, whatever it is called and however its file was written."""
        if not hasattr(self, "instance_type"):
            return b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(self.model))
        fields = {key: value for key, value in self.to_dict().items() if key not in ("format", "name", "note")}
        return json.dumps(json.loads(json.dumps(fields), parse_int=float), sort_keys=True).encode()

    def content_in_format_1(self) -> bytes:
        """What checkpoints of that format were compared by."""
        return self.content()

    def with_settings(self, values: Mapping[str, Any]) -> "Problem":
        changes = {key: plain(values[key]) for key in self.settings if key in values}
        if all(value == getattr(self.instance, key) for key, value in changes.items()):
            return self
        typed = {key: number_from(key, value) for key, value in changes.items()}
        return type(self)(parse(self.to_dict() | typed, self.instance_type))

    def rows(self, schedule: Iterable[Mapping[str, Any]]) -> list[Any]:
        table = msgspec.defstruct("Table", [("schedule", list[self.row_type])])  # type: ignore[name-defined]
        rows = [{k: plain(v) for k, v in row.items()} if isinstance(row, Mapping) else row for row in schedule]
        return parse({"schedule": rows}, table).schedule  # type: ignore[attr-defined]

    def schedule(self, model: Model, genome: np.ndarray) -> Schedule:
        return self.as_schedule(self.tabulate(model, genome))

    def as_schedule(self, rows: list[Any]) -> Schedule:
        return msgspec.to_builtins(rows, enc_hook=as_builtin)


@jax.jit(static_argnums=2)
def _sample(model: Model, key: Array, count: int) -> Array:
    return model.sample(CounterRng.from_key(key, jnp.arange(count)))
