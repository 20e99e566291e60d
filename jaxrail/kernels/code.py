"""Emits the pieces of LLVM code that all rules share: index arithmetic, loops, and reading and writing arrays.

A member is run by a group of lanes: one on a CPU, and a warp of 32 on a GPU. Every lane works out every scalar, so
no lane takes another branch than the others. The lanes share out the elements of an array that is written, and meet
before and after each write.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from llvmlite import ir

from jaxrail.kernels import scalars
from jaxrail.kernels.program import IN_REGISTERS
from jaxrail.kernels.scalars import I1, I8, I32, INT, POINTER, Scalar
from jaxrail.kernels.values import Buffer, Index, Position, Shape, Value, indices

WARP = 32  # lanes
_ASSUMED_TURNS = 16  # of a loop, to tell which buffers are used most


class Lanes(Protocol):
    count: int
    lane: Position

    def meet(self) -> None:
        """Waits for all lanes. What they wrote before can then be read."""

    def of_lane(self, value: Scalar, lane: Scalar) -> Scalar:
        """Returns what another lane holds."""

    def combined(self, value: Scalar, name: str, dtype: np.dtype) -> Scalar:
        """Returns the reduction of what all lanes hold. Lane i is joined with i + 16, then with i + 8, and so on."""


def as_int32(position: Position) -> Scalar:
    return I32(position) if isinstance(position, int) else position


class Code:
    """One function under construction. Its entry block stays open, for what must come before all else."""

    def __init__(self, function: ir.Function, lanes_for: Callable[[ir.IRBuilder], Lanes]) -> None:
        self.entry = ir.IRBuilder(function.append_basic_block())
        self._addresses = ir.IRBuilder(function.append_basic_block())
        self._start = function.append_basic_block()
        self.builder = ir.IRBuilder(self._start)
        self.lanes = lanes_for(self.builder)
        self.buffers: list[Buffer] = []
        self._open_loops: list[set[Buffer]] = []  # what each has used
        self._frequency = 1.0  # of the code that is being emitted

    def finish(self, addresses: Sequence[Scalar]) -> None:
        """Gives each buffer its address, which the target has worked out in the entry block."""
        for buffer, address in zip(self.buffers, addresses, strict=True):
            buffer.pointer.add_incoming(address, self.entry.block)
        self.entry.branch(self._addresses.block)
        self._addresses.branch(self._start)
        self.builder.ret_void()

    # Indices

    def affine(self, position: Position, factor: int, offset: Position = 0) -> Position:
        if isinstance(position, int):
            scaled = position * factor
        else:
            scaled = position if factor == 1 else self.builder.mul(position, I32(factor), flags=["nsw"])
        if isinstance(offset, int) and (isinstance(scaled, int) or offset == 0):
            return scaled + offset if offset else scaled
        return self.builder.add(as_int32(scaled), as_int32(offset), flags=["nsw"])

    def ravel(self, index: Index, shape: Shape) -> Position:
        flat: Position = 0
        for position, length in zip(index, shape, strict=True):
            if length != 1:
                flat = position if isinstance(flat, int) and flat == 0 else self.affine(flat, length, position)
        return flat

    def unravel(self, flat: Scalar, shape: Shape) -> Index:
        index = []
        for length in shape[:0:-1]:
            index.append(self.builder.urem(flat, I32(length)))
            flat = self.builder.udiv(flat, I32(length))
        return (flat, *reversed(index))

    def clamped(self, position: Scalar, dtype: np.dtype, most: int) -> Position:
        """Clamps an index. As in XLA, no index leaves its array."""
        if most <= 0:
            return 0
        wide = INT if np.can_cast(dtype, INT) else dtype
        position = scalars.convert(self.builder, position, dtype, wide)
        position = scalars.combine(self.builder, "max", wide, position, position.type(0))
        position = scalars.combine(self.builder, "min", wide, position, position.type(most))
        return scalars.convert(self.builder, position, wide, INT)

    # Loops

    def variable(self, start: Scalar) -> Scalar:
        slot = self.entry.alloca(start.type)
        self.builder.store(start, slot)
        return slot

    @contextlib.contextmanager
    def repeated(self, times: float) -> Iterator[None]:
        """Declares that the code within runs about so often for each run of the code around it."""
        before = self._frequency
        self._frequency *= times
        yield
        self._frequency = before

    @contextlib.contextmanager
    def loop(self, goes_on: Callable[[], Scalar], turns: float = _ASSUMED_TURNS) -> Iterator[None]:
        test, body, end = (self.builder.append_basic_block() for _ in range(3))
        began = len(self.buffers)
        self._open_loops.append(set())
        with self.repeated(turns):
            self.builder.branch(test)
            self.builder.position_at_end(test)
            self.builder.cbranch(goes_on(), body, end)
            self.builder.position_at_end(body)
            yield
            self.builder.branch(test)
        self.builder.position_at_end(end)
        # A buffer from outside is needed again in the next turn, so it lasts to the loop's end.
        self._use([buffer for buffer in self._open_loops.pop() if buffer.first <= began], times=0)

    @contextlib.contextmanager
    def count(self, end: Position, start: Position = 0, stride: Position = 1) -> Iterator[Scalar]:
        counter = self.variable(as_int32(start))

        def goes_on() -> Scalar:
            return self.builder.icmp_signed("<", self.builder.load(counter), as_int32(end))

        with self.loop(goes_on, end if isinstance(end, int) else _ASSUMED_TURNS):
            number = self.builder.load(counter)
            yield number
            self.builder.store(self.affine(number, 1, stride), counter)

    @contextlib.contextmanager
    def each_alone(self, shape: Shape) -> Iterator[Index]:
        """Loops over every index, in every lane."""
        with contextlib.ExitStack() as loops:
            yield tuple(0 if length == 1 else loops.enter_context(self.count(length)) for length in shape)

    @contextlib.contextmanager
    def each(self, shape: Shape) -> Iterator[Index]:
        """Loops over every index, each in one of the lanes."""
        size = math.prod(shape)
        width = self.lanes.count
        if width == 1:
            with self.each_alone(shape) as index:
                yield index
            return
        with self.each_alone((-(-size // width),)) as (turn,):
            flat = self.affine(turn, width, self.lanes.lane)
            is_inside = self.builder.icmp_signed("<", flat, I32(size)) if size % width else I1(1)
            with self.builder.if_then(is_inside):
                yield self.unravel(flat, shape)

    # Values

    def _use(self, buffers: Any, times: int = 1) -> None:
        for buffer in buffers:
            buffer.last = len(self.buffers)
            buffer.uses += times * self._frequency
        if self._open_loops:
            self._open_loops[-1].update(buffers)

    def address(self, array: Value, index: Index) -> Scalar:
        offset = as_int32(self.ravel(index, array.shape))
        return self.builder.gep(array.pointer, [offset], True, source_etype=scalars.stored_type_of(array.dtype))

    def in_memory(
        self, pointer: Scalar, shape: Shape, dtype: np.dtype, reads: frozenset[Buffer], is_owner: bool = False
    ) -> Value:
        """Returns a value that is read from memory. Memory that is no buffer is one of the kernel's arguments."""

        def at(index: Index) -> Scalar:
            self._use(reads)
            loaded = self.builder.load(self.address(array, index), typ=scalars.stored_type_of(dtype))
            return self.builder.trunc(loaded, I1) if dtype.kind == "b" else loaded

        array = Value(shape, dtype, at, reads, frozenset() if is_owner else reads, pointer=pointer, is_owner=is_owner)
        return array

    def in_registers(self, elements: list[Scalar], shape: Shape, dtype: np.dtype) -> Value:
        def at(index: Index) -> Scalar:
            if not elements:
                return scalars.constant(0, dtype)  # for code that never runs
            flat = self.ravel(index, shape)
            return elements[flat] if isinstance(flat, int) else scalars.select(self.builder, flat, elements)

        return Value(shape, dtype, at, elements=elements, uniform=elements[0] if len(elements) == 1 else None)

    def elements(self, value: Value) -> list[Scalar]:
        return [value.at(index) for index in indices(value.shape)] if value.elements is None else value.elements

    def loaded_if_small(self, value: Value) -> Value:
        if value.size > IN_REGISTERS or value.elements is not None:
            return value
        return self.in_registers(self.elements(value), value.shape, value.dtype)

    def buffer(self, shape: Shape, dtype: np.dtype) -> Value:
        now = len(self.buffers) + 1
        # Where it lies is settled last, when all buffers are known. Until then an empty phi stands for its address.
        made = Buffer(math.prod(shape) * dtype.itemsize, self._addresses.phi(POINTER), first=now, last=now)
        self.buffers.append(made)
        return self.in_memory(made.pointer, shape, dtype, frozenset([made]), is_owner=True)

    def store(self, target: Value, index: Index, element: Scalar) -> None:
        """Writes a value to memory. The caller must have the lanes meet before and after."""
        self._use(target.reads)
        element = self.builder.zext(element, I8) if target.dtype.kind == "b" else element
        self.builder.store(element, self.address(target, index))

    def write(self, target: Value, value: Value, corner: Index | None = None) -> None:
        """Stores all of `value`, from `corner` on if it is smaller. It must not read the target at other places."""
        if not value.size or (value.pointer is target.pointer and corner is None):
            return
        if value.choice:
            with self.builder.if_else(value.choice.condition) as (if_true, if_false):
                with if_true:
                    self.write(target, value.choice.if_true, corner)
                with if_false:
                    self.write(target, value.choice.if_false, corner)
            return

        def store(index: Index) -> None:
            place = index if corner is None else tuple(self.affine(own, 1, start) for own, start in zip(index, corner))
            self.store(target, place, value.at(index))

        # A branch may have left the value where it is wanted.
        may_be_there = value.is_owner and value.reads & target.reads and corner is None
        is_elsewhere = self.builder.icmp_unsigned("!=", value.pointer, target.pointer) if may_be_there else None
        with contextlib.nullcontext() if is_elsewhere is None else self.builder.if_then(is_elsewhere):
            self.lanes.meet()
            if value.elements is not None:
                for index in indices(value.shape):
                    store(index)
            else:
                with self.each(value.shape) as index:
                    store(index)
            self.lanes.meet()

    def copy(self, value: Value) -> Value:
        made = self.buffer(value.shape, value.dtype)
        self.write(made, value)
        return made

    def settled(self, value: Value) -> Value:
        """Prepares a value whose elements will each be read several times."""
        return value if value.is_cheap else self.copy(value)
