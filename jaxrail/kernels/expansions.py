"""Builds some primitives from simpler ones. Each is written in JAX, and traced in the primitive's place."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

RUNNING = {"cumsum": lax.add, "cumprod": lax.mul, "cummin": lax.min, "cummax": lax.max}
_TOTAL_ORDER = {"eq_to": lax.eq, "le_to": lax.le, "lt_to": lax.lt}
SCATTERS: dict[str, Callable[..., Array]] = {
    "scatter": lambda old, new: new,
    "scatter-add": jnp.add,
    "scatter-sub": jnp.subtract,
    "scatter-mul": jnp.multiply,
    "scatter-min": jnp.minimum,
    "scatter-max": jnp.maximum,
}


def _first_extreme(extreme: Callable[..., Array], params: dict[str, Any], values: Array) -> Array:
    """Finds the first extreme in two reductions, as each of those runs in vectors or across lanes.

    NaN counts as the extreme.
    """
    (axis,) = params["axes"]
    is_extreme = values == extreme(values, axis=axis, keepdims=True)
    if jnp.issubdtype(values.dtype, jnp.floating):
        is_extreme |= jnp.isnan(values)
    places = lax.broadcasted_iota(jnp.int32, values.shape, axis)
    return jnp.where(is_extreme, places, values.shape[axis]).min(axis=axis).astype(params["index_dtype"])


def _running_by_rows(combine: Callable[..., Array], params: dict[str, Any], values: Array) -> Array:
    if not values.size:
        return values
    rows = jnp.moveaxis(values, params["axis"], 0)
    rows = rows[::-1] if params["reverse"] else rows

    def add_row(total: Array, row: Array) -> tuple[Array, Array]:
        total = combine(total, row)
        return total, total

    totals = jnp.concatenate([rows[:1], lax.scan(add_row, rows[0], rows[1:])[1]])
    return jnp.moveaxis(totals[::-1] if params["reverse"] else totals, 0, params["axis"])


def _scatter(
    combine: Callable[..., Array], params: dict[str, Any], array: Array, indices: Array, updates: Array
) -> Array:
    """Scatters one window after the other. One that sticks out is dropped, or moved inside if the mode is `clip`."""
    numbers = params["dimension_numbers"]
    batch_shape = indices.shape[:-1]
    count = math.prod(batch_shape)
    if not (updates.size and array.size):
        return array

    lengths = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    window = [1 if axis in single else next(lengths) for axis in range(array.ndim)]
    batch_axes = [axis for axis in range(updates.ndim) if axis not in numbers.update_window_dims]
    windows = updates.transpose(*batch_axes, *numbers.update_window_dims).reshape(count, *window)
    starts = indices.reshape(count, -1).astype(jnp.promote_types(indices.dtype, jnp.int32))

    def write(number: Any, array: Array) -> Array:
        corner = [jnp.zeros((), starts.dtype)] * array.ndim
        is_inside = jnp.bool_(True)
        for axis, start in zip(
            numbers.scatter_dims_to_operand_dims, lax.dynamic_index_in_dim(starts, number, 0, False)
        ):
            corner[axis] = start
            is_inside &= (start >= 0) & (start <= array.shape[axis] - window[axis])
        for axis, source in zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims):
            place = number // math.prod(batch_shape[source + 1 :]) % batch_shape[source]
            corner[axis] = jnp.asarray(place, starts.dtype)
        old = lax.dynamic_slice(array, corner, window, allow_negative_indices=False)
        new = combine(old, lax.dynamic_index_in_dim(windows, number, 0, False))
        if params["mode"] != lax.GatherScatterMode.CLIP:
            new = jnp.where(is_inside, new, old)
        return lax.dynamic_update_slice(array, new, corner, allow_negative_indices=False)

    return write(0, array) if count == 1 else lax.fori_loop(0, count, write, array)


def _in_total_order(compare: Callable[..., Array], *operands: Array) -> Array:
    """Returns keys that sort as `searchsorted` does.

    `searchsorted` compares floats by their bits, in which -0 is below 0 and NaN has a place.
    """

    def ordered(x: Array) -> Array:
        if not jnp.issubdtype(x.dtype, jnp.floating):
            return x
        bits = lax.bitcast_convert_type(x, np.dtype(f"i{x.dtype.itemsize}"))
        return jnp.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)

    return compare(*map(ordered, operands))


def _precedes(keys: list[Array], left: Array, right: Array) -> Array:
    """Says whether each place in `left` sorts before that in `right`. NaN comes last, and then the padding."""
    length = keys[0].shape[-1]
    precedes = left < right
    for key in reversed(keys):
        own = jnp.take_along_axis(key, left, -1, mode="clip")
        other = jnp.take_along_axis(key, right, -1, mode="clip")
        is_less = (own < other) | ((own == own) & (other != other))
        is_more = (own > other) | ((own != own) & (other == other))
        precedes = is_less | (precedes & ~is_more)
    return jnp.where((left < length) & (right < length), precedes, left < right)


def _sort(params: dict[str, Any], *operands: Array) -> list[Array]:
    """Sorts by Batcher's bitonic network, in each of whose stages all places are independent. It is stable."""
    rows = [jnp.moveaxis(operand, params["dimension"], -1) for operand in operands]
    length = rows[0].shape[-1]
    if length < 2:
        return list(operands)
    bits = (length - 1).bit_length()
    places = jnp.arange(1 << bits, dtype=jnp.int32)
    stages = np.array([(2 << run, 1 << step) for run in range(bits) for step in range(run, -1, -1)], np.int32)

    def compare(order: Array, stage: Any) -> tuple[Array, None]:
        run, distance = stage
        other = jnp.take(order, places ^ distance, -1, mode="clip")
        takes_the_less = (places & run == 0) == (places & distance == 0)
        return jnp.where(_precedes(rows[: params["num_keys"]], order, other) == takes_the_less, order, other), None

    order = lax.scan(compare, jnp.broadcast_to(places, (*rows[0].shape[:-1], len(places))), stages)[0][..., :length]
    return [jnp.moveaxis(jnp.take_along_axis(row, order, -1, mode="clip"), -1, params["dimension"]) for row in rows]


def find(name: str, params: dict[str, Any], first: Any) -> Callable[..., Any] | None:
    """Returns the expansion of a step, if it needs one. `first` has the shape and type of its first input."""
    if name in ("argmin", "argmax"):
        return functools.partial(_first_extreme, jnp.min if name == "argmin" else jnp.max, params)
    # A vector of integers has a rule of its own. Floats must be added in one order on every device.
    if name in RUNNING and (len(first.shape) > 1 or first.dtype.kind == "f"):
        return functools.partial(_running_by_rows, RUNNING[name], params)
    # `.at[].apply` is a "scatter" with a function of its own, which does not read the new value.
    if name in SCATTERS and not (name == "scatter" and params["update_jaxpr"] and params["update_jaxpr"].eqns):
        return functools.partial(_scatter, SCATTERS[name], params)
    if name in _TOTAL_ORDER:
        return functools.partial(_in_total_order, _TOTAL_ORDER[name])
    if name == "sort":
        return functools.partial(_sort, params)
    return None
