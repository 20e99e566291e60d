"""Emits JAX's elementwise primitives on LLVM scalars, with XLA's results where LLVM leaves them undefined."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from jaxrail.kernels.program import COMPARISONS, Unsupported

I1 = ir.IntType(1)
I8 = ir.IntType(8)
I32 = ir.IntType(32)
I64 = ir.IntType(64)
F32 = ir.FloatType()
F64 = ir.DoubleType()
POINTER = ir.PointerType()
VOID = ir.VoidType()
INT = np.dtype("int32")

Scalar = Any  # an `ir.Value`


def type_of(dtype: np.dtype) -> Any:
    if dtype.kind == "f":
        return F32 if dtype.itemsize == 4 else F64
    return I1 if dtype.kind == "b" else ir.IntType(8 * dtype.itemsize)


def stored_type_of(dtype: np.dtype) -> Any:
    return I8 if dtype.kind == "b" else type_of(dtype)


def constant(value: Any, dtype: np.dtype) -> Scalar:
    return type_of(dtype)(float(value) if dtype.kind == "f" else int(value))


def call(builder: ir.IRBuilder, name: str, result: Any, *arguments: Scalar) -> Scalar:
    """Calls a function of LLVM's own, and declares it first if need be."""
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(result, [argument.type for argument in arguments]), name)
    return builder.call(builder.module.globals[name], arguments)


def intrinsic(builder: ir.IRBuilder, name: str, x: Scalar, *others: Scalar) -> Scalar:
    return call(builder, f"llvm.{name}.{x.type.intrinsic_name}", x.type, x, *others)


def _saturated(builder: ir.IRBuilder, x: Scalar, dtype: np.dtype) -> Scalar:
    """Returns a float as the nearest integer towards 0 that the type holds; NaN as 0.

    LLVM's own form never uses vectors.
    """
    target = type_of(dtype)
    limits = np.iinfo(dtype)
    whole = builder.fptosi(x, target) if dtype.kind == "i" else builder.fptoui(x, target)
    whole = builder.select(builder.fcmp_ordered(">=", x, x.type(limits.max + 1.0)), target(int(limits.max)), whole)
    whole = builder.select(builder.fcmp_ordered("<=", x, x.type(float(limits.min))), target(int(limits.min)), whole)
    return builder.select(builder.fcmp_unordered("!=", x, x), target(0), whole)


def convert(builder: ir.IRBuilder, x: Scalar, old: np.dtype, new: np.dtype) -> Scalar:
    target = type_of(new)
    if old == new:
        return x
    if new.kind == "b":
        return compare(builder, "ne", old, x, x.type(0))
    if old.kind == "f" and new.kind == "f":
        return builder.fpext(x, target) if new.itemsize > old.itemsize else builder.fptrunc(x, target)
    if old.kind == "f":
        return _saturated(builder, x, new)
    if new.kind == "f":
        return builder.sitofp(x, target) if old.kind == "i" else builder.uitofp(x, target)
    if target.width < x.type.width:
        return builder.trunc(x, target)
    return builder.sext(x, target) if old.kind == "i" else builder.zext(x, target)


def compare(builder: ir.IRBuilder, name: str, dtype: np.dtype, x: Scalar, y: Scalar) -> Scalar:
    sign = COMPARISONS[name]
    if dtype.kind == "f":
        return builder.fcmp_unordered(sign, x, y) if name == "ne" else builder.fcmp_ordered(sign, x, y)
    return builder.icmp_signed(sign, x, y) if dtype.kind == "i" else builder.icmp_unsigned(sign, x, y)


def combine(builder: ir.IRBuilder, name: str, dtype: np.dtype, x: Scalar, y: Scalar) -> Scalar:
    """Emits an operation that reductions use too: add, mul, min, max, and, or, xor; and sub."""
    if name in ("min", "max"):
        if dtype.kind == "f":
            return intrinsic(builder, f"{name}imum", x, y)  # these pass NaN on, as XLA does
        return intrinsic(builder, ("s" if dtype.kind == "i" else "u") + name, x, y)
    if dtype.kind == "b" and name in ("add", "mul"):
        name = "or" if name == "add" else "and"
    if name in ("and", "or"):
        return getattr(builder, f"{name}_")(x, y)
    return getattr(builder, f"f{name}" if dtype.kind == "f" else name)(x, y)


def select(builder: ir.IRBuilder, which: Scalar, cases: Sequence[Scalar]) -> Scalar:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = builder.select(builder.icmp_unsigned("==", which, which.type(number)), case, chosen)
    return chosen


def _divide(builder: ir.IRBuilder, name: str, dtype: np.dtype, x: Scalar, y: Scalar) -> Scalar:
    """Emits an integer division. A processor traps on a division by 0 and on its one overflow. XLA defines both."""
    if dtype.kind == "f":
        if name == "rem":
            raise Unsupported("the remainder of floats")  # a GPU's is not exact
        return builder.fdiv(x, y)
    by_zero = builder.icmp_signed("==", y, y.type(0))
    traps = by_zero
    if dtype.kind == "i":
        is_lowest = builder.icmp_signed("==", x, x.type(int(np.iinfo(dtype).min)))
        traps = builder.or_(by_zero, builder.and_(is_lowest, builder.icmp_signed("==", y, y.type(-1))))
    result = getattr(builder, ("s" if dtype.kind == "i" else "u") + name)(x, builder.select(traps, y.type(1), y))
    return builder.select(by_zero, x if name == "rem" else x.type(-1), result)


def _shift(builder: ir.IRBuilder, name: str, x: Scalar, y: Scalar) -> Scalar:
    width = y.type.width
    if name == "shift_right_arithmetic":
        return builder.ashr(x, intrinsic(builder, "umin", y, y.type(width - 1)))
    shifted = builder.shl(x, y) if name == "shift_left" else builder.lshr(x, y)
    return builder.select(builder.icmp_unsigned("<", y, y.type(width)), shifted, x.type(0))


def _whole_power(builder: ir.IRBuilder, dtype: np.dtype, x: Scalar, power: int) -> Scalar:
    """Emits a whole power by squaring, in the order in which JAX multiplies."""
    result = x.type(1)
    for bit in range(abs(power).bit_length()):
        if abs(power) >> bit & 1:
            result = combine(builder, "mul", dtype, result, x)
        x = combine(builder, "mul", dtype, x, x)
    return result if power >= 0 else builder.fdiv(result.type(1), result)


def apply(
    builder: ir.IRBuilder, name: str, dtype: np.dtype, operands: Sequence[Scalar], params: Mapping[str, Any]
) -> Scalar:
    """Emits one element of a primitive's result. `dtype` is that of its first operand."""
    x = operands[0]
    y = operands[-1]
    is_float = dtype.kind == "f"
    match name:
        case _ if name in COMPARISONS:
            return compare(builder, name, dtype, x, y)
        case "add" | "sub" | "mul" | "min" | "max" | "and" | "or" | "xor":
            return combine(builder, name, dtype, x, y)
        case "div" | "rem":
            return _divide(builder, name, dtype, x, y)
        case "shift_left" | "shift_right_logical" | "shift_right_arithmetic":
            return _shift(builder, name, x, y)
        case "clamp":
            return combine(builder, "min", dtype, combine(builder, "max", dtype, x, operands[1]), y)
        case "not":
            return builder.not_(x)
        case "neg":
            return builder.fneg(x) if is_float else builder.neg(x)
        case "abs":
            return intrinsic(builder, "fabs", x) if is_float else intrinsic(builder, "abs", x, I1(0))
        case "sign":
            unless_positive = builder.select(compare(builder, "lt", dtype, x, x.type(0)), x.type(-1), x)
            return builder.select(compare(builder, "gt", dtype, x, x.type(0)), x.type(1), unless_positive)
        case "population_count":
            return intrinsic(builder, "ctpop", x)
        case "clz":
            return intrinsic(builder, "ctlz", x, I1(0))
        case "select_n":
            return select(builder, x, operands[1:])
        case "convert_element_type":
            return convert(builder, x, dtype, np.dtype(params["new_dtype"]))
        case "bitcast_convert_type" if np.dtype(params["new_dtype"]).itemsize == dtype.itemsize:
            return builder.bitcast(x, type_of(np.dtype(params["new_dtype"])))
        case "integer_pow" | "square":
            return _whole_power(builder, dtype, x, params.get("y", 2))
        case "is_finite":
            return builder.fcmp_ordered("<", intrinsic(builder, "fabs", x), x.type(np.inf))
        case "floor" | "ceil" | "sqrt":
            return intrinsic(builder, name, x)
        case "round":
            return intrinsic(builder, "roundeven" if params["rounding_method"].name == "TO_NEAREST_EVEN" else name, x)
    raise Unsupported(f"the primitive {name} on {dtype}")
