"""Gives the decoders cheap indexing and selection."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.xla.platforms import by_platform

T = TypeVar("T")
FEW = 32  # most rows that get code of their own


def at(array: Array, index: ArrayLike, axis: int = 0) -> Array:
    """Returns `array[index]` for a scalar index, without the test for a negative one."""
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: ArrayLike, value: ArrayLike, axis: int = 0) -> Array:
    """Returns `array.at[index].set(value)` for a scalar index, without the test for a negative one."""
    update = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, axis, allow_negative_indices=False)


def put_if(condition: ArrayLike, array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """Sets a row if `condition`, without a branch. The array's last row must be spare."""
    return put(array, jnp.where(condition, index, len(array) - 1), value)


def take(array: Array, indices: Array) -> Array:
    """Returns `array[indices]` for indices known to be in range."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def first_least(values: Array) -> tuple[Array, Array]:
    """Returns the first index of the least value, and that value."""
    least = values.min()
    return jnp.where(values == least, jnp.arange(len(values), dtype=jnp.int32), len(values)).min(), least


def running(combine: Callable[[Array, Array], Array], values: Array, neutral: int = 0) -> Array:
    """Combines each integer with all before it, along the first axis.

    `combine` must be associative, and `neutral` change no value. XLA's own `cumsum` is far slower on a CPU.
    """

    def on_cpu(values: Array) -> Array:
        return lax.scan(
            lambda total, value: (combine(total, value),) * 2, jnp.full(values.shape[1:], neutral, jnp.int32), values
        )[1]

    def by_doubling(values: Array) -> Array:
        for bit in range((len(values) - 1).bit_length()):
            values = jnp.concatenate([values[: 1 << bit], combine(values[: -(1 << bit)], values[1 << bit :])])
        return values

    return by_platform(values, cpu=on_cpu, default=by_doubling)


def pairwise_sum(values: Array) -> Array:
    """Returns the sum of a vector, in an order that is the same on every platform."""
    while len(values) > 1:
        half = -(-len(values) // 2)
        values = values[:half] + jnp.pad(values[half:], (0, 2 * half - len(values)))
    return values[0]


def unrolled(array: Array) -> Any:
    """Returns a list of the rows if they are few: XLA updates separate arrays fastest."""
    return list(array) if len(array) <= FEW else array


def select(slot: Array, rows: Any) -> Array:
    """Returns for each member its entry in row `slot` of `unrolled` rows."""
    if isinstance(rows, list):
        chosen = jnp.broadcast_to(rows[0], slot.shape)
        for number, row in enumerate(rows[1:], 1):
            chosen = jnp.where(slot == number, row, chosen)
        return chosen
    return take(rows, slot) if rows.ndim == 1 else jnp.take_along_axis(rows, slot[None], 0, mode="clip")[0]


def assign(slot: Array, rows: Any, value: Array) -> Any:
    """Returns the `unrolled` rows, with each member's entry in row `slot` set to `value`."""
    if isinstance(rows, list):
        return [jnp.where(slot == number, value, row) for number, row in enumerate(rows)]
    return jnp.where(jnp.arange(len(rows)).reshape((-1,) + (1,) * slot.ndim) == slot, value, rows)


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """Returns `where` over pytrees whose leading axes are those of `condition`."""

    def pick(left: Array, right: Array) -> Array:
        if left is right:  # a loop then need not copy it
            return left
        return jnp.where(condition.reshape(condition.shape + (1,) * (left.ndim - condition.ndim)), left, right)

    return jax.tree.map(pick, chosen, otherwise)
