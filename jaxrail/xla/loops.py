"""Provides loops and branches for code that runs as plain XLA on a GPU, outside any kernel.

There the GPU waits for the host at every test that depends on data. So a count is static, or is tested only between
blocks of steps.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.xla.indexing import choose
from jaxrail.xla.platforms import by_platform

T = TypeVar("T")
_SUM_UNROLL = 64


class _Counted(NamedTuple):
    done: Array  # int32[]: steps
    state: Any


@jax.custom_batching.custom_vmap
def _in_any_member(value: Array) -> Array:
    return value


@_in_any_member.def_vmap
def _largest_of_batch(size: int, batched: Any, value: Array) -> tuple[Array, bool]:
    return _in_any_member(value.max(axis=0)), False


def scan(step: Callable[[T, Any], tuple[T, Any]], state: T, rows: Any, *, gpu_unroll: int, **options: Any) -> Any:
    """Does what `lax.scan` does.

    A GPU fuses `gpu_unroll` steps into few kernels; a CPU would only compile for longer.
    """
    run = functools.partial(lax.scan, step, **options)
    return by_platform(state, rows, cpu=run, default=functools.partial(run, unroll=gpu_unroll))


def repeat(count: ArrayLike, step: Callable[[Array, T], T], state: T, *, most: int) -> T:
    """Runs `state = step(active, state)`, `count` times. A GPU takes `most` steps, of which the last are not active."""

    def loop(end: Any, state: T) -> T:
        return lax.fori_loop(0, end, lambda number, state: step(number < count, state), state)

    return by_platform(state, cpu=functools.partial(loop, count), default=functools.partial(loop, most))


def counted(count: ArrayLike, step: Callable[[Array, T], T], state: T, *, block: int) -> T:
    """Runs `lax.fori_loop` from 0 to a hyperparameter.

    A GPU runs whole blocks, and drops the steps that are too many.
    """

    def masked(_: Array, loop: _Counted) -> _Counted:
        return _Counted(loop.done + 1, choose(loop.done < count, step(loop.done, loop.state), loop.state))

    def in_blocks(state: T) -> T:
        one_block = functools.partial(lax.fori_loop, 0, block, masked)
        start = _Counted(jnp.int32(0), state)
        return lax.while_loop(lambda loop: _in_any_member(loop.done < count), one_block, start).state

    plain = functools.partial(lax.fori_loop, 0, count, step)
    return plain(state) if block == 1 or isinstance(count, int) else by_platform(state, cpu=plain, default=in_blocks)


def apply_if(condition: Array, change: Callable[[T], T], state: T) -> T:
    """Returns `change(state)` if `condition`, and else `state`. This one is for kernels too."""
    return lax.cond(condition, change, lambda state: state, state)


def run_if(condition: Array, change: Callable[[T], T], state: T) -> T:
    """Does what `apply_if` does outside kernels, where `vmap` too skips the work if no member needs it.

    A GPU takes a loop of one turn or none. On a CPU, XLA would move all that does not depend on `state` out of that
    loop, and always run it.
    """

    def changed(state: T) -> T:
        return choose(condition, change(state), state)

    return by_platform(
        cpu=lambda: lax.cond(_in_any_member(condition), changed, lambda state: state, state),
        default=lambda: lax.fori_loop(0, condition.astype(jnp.int32), lambda _, state: change(state), state),
    )


def ordered_sum(values: Array) -> Array:
    """Returns a float sum in the same order on every platform."""
    zero = jnp.zeros(values.shape[1:], values.dtype)
    return scan(lambda total, value: (total + value, None), zero, values, gpu_unroll=_SUM_UNROLL)[0]
