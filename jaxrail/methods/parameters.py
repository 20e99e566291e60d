"""Declaring hyperparameters, and checking them, whether typed on the command line or passed from Python."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import optax

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require, unknown
from jaxrail.encodings.model import Model
from jaxrail.methods.base import Method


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


def same_parameter(method: type[Method], name: str) -> Any:
    """Declares another method's parameter once more."""
    field = declared(method)[name]
    return dataclasses.field(default=field.default, metadata=field.metadata)


def declared(method: type[Method]) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(method) if "parameter" in field.metadata}


def _parse(name: str, field: dataclasses.Field, value: Any) -> Any:
    rule, kind = field.metadata["parameter"], type(field.default)
    if kind is bool:
        truth = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        require(str(value).lower() in truth, f"{name} must be true or false, not {value!r}")
        return truth[str(value).lower()]
    if not rule.choices:
        return parse_number(name, value, kind, rule.low, rule.high)
    if value not in rule.choices and not isinstance(value, optax.GradientTransformation):
        raise unknown(name, value, rule.choices)
    return value


def parse_all(method: type[Method], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value as a plain Python object."""
    return {name: _parse(name, field, given.get(name, field.default)) for name, field in declared(method).items()}


def bind(method: type[Method], model: Model, population: int, values: Mapping[str, Any], **parts: Any) -> Method:
    """The traced values get fixed types, so that no other value compiles again."""
    types: dict[type, Any] = {bool: np.bool_, int: np.int32, float: np.float32}
    is_static = {name: field.metadata["static"] for name, field in declared(method).items()}
    typed = {name: value if is_static[name] else types[type(value)](value) for name, value in values.items()}
    return method.bound_to(model, population, **parts, **typed)


def values_of(method: Method) -> dict[str, Any]:
    """The inverse of `bind`: a float32 becomes the shortest decimal that stands for it."""
    values = {}
    for name, field in declared(type(method)).items():
        value = getattr(method, name)
        if not field.metadata["static"]:
            require(np.ndim(value) == 0, f"{name} must be one number, not an array; `sweep` takes several")
            value = float(str(np.float32(value))) if type(field.default) is float else np.asarray(value).item()
        values[name] = value
    return values
