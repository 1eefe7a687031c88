"""The P map of the paper's Sec. III, on the chances q and the phase bias.

    q -> q * q * q (convolution over XOR)     bias -> (3 bias - bias^3) / 2

`p_map` in tests/oracle.py is the same map as the paper writes it, on seven error rates.
"""

from gridscan.paper.patterns import Patterns, agreement
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, fma

KEPT_BY_P = 1 / 3


@formula
def bias_growth_in_p(bias: Lanes) -> Lanes:
    """The factor by which a P-step multiplies the phase bias."""
    return fma(-0.5 * bias, bias, 1.5)


@formula
def phase_error_per_square_in_p(error: Lanes) -> Lanes:
    """The phase error after a P-step, over the square of the phase error before it."""
    return fma(error, -2.0, 3.0)


@formula
def bit_error_growth_in_p(error: Lanes) -> Lanes:
    """The factor by which a P-step multiplies a pairwise bit error rate."""
    return fma(error, fma(error, 4.0, -6.0), 3.0)


@formula
def _cubed(own: Lanes, first: Lanes, second: Lanes, q0: Lanes, pattern_count: int) -> Lanes:
    """One entry of q * q * q under XOR convolution. Among three parties no term is negative."""
    others = fma(q0, q0, first * first + second * second)
    alike, mixed = pattern_count * (pattern_count - 3) - 3, 3 * (pattern_count - 2)
    return fma(own, fma(3.0, others, alike * own * own), mixed * q0 * (first * second))


@formula
def patterns_after_p(q: Patterns, pattern_count: int) -> Patterns:
    (a, b, c), q0 = q, agreement(q, pattern_count)
    return Patterns(
        _cubed(a, b, c, q0, pattern_count),
        _cubed(b, a, c, q0, pattern_count),
        _cubed(c, a, b, q0, pattern_count),
    )
