"""The binary entropy, its series and its inverse, each to a relative 1e-13 or better."""

from gridscan.simd.coefficients import (
    ENTROPY_TAIL,
    GAIN_SERIES,
    INVERSE_ENTROPY_SERIES,
    INVERSE_GAIN_SERIES,
    SMALL_GAIN,
)
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, any_lane, fma, maximum, polynomial, sqrt, where
from gridscan.simd.logarithms import log2

entropy_tail = polynomial(ENTROPY_TAIL)  # -(1 - e) log2(1 - e) / e
gain_per_square = polynomial(GAIN_SERIES)  # gain / bias^2, from the square of a small bias
_inverse_entropy_series = polynomial(INVERSE_ENTROPY_SERIES)
_square_per_gain = polynomial(INVERSE_GAIN_SERIES)


@formula
def entropy_per_error(error: Lanes, log2_error: Lanes) -> Lanes:
    """h(error) / error, which stays in range when the error itself has underflowed."""
    return entropy_tail(error) - log2_error


@formula
def entropy(error: Lanes) -> Lanes:
    """The binary entropy h of an error rate in [0, 1/2]."""
    return error * entropy_per_error(error, log2(error))


@formula
def bias_for_gain(target: Lanes) -> Lanes:
    """The bias whose gain is `target`, in [0, 1]."""
    result = sqrt(target * _square_per_gain(target))
    large = target >= SMALL_GAIN
    if any_lane(large):
        wanted = maximum(1.0 - target, 2.0**-54)
        t = maximum(0.0 - log2(wanted), 1.0)
        error = wanted / (t + _inverse_entropy_series(log2(t)))
        # That has seven digits, and one step of Newton's method doubles them.
        log2_error, tail, right = log2(error), entropy_tail(error), 1.0 - error
        excess = fma(error, tail - log2_error, 0.0 - wanted)
        error += excess * right / fma(log2_error, right, tail * error)
        result = where(large, fma(error, -2.0, 1.0), result)
    return result
