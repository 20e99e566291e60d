"""Checks the shape of an array that a caller passes."""

from typing import Any

import chex
import jax.numpy as jnp
from jax import Array

from jaxrail.core.errors import InputError


def shaped(name: str, value: Any, shape: tuple[int | None, ...], hint: str = "") -> Array:
    """Returns `value` as an array of this shape, in which None stands for any size. It costs nothing under `jit`."""
    array = jnp.asarray(value)
    try:
        chex.assert_shape(array, shape)
    except AssertionError:
        raise InputError(f"{name} must have shape {str(shape).replace('None', 'n')}, not {array.shape}{hint}") from None
    return array


def of_integers(name: str, array: Array) -> Array:
    """Returns the array as int32. Floats would be cut off, and give the cost of some other genome."""
    if not (jnp.issubdtype(array.dtype, jnp.integer) or array.dtype == bool):
        raise InputError(f"{name} must be integers, not {array.dtype}; for an order, take the argsort of the floats")
    return array.astype(jnp.int32)
