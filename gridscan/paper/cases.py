"""The eavesdropper's best choice of s5, s6 and s7: the eight cases of the paper's Table I.

She fills each pattern with phase bias up to one level, like water. The patterns that stand above
that level name the case, so one formula covers all eight rows. `table_one` in tests/oracle.py has
the table as the paper prints it, in Sec. IV.
"""

from typing import NamedTuple

from gridscan.paper.conventions import Coarseness
from gridscan.paper.patterns import Patterns, copies, has_coarse_bit_errors, times
from gridscan.paper.ties import RESIDUE
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, Mask, Wholes, choose, fma, maximum, minimum

# For cases 1 to 8, whether patterns A, B and C stand above the water level.
ABOVE_IN_CASE = (
    (0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1),
)  # fmt: skip


class Sums(NamedTuple):
    """The chances of the rarest pattern, of the two rarest and of all three."""

    one: Lanes
    two: Lanes
    three: Lanes


@formula
def partial_sums(q: Patterns, pattern_count: int) -> Sums:
    a, b, c = times(q, copies(pattern_count))
    return Sums(minimum(minimum(a, b), c), minimum(a + minimum(b, c), b + c), a + (b + c))


@formula
def water_level(total: Lanes, sums: Sums, pattern_count: int) -> Lanes:
    """The level at which the patterns, each filled up to it, hold `total`."""
    low = maximum(
        total * (1 / pattern_count),
        (total - sums.one) * (1 / (pattern_count - copies(pattern_count))),
    )
    return maximum(
        low, maximum((total - sums.two) * (1 / (1 + copies(pattern_count))), total - sums.three)
    )


@formula
def water_held(level: Lanes, q: Patterns, pattern_count: int) -> Lanes:
    """The inverse of `water_level`. The level never tops the pattern in which all agree."""
    errors = minimum(q.a, level) + (minimum(q.b, level) + minimum(q.c, level))
    return fma(errors, copies(pattern_count), level)


@formula
def case_edges(q: Patterns, coarse: Coarseness) -> Patterns:
    """For each pattern, the bias below which it clearly stands above the water level."""
    ab, ac, bc = minimum(q.a, q.b), minimum(q.a, q.c), minimum(q.b, q.c)
    a, b, c = fma(2.0, q.a, ab + ac), fma(2.0, q.b, ab + bc), fma(2.0, q.c, ac + bc)
    if has_coarse_bit_errors(coarse):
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
def worst_y_errors(s1: Lanes, q: Patterns) -> tuple[Lanes, Lanes, Lanes]:
    """The eavesdropper's best s5, s6 and s7."""
    level = water_level(fma(s1, -2.0, 1.0), partial_sums(q, 4), 4)
    a, b, c = minimum(q.a, level), minimum(q.b, level), minimum(q.c, level)
    return s1 + (a + b), s1 + (a + c), s1 + (b + c)
