"""Checking the shape of an array that a caller passes."""

from typing import Any

import chex
import jax.numpy as jnp
from jax import Array

from jaxrail.core.errors import InputError


def shaped(name: str, value: Any, shape: tuple[int | None, ...], hint: str = "") -> Array:
    """`value` as an array of this shape, in which None stands for any size. It costs nothing under `jit`."""
    array = jnp.asarray(value)
    try:
        chex.assert_shape(array, shape)
    except AssertionError:
        raise InputError(f"{name} must have shape {str(shape).replace('None', 'n')}, not {array.shape}{hint}") from None
    return array
