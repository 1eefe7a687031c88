"""The key rate of the paper's Sec. II, after the steps:

    rate = gain - cost,    gain = 1 - h(phase error),    cost = f * max(h(s2), h(s3))

`outcome` in tests/oracle.py is the same in mpmath.
"""

import math

from gridscan.paper.b_step import distil, scaled_level
from gridscan.paper.cases import water_held
from gridscan.paper.conventions import FAINT, P_STEPS, POWER, Runs
from gridscan.paper.entropy import entropy, entropy_per_error, gain_per_square
from gridscan.paper.patterns import Patterns, times
from gridscan.simd.coefficients import SMALL_BIAS
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import (
    Lanes,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    negate,
    power,
    where,
)
from gridscan.simd.logarithms import log2

LOG2_GAIN_PER_SQUARE = -math.log2(2 * math.log(2))  # of a tiny bias
_LOG2_3 = math.log2(3)  # a P-step triples a tiny bit error, and takes a tiny bias to 3/2 of it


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
def cost(bit_error: Lanes, f: float) -> Lanes:
    """What error correction discloses, for the party with the highest `bit_error` against A."""
    return f * entropy(bit_error)


@formula
def log2_cost(cost: Lanes, q: Patterns, runs: Runs, pattern_count: int, f: float) -> Lanes:
    """After a sequence of one run, and right even where the `cost` itself has underflowed."""
    faint, n = cost < FAINT, runs[0, POWER]
    if not any_lane(faint):
        return log2(cost)
    run, other = distil(q, n, pattern_count), maximum(q.b, q.c)
    larger, smaller = maximum(q.a, other), minimum(q.a, other)
    spread = (1.0 + power(smaller / larger, n)) * run.share * (pattern_count / 4)
    log2_error = fma(n, log2(larger * run.scale), log2(spread)) + runs[0, P_STEPS] * _LOG2_3
    tiny = log2_error + log2(f * entropy_per_error(broadcast(0.0), log2_error))
    return where(faint, where(larger > 0.0, tiny, -math.inf), log2(cost))


@formula
def log2_gain(gain: Lanes, bias: Lanes, q: Patterns, runs: Runs, pattern_count: int) -> Lanes:
    """The same for the `gain`, from the `bias` before the steps."""
    n = runs[0, POWER]
    run = distil(q, n, pattern_count)
    level = scaled_level(bias, run, pattern_count)
    a, b, c = times(q, run.scale / level)
    filled = power(Patterns(minimum(a, 1.0), minimum(b, 1.0), minimum(c, 1.0)), n)
    log2_bias = fma(
        n, log2(level), log2(water_held(broadcast(1.0), filled, pattern_count) * run.share)
    )
    tiny = fma(log2_bias + runs[0, P_STEPS] * (_LOG2_3 - 1), 2.0, LOG2_GAIN_PER_SQUARE)
    return where(gain < FAINT, where(level > 0.0, tiny, -math.inf), log2(gain))
