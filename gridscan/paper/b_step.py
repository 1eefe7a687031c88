"""The B map of the paper's Sec. III, on the chances q and the phase biases d.

    q -> q^2 / S     d -> d^2 / S     with S = sum(q^2)

A block of N rounds has the power N in place of 2, and n B-steps have 2^n. `b_map` in
tests/oracle.py is the same map as the paper writes it, on seven error rates.
"""

from typing import NamedTuple

from gridscan.paper.cases import Sums, partial_sums, water_held, water_level
from gridscan.paper.patterns import Patterns, agreement, copies, times
from gridscan.simd.compiler import formula
from gridscan.simd.lanes import Lanes, absolute, broadcast, fma, maximum, minimum, power, where
from gridscan.simd.memory import Four

KEPT_BY_B = 1 / 2  # of the rounds in pairs that pass


class Distillation(NamedTuple):
    """What the bit errors decide about a run of B-steps or a block."""

    scale: Lanes  # what all chances are multiplied by, so that their powers stay in range
    sums: Sums
    powers: Patterns
    share: Lanes  # the inverse of the sum of all the powers


SLOTS_PER_DISTILLATION = 2 + len(Sums._fields) + len(Patterns._fields)


@formula
def b_map(none: Lanes, errors: Patterns, n: int, pattern_count: int) -> tuple[Patterns, Lanes]:
    """The B map before it is normalised: the n-th powers, and their sum over all patterns.

    `none` belongs to the pattern with no error. The map is the same for chances and for biases.
    """
    top, a, b, c = power((none, errors.a, errors.b, errors.c), n)
    return Patterns(a, b, c), fma(a + (b + c), copies(pattern_count), top)


@formula
def distil(q: Patterns, n: int, pattern_count: int) -> Distillation:
    q0, scale = agreement(q, pattern_count), broadcast(1.0)
    if n * pattern_count > 128:  # below that, q0^n is at least 2^-64, and a slow division is saved
        q0, scale = scale, 1.0 / q0
        q = times(q, scale)
    powers, total = b_map(q0, q, n, pattern_count)
    return Distillation(scale, partial_sums(q, pattern_count), powers, 1.0 / total)


@formula
def one_block(q: Patterns, length: int, pattern_count: int) -> tuple[Patterns, Lanes, Lanes]:
    """The patterns after one B-step or block, its chance of passing, and the inverse of that.

    For those who need every step of a run; `distil` skips the normalisation in between.
    """
    powers, passing = b_map(agreement(q, pattern_count), q, length, pattern_count)
    share = 1.0 / passing
    return times(powers, share), passing, share


@formula
def scaled_level(bias: Lanes, run: Distillation, pattern_count: int) -> Lanes:
    return minimum(water_level(bias * run.scale, run.sums, pattern_count), 1.0)


@formula
def distilled_bias(bias: Lanes, run: Distillation, n: int, pattern_count: int) -> Lanes:
    """The lowest bias that the eavesdropper can leave. A full one stays full, free of rounding."""
    after = (
        water_held(power(scaled_level(bias, run, pattern_count), n), run.powers, pattern_count)
        * run.share
    )
    return where(bias < 1.0, minimum(after, 1.0), 1.0)


@formula
def known_bias_after(q: Four, d: Four, n: int) -> Lanes:
    """With three bases, where d is measured. The parties can flip a negative bias."""
    scale = 1.0 / q[0]
    _, passing = b_map(broadcast(1.0), times(Patterns(q[3], q[1], q[2]), scale), n, 4)
    _, bias = b_map(d[0] / q[0], times(Patterns(d[3], d[1], d[2]), scale), n, 4)
    return minimum(absolute(bias) / passing, 1.0)


@formula
def phase_errors_after_b(chance: Lanes, phase_errors: Lanes) -> Lanes:
    """Of one pattern, before normalising: (q^2 - d^2) / 2, in a form that does not cancel."""
    return 2.0 * phase_errors * (chance - phase_errors)


@formula
def _squared_excess(chance: Lanes, level: Lanes, most: Lanes) -> Lanes:
    excess = minimum(maximum(chance - level, 0.0), most)
    return excess * excess


@formula
def worst_phase_errors_after_b(
    q: Patterns, level: Lanes, error: Lanes, pattern_count: int
) -> Lanes:
    """The sum of `phase_errors_after_b` in the worst case, which keeps a tiny `error`'s digits."""
    above_level = 2.0 * error
    none = _squared_excess(agreement(q, pattern_count), level, above_level)
    a = _squared_excess(q.a, level, above_level)
    b = _squared_excess(q.b, level, above_level)
    c = _squared_excess(q.c, level, above_level)
    return 0.5 * fma(a + (b + c), copies(pattern_count), fma(2.0 * level, above_level, none))


@formula
def correlations_after_b(u: Patterns, share: Lanes, pattern_count: int) -> Patterns:
    """The new 1 - 2 * error of each pair, where that is too faint to be had from the chances."""
    others = pattern_count / 2 - 1
    a, b, c = u
    unscaled = Patterns(fma(b * c, others, a), fma(a * c, others, b), fma(a * b, others, c))
    return times(unscaled, (2 / pattern_count) * share)
