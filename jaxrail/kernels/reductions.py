"""Emits reductions and running totals. A sum of floats has the same order on a CPU and a GPU."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from jaxrail.kernels import scalars, views
from jaxrail.kernels.code import WARP, Code, as_int32
from jaxrail.kernels.program import IN_REGISTERS, Step
from jaxrail.kernels.scalars import I32, INT, Scalar
from jaxrail.kernels.values import Index, Shape, Value, indices

_REDUCTIONS = {
    "reduce_sum": "add",
    "reduce_prod": "mul",
    "reduce_min": "min",
    "reduce_max": "max",
    "reduce_and": "and",
    "reduce_or": "or",
    "reduce_xor": "xor",
}
_RUNNING = {"cumsum": "add", "cumprod": "mul", "cummin": "min", "cummax": "max"}


def _neutral(name: str, dtype: np.dtype) -> Scalar:
    if name not in ("min", "max"):
        return scalars.constant({"mul": 1, "and": -1}.get(name, 0), dtype)
    if dtype.kind == "f":
        return scalars.constant(math.inf if name == "min" else -math.inf, dtype)
    if dtype.kind == "b":
        return scalars.constant(name == "min", dtype)
    return scalars.constant(np.iinfo(dtype).max if name == "min" else np.iinfo(dtype).min, dtype)


@dataclasses.dataclass
class _Reduction:
    code: Code
    name: str
    x: Value
    axes: list[int]

    @property
    def inner(self) -> Shape:
        return tuple(self.x.shape[axis] for axis in self.axes)

    @property
    def neutral(self) -> Scalar:
        return _neutral(self.name, self.x.dtype)

    def combine(self, left: Scalar, right: Scalar) -> Scalar:
        return scalars.combine(self.code.builder, self.name, self.x.dtype, left, right)

    def element(self, kept: Index, reduced: Index) -> Scalar:
        own = dict(zip(self.axes, reduced))
        rest = iter(kept)
        return self.x.at(tuple(own[axis] if axis in own else next(rest) for axis in range(len(self.x.shape))))

    def _add_to(self, total: Scalar, element: Scalar) -> None:
        self.code.builder.store(self.combine(self.code.builder.load(total), element), total)

    def in_one_lane(self, kept: Index) -> Scalar:
        if math.prod(self.inner) <= IN_REGISTERS:
            elements = [self.element(kept, reduced) for reduced in indices(self.inner)]
            return functools.reduce(self.combine, elements, self.neutral)
        total = self.code.variable(self.neutral)
        with self.code.each_alone(self.inner) as reduced:
            self._add_to(total, self.element(kept, reduced))
        return self.code.builder.load(total)

    def _as_a_warp_would(self, kept: Index) -> Scalar:
        """Reduces in the order in which a warp would.

        One lane keeps a total for each of a warp's, which also lets it add in vectors.
        """
        code = self.code
        dtype = self.x.dtype
        totals = code.copy(views.filled((WARP,), dtype, self.neutral))

        def add_run(first: Scalar, length: int) -> None:
            with code.count(length) as lane:
                element = self.element(kept, code.unravel(code.affine(lane, 1, first), self.inner))
                code.store(totals, (lane,), self.combine(totals.at((lane,)), element))

        runs, rest = divmod(math.prod(self.inner), WARP)
        with code.count(runs) as run:
            add_run(code.affine(run, WARP), WARP)
        add_run(runs * WARP, rest)
        halves = code.elements(totals)
        while len(halves) > 1:
            halves = list(map(self.combine, halves[: len(halves) // 2], halves[len(halves) // 2 :]))
        return halves[0]

    def across_lanes(self, kept: Index) -> Scalar:
        code = self.code
        if math.prod(self.inner) <= IN_REGISTERS:
            return self.in_one_lane(kept)
        if code.lanes.count == 1 and self.x.dtype.kind == "f":
            return self._as_a_warp_would(kept)
        total = code.variable(self.neutral)
        with code.each(self.inner) as reduced:
            self._add_to(total, self.element(kept, reduced))
        return code.lanes.combined(code.builder.load(total), self.name, self.x.dtype)

    def row_by_row(self, shape: Shape) -> Value:
        """Reduces row by row for one lane, which then works in vectors along the last axis."""
        code = self.code
        totals = code.copy(views.filled(shape, self.x.dtype, self.neutral))
        with code.each(self.inner) as reduced, code.each(shape) as kept:
            code.store(totals, kept, self.combine(totals.at(kept), self.element(kept, reduced)))
        return totals


def reduce(code: Code, step: Step, x: Value) -> Value:
    result = step.outputs[0]
    reduction = _Reduction(code, _REDUCTIONS[step.name], x, sorted(step.params["axes"]))
    if result.size <= IN_REGISTERS:
        totals = [reduction.across_lanes(kept) for kept in indices(result.shape)]
        return code.in_registers(totals, result.shape, result.dtype)
    keeps_last_axis = len(x.shape) - 1 not in reduction.axes
    if code.lanes.count == 1 and keeps_last_axis and math.prod(reduction.inner) > IN_REGISTERS:
        return reduction.row_by_row(result.shape)
    return code.copy(views.view(step, reduction.in_one_lane, x))


def running(code: Code, step: Step, x: Value) -> Value:
    """Emits the running totals of a vector of integers.

    The lanes take a run at a time, and double their reach in each of five exchanges.
    """
    builder = code.builder
    lanes = code.lanes
    reduction = _Reduction(code, _RUNNING[step.name], x, [0])
    (length,) = x.shape
    totals = code.buffer(x.shape, x.dtype)
    before = code.variable(reduction.neutral)
    lanes.meet()
    with code.count(-(-length // lanes.count)) as run:
        number = as_int32(code.affine(run, lanes.count, lanes.lane))
        is_inside = builder.icmp_signed("<", number, I32(length))
        place = scalars.combine(builder, "min", INT, number, I32(length - 1))
        index = (code.affine(place, -1, length - 1) if step.params["reverse"] else place,)
        total = builder.select(is_inside, x.at(index), reduction.neutral)
        for bit in range(lanes.count.bit_length() - 1):
            source = builder.sub(lanes.lane, I32(1 << bit))
            joined = reduction.combine(lanes.of_lane(total, source), total)
            total = builder.select(builder.icmp_signed(">=", source, I32(0)), joined, total)
        total = reduction.combine(builder.load(before), total)
        with builder.if_then(is_inside):
            code.store(totals, index, total)
        builder.store(lanes.of_lane(total, I32(lanes.count - 1)), before)
    lanes.meet()
    return totals


RULES: dict[str, Callable[..., Value]] = dict.fromkeys(_REDUCTIONS, reduce) | dict.fromkeys(_RUNNING, running)
