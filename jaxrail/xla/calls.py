"""Hints that make XLA's CPU code several times faster. They change no result, and a GPU never sees them.

Both are attributes that XLA's own passes put on calls. Were one ignored, only speed would be lost, so
tests/xla watches for that.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxrail.core.random import CounterRng
from jaxrail.xla.platforms import by_platform

T = TypeVar("T")


def _as_call(function: Callable[..., T], **attributes: str) -> Callable[..., T]:
    """`function` as one `call` instruction that carries these attributes."""

    def with_padding(*arguments: Any) -> tuple[T, bool | None]:
        # XLA splits a call whose only result is one large array over threads, and `native` code cannot link to
        # those. A second, unused result prevents that.
        result = function(*arguments)
        leaves = jax.tree.leaves(result)
        is_one_array = len(leaves) == 1 and leaves[0].size > 1
        return result, False if is_one_array else None

    def call(*arguments: Any) -> T:
        result, _ = jax.jit(with_padding)(*arguments)
        # JAX puts a value's metadata on the instruction that made it, which here is the call.
        return jax.tree.map(lambda leaf: set_xla_metadata(leaf, **attributes), result)

    return call


def _as_one_function(function: Callable[..., T]) -> Callable[..., T]:
    """XLA compiles a "small call" into one machine function, but aborts if it has an argument that nothing reads."""
    reads_every_argument = _as_call(function, inlineable="false")
    small_call = _as_call(reads_every_argument, inlineable="false", xla_cpu_small_call="true")

    def call(*arguments: Any) -> T:
        # Without the barrier XLA would move a constant argument into the call, and so leave it unread.
        return small_call(*lax.optimization_barrier(arguments))

    # Under vmap it is looped over: batching would turn its slices into scatters.
    return jax.custom_batching.sequential_vmap(call)


def unfused(function: Callable[..., T], *arguments: Any) -> T:
    """Compute `function(*arguments)` once. XLA would repeat a chain of cheap steps in each of its readers."""
    return by_platform(*arguments, cpu=_as_call(function, inlineable="false"), default=jax.jit(function))


def once(scalars: T) -> T:
    """For a GPU: work these int32 values out in one kernel, and not again in each kernel that reads them."""

    def in_one_array(scalars: T) -> T:
        leaves, structure = jax.tree.flatten(scalars)
        return jax.tree.unflatten(structure, list(lax.optimization_barrier(jnp.stack(leaves))))

    return by_platform(scalars, cpu=lambda scalars: scalars, default=in_one_array)


def first_axis_last(array: Array) -> Array:
    """`moveaxis(array, 0, -1)`, in memory too. XLA would only relabel the axes, and then read with a stride."""
    if array.ndim < 2:
        return array
    return unfused(lambda array: jnp.moveaxis(array, 0, -1).ravel(), array).reshape(*array.shape[1:], len(array))


def native(function: Callable[..., T], *arguments: Any) -> T:
    """Compile `function(*arguments)`, loops and all, into one function, so that no step pays for a dispatch.

    `function` must not close over arrays, sort or scatter.
    """
    return by_platform(*arguments, cpu=_as_one_function(function), default=jax.jit(function))


def map_members(function: Callable[[Any, Any], T], shared: Any, members: Any) -> T:
    """Map `function(shared, member)`: with `vmap` on a GPU, and one after the other, as `native` code, on a CPU.

    There its branches are real, and each of its loops ends as early as that member allows.
    """

    def on_cpu(shared: Any, members: Any) -> T:
        return lax.map(lambda member: function(shared, member), members)

    return by_platform(shared, members, cpu=_as_one_function(on_cpu), default=jax.vmap(function, in_axes=(None, 0)))


def map_with_rngs(function: Callable[..., T], shared: Any, rngs: CounterRng, *members: Any) -> T:
    """`map_members` for `function(shared, rng, *member)`."""

    def with_rng(common: tuple[Any, Array], member: tuple[Any, ...]) -> T:
        return function(common[0], CounterRng(keys=member[0], seed=common[1]), *member[1:])

    return map_members(with_rng, (shared, rngs.seed), (rngs.keys, *members))
