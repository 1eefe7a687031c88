"""From error rates to states and back, also across one B- or P-step.

Patterns are numbered as for any number of parties: among three, 0 is no error, 1 is B alone, 2 is C
alone and 3 is A alone.
"""

import math

from gridscan.paper import b_step, p_step, patterns
from gridscan.paper.conventions import Coarseness, Rates, YErrors
from gridscan.paper.patterns import Patterns
from gridscan.paper.ties import ULP
from gridscan.simd.compiler import BytesOut, Kernel, Table, TableOut, VectorOut, formula
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    negate,
    where,
)
from gridscan.simd.memory import Four, four_rows, load, slots_of, store

Seven = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@Kernel
def mark_physical(rates: Rates, coarse: Coarseness, out: BytesOut) -> bool:
    """Fill `out` with whether each point is physical. Returns whether a rate was out of range."""
    any_outside = False
    for start in range(0, len(out), WIDTH):
        s1, s2, s3, s4 = four_rows(rates, start)
        valid = patterns.in_range(s1, s2, s3, s4)
        any_outside |= any_lane(negate(valid))
        store(out, start, where(valid & patterns.is_physical(s2, s3, s4, coarse), 1.0, 0.0))
    return any_outside


@formula
def _pattern(
    chance: Lanes, bias: Lanes, error: Lanes, noise: Lanes, slack: Lanes
) -> tuple[Lanes, Lanes, Mask]:
    """One pattern's d and x, held within its chance, and whether they were within `slack` of it."""
    possible = (error + slack >= 0.0) & (error <= chance + slack)
    error = where(error > noise, minimum(error, chance), 0.0)
    # Of a bias and an error, the smaller has kept its digits.
    bias = where(4.0 * error < chance, fma(error, -2.0, chance), minimum(bias, chance))
    return maximum(bias, 0.0 - chance), error, possible


@formula
def _chances(s2: Lanes, s3: Lanes, s4: Lanes) -> Four:
    alone = patterns.from_rates(s2, s3, s4, 4)
    return patterns.agreement(alone, 4), alone.b, alone.c, alone.a


@formula
def known_state(
    rates: Four, y_errors: tuple[Lanes, Lanes, Lanes], coarse: Coarseness
) -> tuple[Four, Four, Four, Mask]:
    """The q, d and x of each pattern, and where these Y error rates fit the others."""
    (s1, s2, s3, s4), (s5, s6, s7) = rates, y_errors
    q = _chances(s2, s3, s4)
    v1, v5, v6, v7 = 0.25 - 0.5 * s1, 0.25 - 0.5 * s5, 0.25 - 0.5 * s6, 0.25 - 0.5 * s7
    errors, phase_sum = q[1] + q[2] + q[3], (s1 + s5) + (s6 + s7)
    total = phase_sum + 2.0 * errors
    noise, slack = 0.25 * ULP * total, fma(total, 4.0 * ULP, patterns.residue(total))
    slack = fma(s1, coarse[0], fma(s2, coarse[1], fma(s3, coarse[2], fma(s4, coarse[3], slack))))
    slack = fma(s5, coarse[4], fma(s6, coarse[5], fma(s7, coarse[6], slack)))
    x0 = 0.25 * phase_sum - 0.5 * errors
    x1 = 0.25 * ((s1 - s5) + (s6 - s7)) + 0.5 * q[1]
    x2 = 0.25 * ((s1 - s6) + (s5 - s7)) + 0.5 * q[2]
    x3 = 0.25 * ((s1 - s5) + (s7 - s6)) + 0.5 * q[3]
    d0, x0, ok0 = _pattern(q[0], (v1 + v5) + (v6 + v7), x0, noise, slack)
    d1, x1, ok1 = _pattern(q[1], (v1 - v5) + (v6 - v7), x1, noise, slack)
    d2, x2, ok2 = _pattern(q[2], (v1 - v6) + (v5 - v7), x2, noise, slack)
    d3, x3, ok3 = _pattern(q[3], (v1 - v5) + (v7 - v6), x3, noise, slack)
    in_range = (minimum(minimum(s5, s6), s7) >= 0.0) & (maximum(maximum(s5, s6), s7) <= 1.0)
    return q, (d0, d1, d2, d3), (x0, x1, x2, x3), in_range & ok0 & ok1 & ok2 & ok3


@formula
def _store_four(table: TableOut, start: int, values: Four, possible: Mask) -> None:
    store(table[0], start, where(possible, values[0], math.nan))
    store(table[1], start, where(possible, values[1], math.nan))
    store(table[2], start, where(possible, values[2], math.nan))
    store(table[3], start, where(possible, values[3], math.nan))


@Kernel
def state_tables(rates: Table, coarse: Coarseness, q: TableOut, d: TableOut, x: TableOut) -> None:
    """Fill q from four rows of rates, and d and x too from seven. NaN marks what no state has."""
    for start in range(0, rates.shape[1], WIDTH):
        s1, s2, s3, s4 = four = four_rows(rates, start)
        physical = patterns.in_range(s1, s2, s3, s4) & patterns.is_physical(s2, s3, s4, coarse)
        _store_four(q, start, _chances(s2, s3, s4), physical)
        if len(d):
            y_errors = (load(rates[4], start), load(rates[5], start), load(rates[6], start))
            _, biases, errors, possible = known_state(four, y_errors, coarse)
            _store_four(d, start, biases, physical & possible)
            _store_four(x, start, errors, physical & possible)


@formula
def _rates_after_b(q: Four, x: Four) -> Seven:
    """From each pattern's chance q and its phase errors x."""
    (q0, qb, qc, qa), (x0, xb, xc, xa) = q, x
    (a, b, c), passing = b_step.b_map(q0, Patterns(qa, qb, qc), 2, 4)
    odd0 = b_step.phase_errors_after_b(q0, x0)
    odd_a = b_step.phase_errors_after_b(qa, xa)
    odd_b = b_step.phase_errors_after_b(qb, xb)
    odd_c = b_step.phase_errors_after_b(qc, xc)
    even_a, even_b, even_c = a - odd_a, b - odd_b, c - odd_c
    return (
        minimum(0.5, ((odd0 + odd_a) + (odd_b + odd_c)) / passing),
        minimum(0.5, (a + b) / passing),
        minimum(0.5, (a + c) / passing),
        minimum(0.5, (b + c) / passing),
        minimum(1.0, ((odd0 + odd_c) + (even_a + even_b)) / passing),
        minimum(1.0, ((odd0 + odd_b) + (even_a + even_c)) / passing),
        minimum(1.0, ((odd0 + odd_a) + (even_b + even_c)) / passing),
    )


@formula
def _pair_after_p(bit: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """One pair's bit error rate, and the Y error rate that goes with it."""
    majority = y * y * p_step.phase_error_per_square_in_p(y)
    return (
        minimum(0.5, bit * p_step.bit_error_growth_in_p(bit)),
        fma(3.0 * bit * (1.0 - bit), 1.0 - 2.0 * y, majority),
    )


@formula
def _rates_after_p(rates: Four, y_errors: tuple[Lanes, Lanes, Lanes]) -> Seven:
    s1 = minimum(0.5, rates[0] * rates[0] * p_step.phase_error_per_square_in_p(rates[0]))
    s2, s5 = _pair_after_p(rates[1], y_errors[0])
    s3, s6 = _pair_after_p(rates[2], y_errors[1])
    s4, s7 = _pair_after_p(rates[3], y_errors[2])
    return s1, s2, s3, s4, s5, s6, s7


@Kernel
def rates_after_a_step(
    rates: Rates, y_errors: YErrors, coarse: Coarseness, is_b: bool, out: TableOut
) -> bool:
    """Fill the seven rows of `out`. Returns whether some rates are of no state, and so give NaN."""
    any_lost = False
    for start in range(0, out.shape[1], WIDTH):
        s1, s2, s3, s4 = four = four_rows(rates, start)
        y = (load(y_errors[0], start), load(y_errors[1], start), load(y_errors[2], start))
        q, _, x, possible = known_state(four, y, coarse)
        possible &= patterns.in_range(s1, s2, s3, s4) & patterns.is_physical(s2, s3, s4, coarse)
        after = _rates_after_b(q, x) if is_b else _rates_after_p(four, y)
        for row in range(7):
            store(out[row], start, where(possible, after[row], math.nan))
        any_lost |= any_lane(negate(possible))
    return any_lost


@Kernel
def worst_pair_errors(table: Table, out: VectorOut, work: VectorOut) -> None:
    """`table` has a row for each single pattern, and `work` needs a slot for each.

    The last party is compared with each of the others and then summed out, which halves the rows.
    """
    zero = broadcast(0.0)
    q = slots_of(work, 0, zero)
    for start in range(0, len(out), WIDTH):
        for row in range(len(table)):
            q[row] = load(table[row], start)
        worst, half = zero, len(table) // 2
        while half:
            other = 0  # its bit in the number of a pattern, which the first party lacks
            while other < half:
                differs = zero
                for row in range(half):
                    differs += q[row if row & other else row + half]
                worst, other = maximum(worst, differs), max(2 * other, 1)
            for row in range(half):
                q[row] += q[row + half]
            half //= 2
        store(out, start, worst)
