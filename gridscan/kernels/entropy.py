"""The binary entropy and the gain, on `Lanes`, each to a relative 1e-13 or better."""

from gridscan.kernels.entropy_coefficients import (
    ENTROPY_TAIL,
    GAIN_SERIES,
    INVERSE_GAIN_SERIES,
    SMALL_BIAS,
    SMALL_GAIN,
)
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import (
    Lanes,
    absolute,
    any_lane,
    fma,
    minimum,
    negate,
    polynomial,
    sqrt,
    where,
)
from gridscan.simd.logarithms import LN2, exp2, log2

_ALMOST_ONE = 1 - 2.0**-52


@formula
def entropy_per_error(error: Lanes, log2_error: Lanes) -> Lanes:
    """h(error) / error, which stays in range when the error itself has underflowed."""
    return polynomial(error, ENTROPY_TAIL) - log2_error


@formula
def entropy(error: Lanes) -> Lanes:
    """The binary entropy h of an error rate in [0, 1/2]."""
    return error * entropy_per_error(error, log2(error))


@formula
def gain_per_square(square: Lanes) -> Lanes:
    """gain / bias^2, from the square of a bias below SMALL_BIAS."""
    return polynomial(square, GAIN_SERIES)


@formula
def gain(bias: Lanes) -> Lanes:
    """1 - h((1 - bias) / 2) for a bias in [0, 1], without the cancellation at small bias."""
    large, result = bias >= SMALL_BIAS, bias
    if any_lane(negate(large)):
        square = bias * bias
        result = square * gain_per_square(square)
    if any_lane(large):
        result = where(large, 1.0 - entropy(fma(bias, -0.5, 0.5)), result)
    return result


@formula
def bias_for_gain(target: Lanes) -> Lanes:
    """The bias whose gain is `target`, in [0, 1]."""
    result = sqrt(target * polynomial(target, INVERSE_GAIN_SERIES))
    large = target >= SMALL_GAIN
    if any_lane(large):
        # h(e) is close to (4 e (1 - e))^(1 / ln 4), and Halley's method cubes the error.
        bias = sqrt(1.0 - exp2(2.0 * LN2 * log2(1.0 - target)))
        moving = large
        for _ in range(6):
            bias = where(moving, minimum(bias, _ALMOST_ONE), bias)
            above, below = 1.0 + bias, 1.0 - bias
            log_above, log_below = log2(above), log2(below)
            excess = 0.5 * fma(above, log_above, below * log_below) - target
            slope = 0.5 * (log_above - log_below)
            reach = 2.0 * LN2 * above * below * slope
            # Next to a bias of 1 the correction to Newton's step must be capped, or it turns round.
            step = excess * reach / (slope * reach - minimum(excess, 0.1 * slope * reach))
            bias = where(moving, bias - step, bias)
            moving &= absolute(step) > fma(below, 1e-4, 1e-14)
            if not any_lane(moving):
                break
        result = where(large, minimum(bias, 1.0), result)
    return result
