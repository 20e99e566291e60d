"""Provides calls for code in which a population steps together, with the population in the vector lanes of a CPU.

A GPU runs such code as plain XLA. Neither call changes a result.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from jaxrail.kernels import kernel
from jaxrail.xla.platforms import by_platform

T = TypeVar("T")


def _as_call(function: Callable[..., T], *arguments: Any) -> T:
    """Wraps a function in a call with these attributes.

    JAX puts a value's metadata on the instruction that made it, which here is the call.

    XLA's own passes use this attribute. Were it ignored, only speed would be lost, so tests/xla watches for that.
    """
    return jax.tree.map(lambda leaf: set_xla_metadata(leaf, inlineable="false"), jax.jit(function)(*arguments))


def unfused(function: Callable[..., T], *arguments: Any) -> T:
    """Computes `function(*arguments)` once. XLA would repeat a chain of cheap steps in each of its readers."""
    return by_platform(*arguments, cpu=functools.partial(_as_call, function), default=jax.jit(function))


def first_axis_last(array: Array) -> Array:
    """Does `moveaxis(array, 0, -1)`, in memory too. XLA would only relabel the axes, and then read with a stride."""
    if array.ndim < 2:
        return array
    return unfused(lambda array: jnp.moveaxis(array, 0, -1).ravel(), array).reshape(*array.shape[1:], len(array))


def native(function: Callable[..., T], *arguments: Any) -> T:
    """On a CPU `function(*arguments)` is one machine function, loops and all, so that no step pays for a dispatch."""
    return by_platform(*arguments, cpu=kernel(function), default=jax.jit(function))
