"""Building blocks for decoders: cheap indexing, and ways to run one member's code on many."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike

from jaxrail.core.streams import Streams

T = TypeVar("T")


def at(array: Array, index: ArrayLike) -> Array:
    """`array[index]` for a scalar index, without the test for a negative one."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)  # type: ignore[arg-type]


def put(array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """`array.at[index].set(value)` for a scalar index, without a scatter."""
    update = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, 0, allow_negative_indices=False)


def take(array: Array, indices: Array) -> Array:
    """`array[indices]` for indices known to be in range."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """`where` over pytrees whose leading axes are those of `condition`."""

    def pick(left: Array, right: Array) -> Array:
        return jnp.where(condition.reshape(condition.shape + (1,) * (left.ndim - condition.ndim)), left, right)

    return jax.tree.map(pick, chosen, otherwise)


def for_members(function: Callable[..., T], streams: Streams, *members: Any) -> T:
    """vmap `function(stream, *member)` over the first axis."""
    return jax.vmap(lambda lane, *rest: function(streams.replace(lanes=lane), *rest))(streams.lanes, *members)


def one_by_one(function: Callable[[Any, Any], T], shared: Any, members: Any) -> T:
    """Map `function(shared, member)`, whose loops are long and whose arrays are small.

    A GPU gets `vmap`. On a CPU the members run in turn, each as one native function, so that branches
    are real and no step pays for a kernel dispatch. `function` must not close over arrays, sort or scatter.
    """

    def native(shared: Any, member: Any) -> T:
        def packed(*arguments: Any) -> T:
            return function(*arguments)

        # XLA sets the same attribute on the loops that it finds small enough by itself.
        result = jax.jit(packed)(shared, member)
        leaves, tree = jax.tree.flatten(result)
        leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(tree, leaves)

    def in_turn(shared: Any, members: Any) -> T:
        # Under an outer vmap the native function is looped over too: batched, it would scatter.
        looped = jax.custom_batching.sequential_vmap(native)
        return lax.map(lambda member: looped(shared, member), members)

    return lax.platform_dependent(shared, members, cpu=in_turn, default=jax.vmap(function, in_axes=(None, 0)))
