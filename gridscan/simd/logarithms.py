"""log2 and 2^x on `Lanes`, as polynomials on the bits of a double."""

import math

from gridscan.simd.bits import power_of_two, split
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, fma, maximum, polynomial
from gridscan.simd.logarithm_coefficients import EXP2, LOG2

LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52


@formula
def log2(x: Lanes) -> Lanes:
    """log2 of 0 < x < 2^960, subnormal x included. Zero gives a finite value, so 0 log 0 is 0."""
    mantissa, exponent = split(x * 2.0**63)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(z, polynomial(z * z, LOG2), exponent - 63.0)


@formula
def exp2(x: Lanes) -> Lanes:
    """2^x for x < 1023, and zero below the normal range."""
    x = maximum(-1023.0, x)
    whole = (x + _ROUNDER) - _ROUNDER
    return polynomial(x - whole, EXP2) * power_of_two(whole)
