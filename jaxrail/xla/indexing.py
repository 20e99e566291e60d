"""Building blocks for decoders: cheap indexing and selection."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

T = TypeVar("T")
FEW = 32  # most rows that get code of their own


def at(array: Array, index: ArrayLike, axis: int = 0) -> Array:
    """`array[index]` for a scalar index, without the test for a negative one."""
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: ArrayLike, value: ArrayLike, axis: int = 0) -> Array:
    """`array.at[index].set(value)` for a scalar index, without a scatter."""
    update = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, axis, allow_negative_indices=False)


def take(array: Array, indices: Array) -> Array:
    """`array[indices]` for indices known to be in range."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def least(values: Array) -> Array:
    """The minimum of a vector. It is halved until it is short: XLA's own long reductions are slow on a CPU."""
    while len(values) > FEW:
        half = -(-len(values) // 2)
        values = jnp.minimum(values[:half], values[-half:])
    return values.min()


def first_least(values: Array) -> tuple[Array, Array]:
    """The first index of the least value, and that value. Two plain reductions are quicker than `argmin`."""
    value = least(values)
    return least(jnp.where(values == value, jnp.arange(len(values)), len(values))).astype(jnp.int32), value


def unrolled(array: Array) -> Any:
    """A list of the rows if they are few: XLA updates separate arrays fastest."""
    return list(array) if len(array) <= FEW else array


def select(slot: Array, rows: Any) -> Array:
    """For each member, its entry in row `slot` of `unrolled` rows."""
    if isinstance(rows, list):
        chosen = jnp.broadcast_to(rows[0], slot.shape)
        for number, row in enumerate(rows[1:], 1):
            chosen = jnp.where(slot == number, row, chosen)
        return chosen
    return take(rows, slot) if rows.ndim == 1 else jnp.take_along_axis(rows, slot[None], 0, mode="clip")[0]


def assign(slot: Array, rows: Any, value: Array) -> Any:
    """The `unrolled` rows, with each member's entry in row `slot` set to `value`."""
    if isinstance(rows, list):
        return [jnp.where(slot == number, value, row) for number, row in enumerate(rows)]
    return jnp.where(jnp.arange(len(rows)).reshape((-1,) + (1,) * slot.ndim) == slot, value, rows)


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """`where` over pytrees whose leading axes are those of `condition`."""

    def pick(left: Array, right: Array) -> Array:
        return jnp.where(condition.reshape(condition.shape + (1,) * (left.ndim - condition.ndim)), left, right)

    return jax.tree.map(pick, chosen, otherwise)
