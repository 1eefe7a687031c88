"""The chances of the Z-error patterns, which s2, s3 and s4 fix (Sec. III of the paper)."""

from typing import NamedTuple

from gridscan.paper.conventions import Coarseness
from gridscan.paper.ties import RESIDUE, ULP
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, Mask, fma, maximum, minimum, where


class Patterns(NamedTuple):
    """The chances that party A, B or C alone disagrees. The rest of the time all three agree."""

    a: Lanes
    b: Lanes
    c: Lanes


@formula
def copies(pattern_count: int) -> float:
    return (pattern_count - 1) / 3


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
def has_coarse_bit_errors(coarse: Coarseness) -> bool:
    return coarse[1] + coarse[2] + coarse[3] > 0.0


@formula
def is_physical(s2: Lanes, s3: Lanes, s4: Lanes, coarse: Coarseness) -> Mask:
    """Where no bit error rate exceeds the sum of the other two, but for rounding."""
    total, largest = (s2 + s3) + s4, maximum(maximum(s2, s3), s4)
    slack = residue(total)
    if has_coarse_bit_errors(coarse):
        slack = fma(s2, coarse[1], fma(s3, coarse[2], fma(s4, coarse[3], slack)))
    return largest + largest - total <= fma(total, ULP, slack)


@formula
def from_rates(s2: Lanes, s3: Lanes, s4: Lanes, pattern_count: int) -> Patterns:
    """The patterns of a physical point. One within a double's rounding of zero is zero.

    A coarser type gets no more allowance here, since dropping errors could make a key.
    """
    a, b, c = (s2 + s3) - s4, (s2 + s4) - s3, (s3 + s4) - s2
    noise, half = ULP * ((s2 + s3) + s4), 2 / pattern_count
    return Patterns(
        where(a > noise, half * a, 0.0),
        where(b > noise, half * b, 0.0),
        where(c > noise, half * c, 0.0),
    )


@formula
def agreement(q: Patterns, pattern_count: int) -> Lanes:
    return fma(q.a + (q.b + q.c), -copies(pattern_count), 1.0)


@formula
def bit_error(q: Patterns, pattern_count: int) -> Lanes:
    """The larger of s2 and s3."""
    return (q.a + maximum(q.b, q.c)) * (pattern_count / 4)


@formula
def times(q: Patterns, factor: Lanes) -> Patterns:
    return Patterns(q.a * factor, q.b * factor, q.c * factor)


@formula
def separable_bias(q: Patterns, pattern_count: int) -> Lanes:
    """Up to this bias some state leaves one party unentangled, so no steps can give a key."""
    return (maximum(maximum(q.a, q.b), q.c) + minimum(minimum(q.a, q.b), q.c)) * (pattern_count / 2)
