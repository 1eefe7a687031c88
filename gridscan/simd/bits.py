"""Work on `Lanes` that is done on their bits: exponents and mantissas."""

import math
import struct
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridscan.simd.lanes import DOUBLES, WIDTH, call_llvm, constant, integers, lanes_type, lanewise

_WORDS = integers(64)
_MANTISSA_BITS = constant(_WORDS, 52)
# Adding this leaves the biased exponent in a double's low bits. AVX2 has no other way to convert
# between 64-bit integers and doubles.
_EXPONENT_OFFSET = constant(DOUBLES, 2.0**52 + 1023)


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
