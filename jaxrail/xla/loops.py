"""Loops whose length depends on data, written once for a CPU and a GPU.

A CPU runs each member alone, and its loops end early. A GPU would wait for the host at every test of such a loop,
so there the count is static, or is tested only between blocks of steps. All members then go on together: a step is
told whether it is `active`, and sends idle writes to a spare row.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.xla.indexing import at, choose, put, put_in_place
from jaxrail.xla.platforms import by_platform

T = TypeVar("T")
_WRITTEN_OUT = 2  # steps; a loop of so few costs a GPU more launches than it saves code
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
    """`lax.scan`. A GPU fuses `gpu_unroll` steps into few kernels; a CPU would only compile for longer."""
    run = functools.partial(lax.scan, step, **options)
    return by_platform(state, rows, cpu=run, default=functools.partial(run, unroll=gpu_unroll))


def repeat(count: ArrayLike, step: Callable[[Array, Array, T], T], state: T, *, most: int) -> T:
    """`state = step(number, active, state)` for each number below `count`, which is at most `most`."""

    def loop(end: Any, state: T, **options: Any) -> T:
        return lax.fori_loop(0, end, lambda number, state: step(number, number < count, state), state, **options)

    return by_platform(
        state,
        cpu=lambda state: loop(_in_any_member(jnp.asarray(count, jnp.int32)), state),
        default=functools.partial(loop, most, unroll=most <= _WRITTEN_OUT),
    )


def while_active(
    goes_on: Callable[[T], Array], step: Callable[[Array, T], T], state: T, *, block: int, unroll: int = 1
) -> T:
    """`state = step(active, state)` as long as `goes_on(state)`. A GPU asks the host after each `block` of steps.

    With `unroll`, it launches the loop's counter and its copies once for so many steps.
    """

    def one_step(state: T) -> T:
        return step(goes_on(state), state)

    def steps(state: T) -> T:
        return lax.fori_loop(0, block, lambda _, state: one_step(state), state, unroll=unroll)

    def loop(body: Callable[[T], T], state: T) -> T:
        return lax.while_loop(lambda state: _in_any_member(goes_on(state)), body, state)

    return by_platform(state, cpu=functools.partial(loop, one_step), default=functools.partial(loop, steps))


def while_at_most(goes_on: Callable[[T], Array], step: Callable[[Array, T], T], state: T, *, most: int) -> T:
    """The same, where `most` steps are sure to be enough. A GPU takes them all, and never asks."""
    on_cpu = functools.partial(while_active, goes_on, step, block=most)
    on_gpu = functools.partial(lax.fori_loop, 0, most, lambda _, state: step(goes_on(state), state))
    return by_platform(state, cpu=on_cpu, default=on_gpu)


def counted(count: ArrayLike, step: Callable[[Array, T], T], state: T, *, block: int) -> T:
    """`lax.fori_loop` from 0 to a hyperparameter. A GPU runs whole blocks, and drops the steps that are too many."""

    def masked(active: Array, loop: _Counted) -> _Counted:
        return _Counted(loop.done + 1, when_active(active, step(loop.done, loop.state), loop.state))

    def in_blocks(state: T) -> T:
        return while_active(lambda loop: loop.done < count, masked, _Counted(jnp.int32(0), state), block=block).state

    plain = functools.partial(lax.fori_loop, 0, count, step)
    return plain(state) if block == 1 or isinstance(count, int) else by_platform(state, cpu=plain, default=in_blocks)


def when_active(active: Array, new: T, old: T) -> T:
    """For a step that has no spare row. A CPU's steps are all active."""
    return by_platform(cpu=lambda: new, default=lambda: choose(active, new, old))


def apply_if(condition: Array, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition`. A CPU skips the work; a GPU would have to ask the host."""
    return by_platform(
        cpu=lambda: lax.cond(condition, change, lambda state: state, state),
        default=lambda: choose(condition, change(state), state),
    )


def run_if(condition: Array, change: Callable[[T], T], state: T) -> T:
    """The same for much work, which a GPU skips too, and `vmap` where no member needs it.

    A GPU takes a loop of one turn or none. On a CPU, XLA would move all that does not depend on `state` out of that
    loop, and always run it.
    """

    def changed(state: T) -> T:
        return choose(condition, change(state), state)

    return by_platform(
        cpu=lambda: lax.cond(_in_any_member(condition), changed, lambda state: state, state),
        default=lambda: lax.fori_loop(0, condition.astype(jnp.int32), lambda _, state: change(state), state),
    )


def put_if(active: ArrayLike, array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """Set a row if `active`. The array's last row must be spare."""
    return put_in_place(array, jnp.where(active, index, len(array) - 1), value)


def put_each(array: Array, indices: Array, rows: Array) -> Array:
    """`array.at[indices].set(rows)` for `native` code. Only a spare row may be named twice."""

    def on_cpu(array: Array) -> Array:
        return lax.fori_loop(0, len(indices), lambda n, array: put(array, at(indices, n), at(rows, n)), array)

    return by_platform(array, cpu=on_cpu, default=lambda array: array.at[indices].set(rows))


def lower_each(array: Array, indices: Array, values: Array, count: Array) -> Array:
    """`array.at[indices].min(values)` for `native` code. All from `count` on must name a spare row."""

    def lower(number: Array, array: Array) -> Array:
        return put(array, index := at(indices, number), jnp.minimum(at(array, index), at(values, number)))

    on_cpu = functools.partial(lax.fori_loop, 0, count, lower)
    return by_platform(array, cpu=on_cpu, default=lambda array: array.at[indices].min(values))


def first_rows(count: Array, row_of: Callable[[Array], Array], blank: Array) -> Array:
    """`row_of(number)` in each of the first `count` rows. A GPU fills them all, and at once."""
    return by_platform(
        cpu=lambda: lax.fori_loop(0, count, lambda number, rows: put(rows, number, row_of(number)), blank),
        default=lambda: jax.vmap(row_of)(jnp.arange(len(blank))),
    )


def copy_rows(chosen: Array, source: T, target: T) -> T:
    """`choose(chosen, source, target)`. A CPU visits the chosen rows alone."""

    def note(number: Array, listed: _Counted) -> _Counted:
        return _Counted(listed.done + at(chosen, number), put(listed.state, listed.done, number))

    def on_cpu() -> T:
        count, rows = lax.fori_loop(0, len(chosen), note, _Counted(jnp.int32(0), jnp.zeros(len(chosen), jnp.int32)))

        def copy(number: Array, target: T) -> T:
            row = at(rows, number)
            return jax.tree.map(lambda new, old: put(old, row, at(new, row)), source, target)

        return lax.fori_loop(0, count, copy, target)

    return by_platform(cpu=on_cpu, default=lambda: choose(chosen, source, target))


def ordered_sum(values: Array) -> Array:
    """A float sum in one fixed order. XLA would hand `sum` to a library that `native` code cannot call."""
    zero = jnp.zeros(values.shape[1:], values.dtype)
    return scan(lambda total, value: (total + value, None), zero, values, gpu_unroll=_SUM_UNROLL)[0]
