"""log2 and 2^x on `Lanes`, as polynomials on the bits of a double."""

import math

from gridscan.simd.bits import power_of_two, split
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, fma, maximum, polynomial
from gridscan.simd.logarithm_coefficients import EXP2, LOG2

LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52
_log2_series, _exp2_series = polynomial(LOG2), polynomial(EXP2)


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
