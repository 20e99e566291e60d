"""Checks the numbers that a caller passes, whether typed or computed."""

import math
from typing import Any

import numpy as np

from jaxrail.core.errors import require


def plain(value: Any) -> Any:
    """Returns NumPy's and JAX's scalars and arrays as Python's numbers and lists. A float32 0.1 becomes 0.1."""
    if not hasattr(value, "tolist"):
        return value
    array = np.asarray(value)
    return (array.astype(str).astype(float) if array.dtype in (np.float16, np.float32) else array).tolist()


def parse_number(name: str, value: Any, kind: type, low: float, high: float) -> Any:
    value = plain(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    expected = "a whole number" if kind is int else "a number"
    valid = low <= number <= high and (kind is float or number.is_integer())
    require(valid, f"{name} must be {expected} from {low:,} to {high:,}, not {value!r}")
    return kind(number)
