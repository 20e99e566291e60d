"""The contract of a problem."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array

from jaxrail.core.errors import require
from jaxrail.core.model import Model
from jaxrail.core.precision import in_32_bits
from jaxrail.core.streams import Streams
from jaxrail.problems.checking import Verdict
from jaxrail.problems.schema import number_from, parse

Schedule = list[dict[str, Any]]


class Problem(ABC):
    """A loaded instance. `model` is its pytree of arrays: pass that through `jit` as an argument."""

    kind: ClassVar[str]
    instance_type: ClassVar[type]
    row_type: ClassVar[Any]
    generator: ClassVar[Callable[..., dict[str, Any]]]
    checker: ClassVar[Callable[..., Verdict]]  # (instance, rows)
    pictures: ClassVar[tuple[tuple[str, Callable[..., None]], ...]] = ()  # name, draw(instance, rows, ax, **options)
    tabular: ClassVar[bool] = True  # whether each list of the instance is a list of flat records
    settings: ClassVar[tuple[str, ...]] = ()  # fields of the instance that a run may change

    model: Model

    def __init__(self, instance: Any) -> None:
        self.instance = instance

    def __repr__(self) -> str:
        return f"<{self.kind} problem {self.name!r}: {self.size}>"

    @property
    def name(self) -> str:
        return self.instance.name or self.kind

    @property
    def columns(self) -> tuple[str, ...]:
        return self.row_type.__struct_encode_fields__

    def to_dict(self) -> dict[str, Any]:
        """The instance in its JSON form."""
        data = msgspec.json.decode(msgspec.json.encode(self.instance))
        return {key: data[key] for key in ("format", "problem", "name", "note") if key in data} | data

    def content(self) -> bytes:
        """The instance, whatever it is called and however its file was written."""
        fields = {key: value for key, value in self.to_dict().items() if key not in ("format", "name", "note")}
        return json.dumps(json.loads(json.dumps(fields), parse_int=float), sort_keys=True).encode()

    def with_settings(self, values: Mapping[str, Any]) -> "Problem":
        changes = {key: values[key] for key in self.settings if key in values}
        if all(value == getattr(self.instance, key) for key, value in changes.items()):
            return self
        typed = {key: number_from(key, value) for key, value in changes.items()}
        return type(self)(parse(self.to_dict() | typed, self.instance_type))

    @in_32_bits()
    def sample(self, key: Array, count: int) -> Array:
        """Random genomes, population on the first axis."""
        return _sample(self.model, key, count)

    def cost(self, genome: Array) -> Array:
        """One genome's cost; works under `jit` and `vmap`."""
        return self.model.cost(genome)

    @in_32_bits()
    def decode(self, genome: Any) -> Schedule:
        """One genome's schedule table."""
        genome = np.asarray(genome)
        expected = self.model.blank_genome().shape
        require(genome.shape == expected, f"a genome of {self.name} has shape {expected}, not {genome.shape}")
        return self.schedule(self.model, genome.astype(np.int32))

    def check(self, schedule: Iterable[Mapping[str, Any]]) -> Verdict:
        """Judge a schedule table by the rules alone, without the decoder."""
        return self.judge(self.rows(schedule))

    def rows(self, schedule: Iterable[Mapping[str, Any]]) -> list[Any]:
        table = msgspec.defstruct("Table", [("schedule", list[self.row_type])])  # type: ignore[name-defined]
        return parse({"schedule": list(schedule)}, table).schedule  # type: ignore[attr-defined]

    def schedule(self, model: Model, genome: np.ndarray) -> Schedule:
        return self.as_schedule(self.tabulate(model, genome))

    def as_schedule(self, rows: list[Any]) -> Schedule:
        return msgspec.to_builtins(rows)

    def encoding(self, name: str) -> Model:
        """The model that a method searches, where a problem has more than one."""
        return self.model

    def obstacles(self) -> list[str]:
        """Reasons why no schedule can exist, as far as simple tests show."""
        return []

    def summary(self, rows: list[Any]) -> list[str]:
        """Lines that describe a valid schedule beyond its cost."""
        return []

    def symbol_name(self, symbol: int) -> str:
        """What a value in a genome stands for."""
        return str(symbol)

    def judge(self, rows: list[Any]) -> Verdict:
        return type(self).checker(self.instance, rows)

    @property
    @abstractmethod
    def size(self) -> str:
        """The instance's dimensions in a few words."""

    @property
    @abstractmethod
    def lower_bound(self) -> int | float | None:
        """A cost that no valid schedule beats."""

    @abstractmethod
    def tabulate(self, model: Any, genome: np.ndarray) -> list[Any]:
        """The rows of a genome's schedule."""

    @abstractmethod
    def encode(self, model: Any, rows: list[Any]) -> np.ndarray | None:
        """A genome that decodes to these rows or to something like them."""


@jax.jit(static_argnums=2)
def _sample(model: Model, key: Array, count: int) -> Array:
    return model.sample(Streams.of(key, jnp.arange(count)))
