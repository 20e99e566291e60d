"""Emits the elementwise primitives, and those that build an array from others."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from jaxrail.kernels import powers, scalars, views
from jaxrail.kernels.code import Code
from jaxrail.kernels.program import ELEMENTWISE, IN_REGISTERS, Step, Unsupported
from jaxrail.kernels.scalars import Scalar
from jaxrail.kernels.values import Buffer, Choice, Index, Value

_LONGEST_RECORD = 16  # scalars that stay in registers when they are joined, as they are mostly written at once


def _element(code: Code, step: Step, operands: Sequence[Scalar]) -> Scalar:
    dtypes = [var.dtype for var in step.inputs]
    if step.name in powers.FUNCTIONS and dtypes[0] == np.float32 and dtypes[-1].kind != "u":
        return powers.apply(code.builder, step.name, operands)
    if step.name == "mul" and dtypes[0] != step.outputs[0].dtype:
        raise Unsupported("a product in a wider type")
    return scalars.apply(code.builder, step.name, dtypes[0], operands, step.params)


def elementwise(code: Code, step: Step, *given: Value) -> Value:
    result = step.outputs[0]
    if all(operand.uniform is not None for operand in given):
        return views.filled(result.shape, result.dtype, _element(code, step, [operand.uniform for operand in given]))
    operands = [operand if operand.shape == result.shape else code.settled(operand) for operand in given]
    latest: list[Scalar] = [None, None]  # the index that was last asked for, and its element

    def element_of(operand: Value, index: Index) -> Scalar:
        if operand.shape == result.shape:
            return operand.at(index)
        return operand.at(tuple(0 if length == 1 else position for position, length in zip(index, operand.shape)))

    def at(index: Index) -> Scalar:
        # All elementwise readers in one loop pass the same index on, so they share the element.
        if index is not latest[0]:
            latest[:] = index, _element(code, step, [element_of(operand, index) for operand in operands])
        return latest[1]

    value = views.view(step, at, *operands)
    shifted = (operand.shifted if operand.shape == result.shape else operand.reads for operand in operands)
    value.shifted = frozenset[Buffer]().union(*shifted)
    # What stays cheap: arithmetic on an index, and the conversion of an array.
    has_one_array = sum(operand.uniform is None for operand in operands) == 1
    is_light = not value.reads or step.name == "convert_element_type"
    value.is_cheap = value.is_cheap and has_one_array and is_light and step.name not in powers.FUNCTIONS
    return value


def select(code: Code, step: Step, which: Value, *cases: Value) -> Value:
    """Emits a choice between values.

    One condition for a whole array chooses an address, or else which of the two is written.
    """
    value = elementwise(code, step, which, *cases)
    if which.uniform is None or which.dtype.kind != "b" or len(cases) != 2 or value.size <= IN_REGISTERS:
        return value
    if_false, if_true = cases
    if if_false.is_owner and if_true.is_owner:
        pointer = code.builder.select(which.uniform, if_true.pointer, if_false.pointer)
        return code.in_memory(pointer, value.shape, value.dtype, value.reads, is_owner=True)
    return dataclasses.replace(value, choice=Choice(which.uniform, if_true, if_false))


def _joined(code: Code, step: Step, parts: Sequence[Value], axis: int) -> Value:
    result = step.outputs[0]
    if result.size <= _LONGEST_RECORD and all(part.elements is not None for part in parts):
        elements = [element for part in parts for element in code.elements(part)]
        numbers = itertools.count()
        places = [np.fromiter(numbers, int, part.size).reshape(part.shape) for part in parts]
        order = np.concatenate(places, axis).ravel()
        return code.in_registers([elements[place] for place in order], result.shape, result.dtype)
    made = code.buffer(result.shape, result.dtype)
    start = 0
    for part in parts:
        code.write(made, part, tuple(start if other == axis else 0 for other in range(len(result.shape))))
        start += part.shape[axis]
    return made


def concatenate(code: Code, step: Step, *parts: Value) -> Value:
    return _joined(code, step, parts, step.params["dimension"])


def stack(code: Code, step: Step, *parts: Value) -> Value:
    axis = step.params["axis"]
    rows = [views.reshaped(code, part, (*part.shape[:axis], 1, *part.shape[axis:])) for part in parts]
    return _joined(code, step, rows, axis)


def pad(code: Code, step: Step, x: Value, filler: Value) -> Value:
    padding = step.params["padding_config"]
    if any(low < 0 or high < 0 or between for low, high, between in padding):
        raise Unsupported("negative or interior padding")
    made = code.copy(views.filled(step.outputs[0].shape, x.dtype, filler.at(())))
    code.write(made, x, tuple(int(low) for low, _, _ in padding))
    return made


RULES: dict[str, Callable[..., Value]] = dict.fromkeys(ELEMENTWISE, elementwise)
RULES |= {"select_n": select, "concatenate": concatenate, "stack": stack, "pad": pad}
