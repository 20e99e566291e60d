"""Computes `log`, `exp` and `pow` of float32 by arithmetic alone, so that a CPU and a GPU agree to the last bit.

They work in float64, with series long enough that the one rounding to float32 is nearly all of the error.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from jaxrail.kernels.scalars import F32, F64, I64, Scalar, intrinsic

_FRACTION_BITS = 52
_BIAS = 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LARGEST_EXPONENT = 200.0  # beyond it, float32 has only 0 and infinity


def _polynomial(builder: ir.IRBuilder, x: Scalar, coefficients: Sequence[float]) -> Scalar:
    total = F64(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x), F64(coefficient))
    return total


def _log(builder: ir.IRBuilder, x: Scalar) -> Scalar:
    """Emits the logarithm. With x = m * 2**k and m near 1, log x = k log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x, I64)
    power = builder.ashr(builder.sub(bits, I64(_SQRT_HALF_BITS)), I64(_FRACTION_BITS))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(power, I64(_FRACTION_BITS))), F64)
    ratio = builder.fdiv(builder.fsub(near_one, F64(1)), builder.fadd(near_one, F64(1)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / odd for odd in range(1, 14, 2)])
    whole = builder.fmul(builder.sitofp(builder.trunc(power, ir.IntType(32)), F64), F64(math.log(2)))
    result = builder.fadd(whole, builder.fmul(ratio, series))
    result = builder.select(builder.fcmp_ordered("==", x, F64(math.inf)), x, result)
    result = builder.select(builder.fcmp_ordered("==", x, F64(0)), F64(-math.inf), result)
    return builder.select(builder.fcmp_unordered("<", x, F64(0)), F64(math.nan), result)


def _exp(builder: ir.IRBuilder, x: Scalar) -> Scalar:
    """Emits the exponential. With x = k log 2 + r and r near 0, exp x = 2**k exp r."""
    bounded = builder.select(builder.fcmp_ordered("<", x, F64(_LARGEST_EXPONENT)), x, F64(_LARGEST_EXPONENT))
    bounded = builder.select(builder.fcmp_ordered("<", x, F64(-_LARGEST_EXPONENT)), F64(-_LARGEST_EXPONENT), bounded)
    power = intrinsic(builder, "roundeven", builder.fmul(bounded, F64(1 / math.log(2))))
    rest = builder.fsub(bounded, builder.fmul(power, F64(math.log(2))))
    series = _polynomial(builder, rest, [1 / math.factorial(term) for term in range(10)])
    scale = builder.shl(builder.add(builder.fptosi(power, I64), I64(_BIAS)), I64(_FRACTION_BITS))
    result = builder.fmul(series, builder.bitcast(scale, F64))
    return builder.select(builder.fcmp_unordered("!=", x, x), x, result)


def _pow(builder: ir.IRBuilder, x: Scalar, y: Scalar) -> Scalar:
    """Emits a power. The special cases are those of C."""

    def is_whole(number: Scalar) -> Scalar:
        return builder.fcmp_ordered("==", intrinsic(builder, "floor", number), number)

    size = intrinsic(builder, "fabs", x)
    result = _exp(builder, builder.fmul(y, _log(builder, size)))
    result = builder.select(builder.and_(builder.fcmp_ordered("==", size, F64(1)), is_whole(y)), F64(1), result)
    is_odd = builder.and_(is_whole(y), builder.not_(is_whole(builder.fmul(y, F64(0.5)))))
    result = builder.select(is_odd, intrinsic(builder, "copysign", result, x), result)
    is_negative = builder.and_(builder.fcmp_ordered("<", x, F64(0)), builder.fcmp_ordered(">", x, F64(-math.inf)))
    result = builder.select(builder.and_(is_negative, builder.not_(is_whole(y))), F64(math.nan), result)
    is_one = builder.or_(builder.fcmp_ordered("==", x, F64(1)), builder.fcmp_ordered("==", y, F64(0)))
    return builder.select(is_one, F64(1), result)


FUNCTIONS = {"log": _log, "exp": _exp, "pow": _pow}


def apply(builder: ir.IRBuilder, name: str, operands: Sequence[Scalar]) -> Scalar:
    """Emits one of these functions. The first operand is a float32. An exponent may also be a signed integer."""
    wide = [builder.fpext(x, F64) if x.type == F32 else builder.sitofp(x, F64) for x in operands]
    return builder.fptrunc(FUNCTIONS[name](builder, *wide), F32)  # type: ignore[operator]
