"""Emits the primitives that only pick or rearrange elements. They emit nothing until an element is read."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from jax import lax

from jaxrail.kernels import scalars
from jaxrail.kernels.code import Code, as_int32
from jaxrail.kernels.program import IN_REGISTERS, Step, Unsupported
from jaxrail.kernels.scalars import I1, I32, INT, Scalar
from jaxrail.kernels.values import Index, Position, Shape, Value, formula


def view(step: Step, at: Callable[[Index], Scalar], *sources: Value) -> Value:
    return formula(step.outputs[0].shape, step.outputs[0].dtype, at, *sources)


def iota(code: Code, step: Step) -> Value:
    def at(index: Index) -> Scalar:
        return scalars.convert(code.builder, as_int32(index[step.params["dimension"]]), INT, step.outputs[0].dtype)

    return view(step, at)


def filled(shape: Shape, dtype: np.dtype, element: Scalar) -> Value:
    return Value(shape, dtype, lambda index: element, uniform=element)


def reshaped(code: Code, x: Value, shape: Shape) -> Value:
    if x.elements is not None:
        return code.in_registers(x.elements, shape, x.dtype)
    if x.uniform is not None:
        return filled(shape, x.dtype, x.uniform)
    if x.pointer is not None:
        return code.in_memory(x.pointer, shape, x.dtype, x.reads, x.is_owner)
    if [length for length in shape if length != 1] != [length for length in x.shape if length != 1]:
        # As a formula it would need a division for each element.
        return reshaped(code, code.copy(x), shape)

    def at(index: Index) -> Scalar:
        kept = (position for position, length in zip(index, shape) if length != 1)
        return x.at(tuple(0 if length == 1 else next(kept) for length in x.shape))

    return dataclasses.replace(x, shape=shape, at=at, choice=None)


def reshape(code: Code, step: Step, x: Value) -> Value:
    if step.name == "reshape" and step.params["dimensions"] is not None:
        x = _transposed(x, step.params["dimensions"])
    return reshaped(code, x, step.outputs[0].shape)


def broadcast(code: Code, step: Step, x: Value) -> Value:
    shape = step.outputs[0].shape
    axes = step.params["broadcast_dimensions"]
    if x.uniform is not None:
        return filled(shape, x.dtype, x.uniform)
    if list(axes) == sorted(axes) and math.prod(shape) == x.size:
        return reshaped(code, x, shape)
    x = code.settled(x)
    return view(step, lambda index: x.at(tuple(0 if n == 1 else index[axis] for axis, n in zip(axes, x.shape))), x)


def window(code: Code, x: Value, corner: Sequence[Position], shape: Shape, strides: Sequence[int] = ()) -> Value:
    strides = strides or [1] * len(shape)
    first_long = next((axis for axis, length in enumerate(shape) if length != 1), len(shape))
    is_one_piece = shape[first_long + 1 :] == x.shape[first_long + 1 :] and set(strides) <= {1}
    if x.pointer is not None and is_one_piece:
        return code.in_memory(code.address(x, tuple(corner)), shape, x.dtype, x.reads)
    return formula(shape, x.dtype, lambda index: x.at(tuple(map(code.affine, index, strides, corner))), x)


def row(code: Code, x: Value, position: Position, axis: int = 0) -> Value:
    corner = [position if other == axis else 0 for other in range(len(x.shape))]
    before = x.shape[:axis]
    after = x.shape[axis + 1 :]
    return reshaped(code, window(code, x, corner, (*before, 1, *after)), (*before, *after))


def static_slice(code: Code, step: Step, x: Value) -> Value:
    corner = [int(start) for start in step.params["start_indices"]]
    strides = [int(stride) for stride in step.params["strides"] or ()]
    return window(code, x, corner, step.outputs[0].shape, strides)


def corner_of(code: Code, whole: Shape, part: Shape, starts: Sequence[Value]) -> Index:
    return tuple(code.clamped(start.at(()), start.dtype, n - m) for start, n, m in zip(starts, whole, part))


def dynamic_slice(code: Code, step: Step, x: Value, *starts: Value) -> Value:
    shape = step.outputs[0].shape
    return window(code, x, corner_of(code, x.shape, shape, starts), shape)


def unstack(code: Code, step: Step, x: Value) -> list[Value]:
    return [row(code, x, position, step.params["axis"]) for position in range(len(step.outputs))]


def split(code: Code, step: Step, x: Value) -> list[Value]:
    axis = step.params["axis"]
    starts = itertools.accumulate(map(int, step.params["sizes"]), initial=0)
    corners = ([start if other == axis else 0 for other in range(len(x.shape))] for start in starts)
    return [window(code, x, corner, part.shape) for corner, part in zip(corners, step.outputs)]


def _transposed(x: Value, order: Sequence[int]) -> Value:
    sources = np.argsort(order).tolist()
    shape = tuple(x.shape[axis] for axis in order)
    return formula(shape, x.dtype, lambda index: x.at(tuple(index[axis] for axis in sources)), x)


def transpose(code: Code, step: Step, x: Value) -> Value:
    # A formula is quickest in its own order: a gather then copies whole rows.
    return _transposed(code.settled(x), step.params["permutation"])


def reverse(code: Code, step: Step, x: Value) -> Value:
    def at(index: Index) -> Scalar:
        mirrored = list(index)
        for axis in step.params["dimensions"]:
            mirrored[axis] = code.affine(index[axis], -1, x.shape[axis] - 1)
        return x.at(tuple(mirrored))

    return view(step, at, x)


def tile(code: Code, step: Step, x: Value) -> Value:
    x = code.settled(x)

    def wrapped(position: Position, length: int) -> Position:
        return position % length if isinstance(position, int) else code.builder.urem(position, I32(length))

    return view(step, lambda index: x.at(tuple(map(wrapped, index, x.shape))), x)


def gather(code: Code, step: Step, x: Value, starts: Value) -> Value:
    """Emits a gather. An index outside the array is moved inside, unless the mode asks for a filler there."""
    numbers = step.params["dimension_numbers"]
    result = step.outputs[0]
    fills = step.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    if fills and step.params["fill_value"] is None:
        raise Unsupported("a gather without its filler")
    single = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    sliced = [axis for axis in range(len(x.shape)) if axis not in single]
    x = code.settled(x) if result.size > IN_REGISTERS else x
    starts = code.settled(starts) if result.size > starts.size else starts

    def at(index: Index) -> Scalar:
        batch = tuple(position for axis, position in enumerate(index) if axis not in numbers.offset_dims)
        place: list[Position] = [0] * len(x.shape)
        is_inside = I1(1)
        for column, axis in enumerate(numbers.start_index_map):
            start = starts.at((*batch, column))
            place[axis] = code.clamped(start, starts.dtype, x.shape[axis] - step.params["slice_sizes"][axis])
            if fills:
                moved = scalars.convert(code.builder, as_int32(place[axis]), INT, starts.dtype)
                is_inside = code.builder.and_(is_inside, code.builder.icmp_signed("==", moved, start))
        for axis, source in zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims):
            place[axis] = batch[source]
        for axis, source in zip(sliced, numbers.offset_dims):
            place[axis] = code.affine(index[source], 1, place[axis])
        element = x.at(tuple(place))
        if not fills:
            return element
        return code.builder.select(is_inside, element, scalars.constant(step.params["fill_value"], x.dtype))

    return dataclasses.replace(view(step, at, x, starts), is_cheap=False)


RULES: dict[str, Callable[..., Value | list[Value]]] = {
    "iota": iota,
    "reshape": reshape,
    "squeeze": reshape,
    "broadcast_in_dim": broadcast,
    "slice": static_slice,
    "dynamic_slice": dynamic_slice,
    "unstack": unstack,
    "split": split,
    "transpose": transpose,
    "rev": reverse,
    "tile": tile,
    "gather": gather,
}
