"""The three-party model on `Lanes`: patterns, cases, water-filling and the steps.

docs/model.md derives these formulas and uses the same names. `size` is the number of patterns. It
is 4, except for other numbers of parties whose error patterns are all equally likely: there each
of the three `Patterns` stands for `copies(size)` of them.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from gridscan.kernels.entropy import entropy_per_error
from gridscan.simd.compiler import Vector, formula
from gridscan.simd.lanes import (
    Lanes,
    Mask,
    Wholes,
    any_lane,
    broadcast,
    choose,
    fma,
    maximum,
    minimum,
    power,
    where,
)
from gridscan.simd.logarithms import log2

# A step sequence as data. A row is some distillation and then some P-steps. The POWER of n B-steps
# is 2^n and their BLOCK is 2; a block of N has N for both; no distillation has the POWER 1.
POWER, BLOCK, P_STEPS = range(3)
Runs = Annotated[np.ndarray, types.Array(types.int64, 2, "C", readonly=True)]
# For s1..s7, the relative rounding of a type narrower than a double, or else 0.
Coarseness = Annotated[tuple[float, ...], types.UniTuple(types.float64, 7)]

# Gains and costs below this are too close to underflow to be compared or divided.
FAINT = 1e-280
# A bound on the rounding error of a rate, relative to the gain. Distillation multiplies it
# by its POWER.
ROUNDING = 2.0**-40
ULP = 2.0**-51  # doubles this close, relative to their size, count as tied
# The rounding that a rate keeps from being the difference of numbers near 1, as in (1 - <ZZ>) / 2.
RESIDUE = 4 * ULP
NO_CORRELATION = 2.0**-50  # up to here, 1 - 2 * error is the rounding of an error rate of 1/2
KEPT_BY_B = 1 / 2  # of the rounds in pairs that pass
KEPT_BY_P = 1 / 3
LOG2_GAIN_PER_SQUARE = -math.log2(2 * math.log(2))  # of a tiny bias
_LOG2_3 = math.log2(3)  # a P-step triples a tiny bit error, and takes a tiny bias to 3/2 of it
# For cases 1 to 8, whether patterns A, B and C stand above the water level.
ABOVE_IN_CASE = (
    (0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1),
)  # fmt: skip


class Rates(NamedTuple):
    s1: Vector
    s2: Vector
    s3: Vector
    s4: Vector


class YErrors(NamedTuple):
    """All empty with two bases."""

    s5: Vector
    s6: Vector
    s7: Vector


class Patterns(NamedTuple):
    """The chances that party A, B or C alone disagrees. The rest of the time all three agree."""

    a: Lanes
    b: Lanes
    c: Lanes


class Sums(NamedTuple):
    """The chances of the rarest pattern, of the two rarest and of all three."""

    one: Lanes
    two: Lanes
    three: Lanes


class Run(NamedTuple):
    """What the bit errors decide about a run of B-steps or a block."""

    scale: Lanes  # what all chances are multiplied by, so that their powers stay in range
    sums: Sums
    powers: Patterns
    share: Lanes  # the inverse of the sum of all the powers


SLOTS_PER_RUN = 2 + len(Sums._fields) + len(Patterns._fields)


@formula
def copies(size: int) -> float:
    return (size - 1) / 3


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
def _has_coarse_bit_errors(coarse: Coarseness) -> bool:
    return coarse[1] + coarse[2] + coarse[3] > 0.0


@formula
def is_physical(s2: Lanes, s3: Lanes, s4: Lanes, coarse: Coarseness) -> Mask:
    """Where no bit error rate exceeds the sum of the other two, but for rounding."""
    total, largest = (s2 + s3) + s4, maximum(maximum(s2, s3), s4)
    slack = residue(total)
    if _has_coarse_bit_errors(coarse):
        slack = fma(s2, coarse[1], fma(s3, coarse[2], fma(s4, coarse[3], slack)))
    return largest + largest - total <= fma(total, ULP, slack)


@formula
def patterns(s2: Lanes, s3: Lanes, s4: Lanes, size: int) -> Patterns:
    """The patterns of a physical point. One within a double's rounding of zero is zero.

    A coarser type gets no more allowance here, since dropping errors could make a key.
    """
    a, b, c = (s2 + s3) - s4, (s2 + s4) - s3, (s3 + s4) - s2
    noise, half = ULP * ((s2 + s3) + s4), 2 / size
    return Patterns(
        where(a > noise, half * a, 0.0),
        where(b > noise, half * b, 0.0),
        where(c > noise, half * c, 0.0),
    )


@formula
def agreement(q: Patterns, size: int) -> Lanes:
    return fma(q.a + (q.b + q.c), -copies(size), 1.0)


@formula
def bit_error(q: Patterns, size: int) -> Lanes:
    """The larger of s2 and s3."""
    return (q.a + maximum(q.b, q.c)) * (size / 4)


@formula
def case_edges(q: Patterns, coarse: Coarseness) -> Patterns:
    """For each pattern, the bias below which it clearly stands above the water level."""
    ab, ac, bc = minimum(q.a, q.b), minimum(q.a, q.c), minimum(q.b, q.c)
    a, b, c = fma(2.0, q.a, ab + ac), fma(2.0, q.b, ab + bc), fma(2.0, q.c, ac + bc)
    if _has_coarse_bit_errors(coarse):
        slack = fma(q.a + q.b, coarse[1], fma(q.a + q.c, coarse[2], (q.b + q.c) * coarse[3]))
        a, b, c = fma(slack, -4.0, a), fma(slack, -4.0, b), fma(slack, -4.0, c)
    return Patterns(a, b, c)


@formula
def case_number(a: Mask, b: Mask, c: Mask) -> Wholes:
    """The case, from which patterns stand above the water level."""
    with_a = choose(b, choose(c, 8, 5), choose(c, 6, 4))
    return choose(a, with_a, choose(b, choose(c, 7, 3), choose(c, 2, 1)))


@formula
def tie_band(s1: Lanes, coarse: Coarseness) -> tuple[Lanes, Lanes]:
    """The lowest and highest case edge that the bias equals, but for rounding."""
    bias = fma(s1, -2.0, 1.0)
    slack = minimum(fma(s1, 4.0 * coarse[0], RESIDUE), 0.5 * bias)
    return bias - slack, bias + slack


@formula
def times(q: Patterns, factor: Lanes) -> Patterns:
    return Patterns(q.a * factor, q.b * factor, q.c * factor)


@formula
def partial_sums(q: Patterns, size: int) -> Sums:
    a, b, c = times(q, copies(size))
    return Sums(minimum(minimum(a, b), c), minimum(a + minimum(b, c), b + c), a + (b + c))


@formula
def water_level(total: Lanes, sums: Sums, size: int) -> Lanes:
    """The level at which the patterns, each filled up to it, hold `total`."""
    low = maximum(total * (1 / size), (total - sums.one) * (1 / (size - copies(size))))
    return maximum(low, maximum((total - sums.two) * (1 / (1 + copies(size))), total - sums.three))


@formula
def water_held(level: Lanes, q: Patterns, size: int) -> Lanes:
    """The inverse of `water_level`. The level never tops the pattern in which all agree."""
    errors = minimum(q.a, level) + (minimum(q.b, level) + minimum(q.c, level))
    return fma(errors, copies(size), level)


@formula
def separable_bias(q: Patterns, size: int) -> Lanes:
    """Up to this bias some state leaves one party unentangled, so no steps can give a key."""
    return (maximum(maximum(q.a, q.b), q.c) + minimum(minimum(q.a, q.b), q.c)) * (size / 2)


@formula
def worst_y_errors(s1: Lanes, q: Patterns) -> tuple[Lanes, Lanes, Lanes]:
    """The eavesdropper's best s5, s6 and s7."""
    level = water_level(fma(s1, -2.0, 1.0), partial_sums(q, 4), 4)
    a, b, c = minimum(q.a, level), minimum(q.b, level), minimum(q.c, level)
    return s1 + (a + b), s1 + (a + c), s1 + (b + c)


@formula
def _powers(q0: Lanes, q: Patterns, n: int, size: int) -> tuple[Patterns, Lanes]:
    """The patterns to the power n, and the sum of all such powers."""
    top, a, b, c = power((q0, q.a, q.b, q.c), n)
    return Patterns(a, b, c), fma(a + (b + c), copies(size), top)


@formula
def distil(q: Patterns, n: int, size: int) -> Run:
    q0, scale = agreement(q, size), broadcast(1.0)
    if n * size > 128:  # below that, q0^n is at least 2^-64, and a slow division is saved
        q0, scale = scale, 1.0 / q0
        q = times(q, scale)
    powers, total = _powers(q0, q, n, size)
    return Run(scale, partial_sums(q, size), powers, 1.0 / total)


@formula
def one_block(q: Patterns, length: int, size: int) -> tuple[Patterns, Lanes, Lanes]:
    """The patterns after one B-step or block, its chance of passing, and the inverse of that.

    For those who need every step of a run; `distil` skips the normalisation in between.
    """
    powers, passing = _powers(agreement(q, size), q, length, size)
    share = 1.0 / passing
    return times(powers, share), passing, share


@formula
def scaled_level(bias: Lanes, run: Run, size: int) -> Lanes:
    return minimum(water_level(bias * run.scale, run.sums, size), 1.0)


@formula
def distilled_bias(bias: Lanes, run: Run, n: int, size: int) -> Lanes:
    """The lowest bias that the eavesdropper can leave. A full one stays full, free of rounding."""
    after = water_held(power(scaled_level(bias, run, size), n), run.powers, size) * run.share
    return where(bias < 1.0, minimum(after, 1.0), 1.0)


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
def _cubed(own: Lanes, first: Lanes, second: Lanes, q0: Lanes, size: int) -> Lanes:
    """One entry of q * q * q under XOR convolution. Among three parties no term is negative."""
    others = fma(q0, q0, first * first + second * second)
    alike, mixed = size * (size - 3) - 3, 3 * (size - 2)
    return fma(own, fma(3.0, others, alike * own * own), mixed * q0 * (first * second))


@formula
def patterns_after_p(q: Patterns, size: int) -> Patterns:
    (a, b, c), q0 = q, agreement(q, size)
    return Patterns(_cubed(a, b, c, q0, size), _cubed(b, a, c, q0, size), _cubed(c, a, b, q0, size))


@formula
def log2_cost(cost: Lanes, q: Patterns, runs: Runs, size: int, f: float) -> Lanes:
    """After a sequence of one run, and right even where the `cost` itself has underflowed."""
    faint, n = cost < FAINT, runs[0, POWER]
    if not any_lane(faint):
        return log2(cost)
    run, other = distil(q, n, size), maximum(q.b, q.c)
    larger, smaller = maximum(q.a, other), minimum(q.a, other)
    spread = (1.0 + power(smaller / larger, n)) * run.share * (size / 4)
    log2_error = fma(n, log2(larger * run.scale), log2(spread)) + runs[0, P_STEPS] * _LOG2_3
    tiny = log2_error + log2(f * entropy_per_error(broadcast(0.0), log2_error))
    return where(faint, where(larger > 0.0, tiny, -math.inf), log2(cost))


@formula
def log2_gain(gain: Lanes, bias: Lanes, q: Patterns, runs: Runs, size: int) -> Lanes:
    """The same for the `gain`, from the `bias` before the steps."""
    n = runs[0, POWER]
    run = distil(q, n, size)
    level = scaled_level(bias, run, size)
    a, b, c = times(q, run.scale / level)
    filled = power(Patterns(minimum(a, 1.0), minimum(b, 1.0), minimum(c, 1.0)), n)
    log2_bias = fma(n, log2(level), log2(water_held(broadcast(1.0), filled, size) * run.share))
    tiny = fma(log2_bias + runs[0, P_STEPS] * (_LOG2_3 - 1), 2.0, LOG2_GAIN_PER_SQUARE)
    return where(gain < FAINT, where(level > 0.0, tiny, -math.inf), log2(gain))
