"""The three-party model on `Lanes`: patterns, cases, water-filling and the two steps.

docs/model.md derives these formulas and uses the same names.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from gridscan.kernels.entropy import entropy_per_error, gain, gain_per_square
from gridscan.kernels.entropy_coefficients import SMALL_BIAS
from gridscan.simd.compiler import Vector, formula
from gridscan.simd.lanes import Lanes, Mask, fma, maximum, minimum, where
from gridscan.simd.logarithms import log2

# A step sequence as data: each row is a number of B-steps and then a number of P-steps.
Runs = Annotated[np.ndarray, types.Array(types.int64, 2, "C", readonly=True)]
# For s1..s7, the relative rounding of a type narrower than a double, or else 0.
Coarseness = Annotated[tuple[float, ...], types.UniTuple(types.float64, 7)]

# Gains and costs below this are too close to underflow to be compared or divided.
FAINT = 1e-280
# A bound on the rounding error of a rate, relative to the gain. Each B-step doubles it.
ROUNDING = 2.0**-40
ULP = 2.0**-51  # doubles this close, relative to their size, count as tied
# The rounding that a rate keeps from being the difference of numbers near 1, as in (1 - <ZZ>) / 2.
RESIDUE = 4 * ULP
NO_CORRELATION = 2.0**-50  # up to here, 1 - 2 * error is the rounding of an error rate of 1/2
KEPT_BY_B = 1 / 2  # of the rounds in pairs that pass
KEPT_BY_P = 1 / 3
# For cases 1 to 8, whether patterns A, B and C stand above the water level.
ABOVE_IN_CASE = (
    (0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1),
)  # fmt: skip
# The same as a table with a hexadecimal digit, the case, for each value of 4A + 2B + C.
CASE_DIGITS = sum(
    case << 4 * (4 * a + 2 * b + c) for case, (a, b, c) in enumerate(ABOVE_IN_CASE, 1)
)


class Rates(NamedTuple):
    s1: Vector  # empty for a kernel that solves for it
    s2: Vector
    s3: Vector
    s4: Vector


class Patterns(NamedTuple):
    """The chances that party A, B or C alone disagrees. The rest of the time all three agree."""

    a: Lanes
    b: Lanes
    c: Lanes


class BRun(NamedTuple):
    """What the bit errors decide about n B-steps, in units of the chance that all agree."""

    scale: Lanes  # 1 / q0
    smallest: Lanes  # the sums of the one, two and three smallest patterns
    two_smallest: Lanes
    all_three: Lanes
    a: Lanes  # each pattern to the power 2^n
    b: Lanes
    c: Lanes
    agreement: Lanes  # q0 after the steps


@formula
def in_range(s1: Lanes, s2: Lanes, s3: Lanes, s4: Lanes) -> Mask:
    """Where all four rates are in [0, 1/2]."""
    not_negative = (s1 >= 0.0) & (s2 >= 0.0) & (s3 >= 0.0) & (s4 >= 0.0)
    return not_negative & (maximum(maximum(s1, s2), maximum(s3, s4)) <= 0.5)


@formula
def residue(total: Lanes) -> Lanes:
    """RESIDUE, unless the rates are all too small to have come from numbers near 1."""
    return where(total > 2.0**-60, RESIDUE, 0.0)


@formula
def _doubled_patterns(s2: Lanes, s3: Lanes, s4: Lanes) -> tuple[Patterns, Lanes]:
    """Twice the patterns behind three bit error rates, and the sum of those rates."""
    return Patterns((s2 + s3) - s4, (s2 + s4) - s3, (s3 + s4) - s2), (s2 + s3) + s4


@formula
def is_physical(s2: Lanes, s3: Lanes, s4: Lanes, coarse: Coarseness) -> Mask:
    (a, b, c), total = _doubled_patterns(s2, s3, s4)
    slack = fma(s2, coarse[1], fma(s3, coarse[2], fma(s4, coarse[3], residue(total))))
    return minimum(minimum(a, b), c) + fma(total, ULP, slack) >= 0.0


@formula
def patterns(s2: Lanes, s3: Lanes, s4: Lanes) -> Patterns:
    """The patterns of a physical point. One within a double's rounding of zero is zero.

    A coarser type gets no more allowance here, since dropping errors could make a key.
    """
    (a, b, c), total = _doubled_patterns(s2, s3, s4)
    noise = ULP * total
    return Patterns(
        where(a > noise, 0.5 * a, 0.0),
        where(b > noise, 0.5 * b, 0.0),
        where(c > noise, 0.5 * c, 0.0),
    )


@formula
def agreement(q: Patterns) -> Lanes:
    return 1.0 - (q.a + (q.b + q.c))


@formula
def bit_error(q: Patterns) -> Lanes:
    """The larger of s2 and s3."""
    return q.a + maximum(q.b, q.c)


@formula
def case_edges(q: Patterns, coarse: Coarseness) -> Patterns:
    """For each pattern, the bias below which it clearly stands above the water level."""
    ab, ac, bc = minimum(q.a, q.b), minimum(q.a, q.c), minimum(q.b, q.c)
    slack = fma(q.a + q.b, coarse[1], fma(q.a + q.c, coarse[2], (q.b + q.c) * coarse[3]))
    a, b, c = fma(2.0, q.a, ab + ac), fma(2.0, q.b, ab + bc), fma(2.0, q.c, ac + bc)
    return Patterns(fma(slack, -4.0, a), fma(slack, -4.0, b), fma(slack, -4.0, c))


@formula
def tie_band(s1: Lanes, coarse: Coarseness) -> tuple[Lanes, Lanes]:
    """The lowest and highest case edge that the bias equals, but for rounding."""
    bias = fma(s1, -2.0, 1.0)
    slack = minimum(fma(s1, 4.0 * coarse[0], RESIDUE), 0.5 * bias)
    return bias - slack, bias + slack


@formula
def partial_sums(q: Patterns) -> tuple[Lanes, Lanes, Lanes]:
    """The sums of the one, two and three smallest patterns."""
    two = minimum(q.a + minimum(q.b, q.c), q.b + q.c)
    return minimum(minimum(q.a, q.b), q.c), two, q.a + (q.b + q.c)


@formula
def water_level(total: Lanes, smallest: Lanes, two_smallest: Lanes, all_three: Lanes) -> Lanes:
    """The level at which the four patterns, each filled up to it, hold `total`."""
    low = maximum(0.25 * total, (total - smallest) * (1 / 3))
    return maximum(low, maximum(0.5 * (total - two_smallest), total - all_three))


@formula
def water_held(level: Lanes, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """The inverse of `water_level`. The level never tops the pattern in which all agree."""
    return (level + minimum(a, level)) + (minimum(b, level) + minimum(c, level))


@formula
def worst_y_errors(s1: Lanes, q: Patterns) -> tuple[Lanes, Lanes, Lanes]:
    """The eavesdropper's best s5, s6 and s7."""
    smallest, two_smallest, all_three = partial_sums(q)
    level = water_level(fma(s1, -2.0, 1.0), smallest, two_smallest, all_three)
    a, b, c = minimum(q.a, level), minimum(q.b, level), minimum(q.c, level)
    return s1 + (a + b), s1 + (a + c), s1 + (b + c)


@formula
def squared(x: Lanes, times: int) -> Lanes:
    """x to the power 2^times."""
    for _ in range(times):
        x *= x
    return x


@formula
def b_run(q: Patterns, count: int) -> BRun:
    scale = 1.0 / agreement(q)
    a, b, c = q.a * scale, q.b * scale, q.c * scale
    smallest, two_smallest, all_three = partial_sums(Patterns(a, b, c))
    for _ in range(count):
        a, b, c = a * a, b * b, c * c
    return BRun(scale, smallest, two_smallest, all_three, a, b, c, 1.0 / ((1.0 + a) + (b + c)))


@formula
def patterns_after_b(run: BRun) -> Patterns:
    return Patterns(run.a * run.agreement, run.b * run.agreement, run.c * run.agreement)


@formula
def one_b_step(q: Patterns) -> tuple[Patterns, Lanes, Lanes]:
    """The patterns after a single B-step, its chance of passing, and the inverse of that.

    For those who need every step of a run; `b_run` skips the normalisation in between.
    """
    q0, a, b, c = agreement(q), q.a * q.a, q.b * q.b, q.c * q.c
    passing = fma(q0, q0, a + (b + c))
    share = 1.0 / passing
    return Patterns(a * share, b * share, c * share), passing, share


@formula
def relative_level(bias: Lanes, run: BRun) -> Lanes:
    """The water level over q0: exactly 1 at full bias, as many steps would magnify rounding."""
    level = water_level(bias * run.scale, run.smallest, run.two_smallest, run.all_three)
    return where(bias < 1.0, minimum(level, 1.0), 1.0)


@formula
def bias_after_b(level: Lanes, run: BRun, count: int) -> Lanes:
    """The lowest bias that the eavesdropper can leave after the run."""
    return water_held(squared(level, count), run.a, run.b, run.c) * run.agreement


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
def _cubed(own: Lanes, first: Lanes, second: Lanes, q0: Lanes) -> Lanes:
    """One entry of q * q * q under XOR convolution. No term is negative, so none cancels."""
    others = fma(q0, q0, first * first + second * second)
    return fma(own, fma(3.0, others, own * own), 6.0 * q0 * (first * second))


@formula
def patterns_after_p(q: Patterns) -> Patterns:
    q0 = agreement(q)
    return Patterns(_cubed(q.a, q.b, q.c, q0), _cubed(q.b, q.a, q.c, q0), _cubed(q.c, q.a, q.b, q0))


@formula
def log2_cost_after_b(q: Patterns, count: int, f: float) -> Lanes:
    """log2 of the cost after a run of B-steps, right even where the cost underflows."""
    run = b_run(q, count)
    other = maximum(q.b, q.c)
    larger, smaller = maximum(q.a, other), minimum(q.a, other)
    spread = (1.0 + squared(smaller / larger, count)) * run.agreement
    log2_error = fma(2.0**count, log2(larger * run.scale), log2(spread))
    per_error = entropy_per_error(bit_error(patterns_after_b(run)), log2_error)
    return where(larger > 0.0, log2_error + log2(per_error) + math.log2(f), -math.inf)


@formula
def log2_gain_after_b(level: Lanes, q: Patterns, run: BRun, count: int) -> Lanes:
    """log2 of the gain after a run of B-steps, right even where the gain underflows."""
    per_level = run.scale / level
    a, b, c = q.a * per_level, q.b * per_level, q.c * per_level
    for _ in range(count):
        a, b, c = minimum(a * a, 1.0), minimum(b * b, 1.0), minimum(c * c, 1.0)
    spread = water_held(level / level, a, b, c) * run.agreement
    log2_bias = fma(2.0**count, log2(level), log2(spread))
    bias = bias_after_b(level, run, count)
    small = bias < SMALL_BIAS
    factor = log2(where(small, gain_per_square(bias * bias), gain(bias)))
    return where(level > 0.0, where(small, 2.0 * log2_bias, 0.0) + factor, -math.inf)
