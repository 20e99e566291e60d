"""Loops whose length differs from member to member, written once for a CPU and a GPU.

A CPU runs each member alone, and its loops end early. Under `vmap` all members go on together, and JAX
would copy a loop's whole state at every step to shield those that are done. These loops tell the step
whether it is `active` instead, and it sends idle writes to a spare row.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.xla.indexing import put

T = TypeVar("T")


@jax.custom_batching.custom_vmap
def _in_any_member(value: Array) -> Array:
    return value


@_in_any_member.def_vmap
def _largest_of_batch(size: int, batched: Any, value: Array) -> tuple[Array, bool]:
    return _in_any_member(value.max(axis=0)), False


def repeat(count: ArrayLike, step: Callable[[Array, Array, T], T], state: T) -> T:
    """`state = step(number, active, state)` for each number below `count`."""
    longest = _in_any_member(jnp.asarray(count, jnp.int32))
    return lax.fori_loop(0, longest, lambda number, state: step(number, number < count, state), state)


def while_active(goes_on: Callable[[T], Array], step: Callable[[Array, T], T], state: T) -> T:
    """`state = step(active, state)` as long as `goes_on(state)`."""
    return lax.while_loop(lambda s: _in_any_member(goes_on(s)), lambda s: step(goes_on(s), s), state)


def put_if(active: ArrayLike, array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """Set a row if `active`. The array's last row must be spare."""
    return put(array, jnp.where(active, index, len(array) - 1), value)


def total_in_turn(values: Array) -> Array:
    """A float sum in one fixed order. XLA would hand `sum` to a library that `native` code cannot call."""
    return lax.scan(lambda total, value: (total + value, None), jnp.zeros((), values.dtype), values)[0]
