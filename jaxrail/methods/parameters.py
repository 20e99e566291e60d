"""Hyperparameters are declared as fields, and checked whether they are typed on the command line or passed from Python.

A method may be made of parts, each with its own hyperparameters. A user sees one flat list of them.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import optax

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require, unknown

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Parameter:
    meaning: str
    low: float = 0
    high: float = 2**31 - 1
    choices: tuple[str, ...] = ()


def parameter(default: Any, meaning: str, *, fixed: bool = False, **allowed: Any) -> Any:
    """Declares a hyperparameter. It is a traced leaf, unless it is `fixed` because it selects code."""
    metadata = {"static": fixed, "parameter": Parameter(meaning, **allowed)}
    return dataclasses.field(default=default, metadata=metadata)


def same_parameter(owner: Any, name: str) -> Any:
    """Declares a parameter of another class once more."""
    field = owner.__dataclass_fields__[name]
    return dataclasses.field(default=field.default, metadata=field.metadata)


def part(**options: Any) -> Any:
    """Declares a field that holds a part of a method. The part's hyperparameters count as the method's."""
    return dataclasses.field(metadata={"part": True}, **options)


def _parts(tree: Any) -> dict[str, Any]:
    return {field.name: getattr(tree, field.name) for field in dataclasses.fields(tree) if "part" in field.metadata}


def with_parts(tree: Any) -> Iterator[Any]:
    """Yields a method and all its parts, the outermost first."""
    yield tree
    for inner in _parts(tree).values():
        yield from with_parts(inner)


def owner_of(tree: Any, name: str) -> Any:
    """Returns the method or the part that has a field of this name, or None."""
    return next((each for each in with_parts(tree) if name in each.__dataclass_fields__), None)


def replaced(tree: T, changes: Mapping[str, Any]) -> T:
    """Returns a copy in which each change has gone to the part that has the field."""
    own = dict(changes)
    for field, inner in _parts(tree).items():
        names = [name for name in own if owner_of(tree, name) is not tree and owner_of(inner, name) is not None]
        if names:
            own[field] = replaced(own.get(field, inner), {name: own.pop(name) for name in names})
    return dataclasses.replace(tree, **own)  # type: ignore[type-var]


def declared(method: Any) -> dict[str, dataclasses.Field]:
    fields = (field for each in with_parts(method) for field in dataclasses.fields(each))
    return {field.name: field for field in fields if "parameter" in field.metadata}


def _parse(name: str, field: dataclasses.Field, value: Any) -> Any:
    rule = field.metadata["parameter"]
    kind = type(field.default)
    if kind is bool:
        truth = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        require(str(value).lower() in truth, f"{name} must be true or false, not {value!r}")
        return truth[str(value).lower()]
    if not rule.choices:
        return parse_number(name, value, kind, rule.low, rule.high)
    if value not in rule.choices and not isinstance(value, optax.GradientTransformation):
        raise unknown(name, value, rule.choices)
    return value


def parse_all(method: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Returns every parameter's value as a plain Python object."""
    return {name: _parse(name, field, given.get(name, field.default)) for name, field in declared(method).items()}


def with_values(method: T, values: Mapping[str, Any]) -> T:
    """Sets parsed values. The traced ones get fixed types, so that no other value compiles again."""
    types: dict[type, Any] = {bool: np.bool_, int: np.int32, float: np.float32}
    is_static = {name: field.metadata["static"] for name, field in declared(method).items()}
    typed = {name: value if is_static[name] else types[type(value)](value) for name, value in values.items()}
    return replaced(method, typed)


def values_of(method: Any) -> dict[str, Any]:
    """Undoes `with_values`. A float32 becomes the shortest decimal that stands for it."""
    values = {}
    for name, field in declared(method).items():
        value = getattr(method, name)
        if not field.metadata["static"]:
            require(np.ndim(value) == 0, f"{name} must be one number, not an array; `sweep` takes several")
            value = float(str(np.float32(value))) if type(field.default) is float else np.asarray(value).item()
        values[name] = value
    return values
