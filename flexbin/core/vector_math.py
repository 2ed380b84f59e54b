"""A logarithm, an exponential and loops over vectors, made of plain arithmetic.

A call into the C library stops a loop from vectorising; these do not. They are good to about 1e-15.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from flexbin.core.jit import inlined, intrinsic, summing
from flexbin.core.validation import Array

LN2 = 0.6931471805599453
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@intrinsic(lambda value: np.float64(value).view(np.int64))
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic(lambda value: np.int64(value).view(np.float64))
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@inlined
def split(x: float) -> tuple[float, int]:
    """(m, e) with x = m · 2^e and m between √½ and √2, for a positive, normal x."""
    bits: int = _bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    return _from_bits(bits - (exponent << 52)), exponent


@inlined
def twice_atanh(s: float) -> float:
    """ln m, given s = (m − 1) / (m + 1) for an m from `split`."""
    t = s * s
    t2 = t * t
    # Grouped in pairs, the terms do not wait for one another as they would in Horner's scheme.
    high = (2 / 9 + t * (2 / 11)) + t2 * (2 / 13 + t * (2 / 15) + t2 * (2 / 17))
    return s * ((2.0 + t * (2 / 3)) + t2 * (2 / 5 + t * (2 / 7)) + t2 * t2 * high)


@inlined
def log(x: float) -> float:
    """ln x, for a positive, normal, finite x. The caller deals with the rest."""
    mantissa, exponent = split(x)
    return twice_atanh((mantissa - 1.0) / (mantissa + 1.0)) + LN2 * exponent


@inlined
def exp(x: float) -> float:
    """e^x for x below 709; zero where that would be denormal."""
    clipped = min(max(x, -708.0), 709.0)
    power = np.int64(np.float64(clipped) * (1 / LN2) + 1100.5) - 1100
    r = clipped - power * LN2
    high = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    middle = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * high)))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * middle)))
    result = series * _from_bits((power + 1023) << 52)
    return result if x > -708.0 else 0.0


@summing
def dot(a: Array, b: Array) -> float:
    """Over the length of `a`."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@summing
def total_of(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inlined
def copy_into(source: Array, target: Array) -> None:
    """A slice assignment would bring in numba's checks for overlap, which allocate."""
    for i in range(source.size):
        target[i] = source[i]
