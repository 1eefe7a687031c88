"""Work on the bits of `Lanes`: exponents and mantissas, and log2 and 2^x as polynomials on them."""

import math
import struct
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridscan.simd.coefficients import EXP2, LOG2
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import (
    DOUBLES,
    WIDTH,
    Lanes,
    call_llvm,
    constant,
    fma,
    integers,
    lanes_type,
    lanewise,
    maximum,
    polynomial,
)

_WORDS = integers(64)
_MANTISSA_BITS = constant(_WORDS, 52)
# Adding this leaves the biased exponent in a double's low bits. AVX2 has no other way to convert
# between 64-bit integers and doubles.
_EXPONENT_OFFSET = constant(DOUBLES, 2.0**52 + 1023)

LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52
_log2_series, _exp2_series = polynomial(LOG2), polynomial(EXP2)


def _bits_of(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


@intrinsic
def split(typing: Any, x: Any) -> Any:
    """(m, k) with x = m * 2^k and m in [sqrt(1/2), sqrt(2)), for x > 0. Zero has k = -1023."""

    def emit(builder: Any, value: Any) -> Any:
        lowest = _bits_of(math.sqrt(0.5))
        word = builder.add(builder.bitcast(value, _WORDS), constant(_WORDS, _bits_of(1.0) - lowest))
        fraction = builder.and_(word, constant(_WORDS, 2**52 - 1))
        mantissa = builder.bitcast(builder.add(fraction, constant(_WORDS, lowest)), DOUBLES)
        field = builder.or_(builder.lshr(word, _MANTISSA_BITS), constant(_WORDS, _bits_of(2.0**52)))
        exponent = builder.fsub(builder.bitcast(field, DOUBLES), _EXPONENT_OFFSET)
        return cgutils.pack_array(builder, [mantissa, exponent])

    return types.UniTuple(lanes_type, 2)(lanes_type), lanewise(emit)


@intrinsic
def power_of_two(typing: Any, k: Any) -> Any:
    """2^k for whole k in [-1022, 1023], and zero for k = -1023."""

    def emit(builder: Any, value: Any) -> Any:
        word = builder.bitcast(builder.fadd(value, _EXPONENT_OFFSET), _WORDS)
        return builder.bitcast(builder.shl(word, _MANTISSA_BITS), DOUBLES)

    return lanes_type(lanes_type), lanewise(emit)


@intrinsic
def larger_bits(typing: Any, x: Any, y: Any) -> Any:
    """`maximum` in the order of the bits, in which NaN and all with a minus sign come last."""

    def emit(builder: Any, *values: Any) -> Any:
        words = (builder.bitcast(value, _WORDS) for value in values)
        return builder.bitcast(call_llvm(builder, f"umax.v{WIDTH}i64", _WORDS, *words), DOUBLES)

    return lanes_type(x, y), lanewise(emit)


@formula
def log2(x: Lanes) -> Lanes:
    """log2 of 0 < x < 2^960, subnormal x included. Zero gives a finite value, so 0 log 0 is 0."""
    mantissa, exponent = split(x * 2.0**63)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(z, _log2_series(z * z), exponent - 63.0)


@formula
def exp2(x: Lanes) -> Lanes:
    """2^x for x < 1023, and zero below the normal range."""
    x = maximum(-1023.0, x)
    whole = (x + _ROUNDER) - _ROUNDER
    return _exp2_series(x - whole) * power_of_two(whole)
