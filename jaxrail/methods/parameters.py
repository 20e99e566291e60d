"""Checking hyperparameters, whether typed on the command line or passed from Python."""

import dataclasses
import math
from typing import Any

import numpy as np
import optax

from jaxrail.core.errors import require, unknown
from jaxrail.methods.base import Method


def declared(method: type[Method]) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(method) if "parameter" in field.metadata}


def parse_number(name: str, value: Any, kind: type, low: float, high: float) -> Any:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    expected = "a whole number" if kind is int else "a number"
    valid = low <= number <= high and (kind is float or number.is_integer())
    require(valid, f"{name} must be {expected} from {low:,} to {high:,}, not {value!r}")
    return kind(number)


def _parse(field: dataclasses.Field, value: Any) -> Any:
    rule, kind = field.metadata["parameter"], type(field.default)
    if kind is bool:
        truth = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        require(str(value).lower() in truth, f"{field.name} must be true or false, not {value!r}")
        return truth[str(value).lower()]
    if not rule.choices:
        return parse_number(field.name, value, kind, rule.low, rule.high)
    if value not in rule.choices and not isinstance(value, optax.GradientTransformation):
        raise unknown(field.name, value, rule.choices)
    return value


def settle(method: type[Method], given: dict[str, Any]) -> dict[str, Any]:
    """Every parameter's value as a plain Python object."""
    return {name: _parse(field, given.get(name, field.default)) for name, field in declared(method).items()}


def as_fields(method: type[Method], values: dict[str, Any]) -> dict[str, Any]:
    """Give the traced values fixed types, so that no other value compiles again."""
    types: dict[type, Any] = {bool: np.bool_, int: np.int32, float: np.float32}
    fields = declared(method)
    return {
        name: value if fields[name].metadata["static"] else types[type(value)](value) for name, value in values.items()
    }
