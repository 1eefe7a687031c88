"""Three-party states given by their error rates: four of them, or all seven.

Patterns are numbered as for any number of parties: 0 is no error, 1 is B alone, 2 is C alone and
3 is A alone.
"""

import math

from gridscan.kernels import model
from gridscan.kernels.compiler import Coarseness, Kernel, Table, TableOut, formula
from gridscan.kernels.lanes import WIDTH, Lanes, Mask, fma, maximum, minimum, where
from gridscan.kernels.memory import load, store

Four = tuple[Lanes, Lanes, Lanes, Lanes]


@formula
def _chances(rates: Table, start: int, coarse: Coarseness) -> tuple[Four, Mask]:
    s1, s2 = load(rates[0], start), load(rates[1], start)
    s3, s4 = load(rates[2], start), load(rates[3], start)
    q = model.patterns(s2, s3, s4)
    physical = model.in_range(s1, s2, s3, s4) & model.is_physical(s2, s3, s4, coarse)
    return (model.agreement(q), q.b, q.c, q.a), physical


@formula
def _pattern(
    chance: Lanes, bias: Lanes, error: Lanes, noise: Lanes, slack: Lanes
) -> tuple[Lanes, Lanes, Mask]:
    """One pattern's d and x, held within its chance, and whether they were within `slack` of it."""
    possible = (error + slack >= 0.0) & (error <= chance + slack)
    error = where(error > noise, minimum(error, chance), 0.0)
    return maximum(minimum(bias, chance), 0.0 - chance), error, possible


@formula
def _phases(rates: Table, start: int, q: Four, coarse: Coarseness) -> tuple[Four, Four, Mask]:
    """The d and x of each pattern, and where some state has these seven rates."""
    s1, s5 = load(rates[0], start), load(rates[4], start)
    s6, s7 = load(rates[5], start), load(rates[6], start)
    v1, v5, v6, v7 = 0.25 - 0.5 * s1, 0.25 - 0.5 * s5, 0.25 - 0.5 * s6, 0.25 - 0.5 * s7
    errors, phase_sum = q[1] + q[2] + q[3], (s1 + s5) + (s6 + s7)
    total = phase_sum + 2.0 * errors
    noise, slack = 0.25 * model.ULP * total, fma(total, 4.0 * model.ULP, model.residue(total))
    for row in range(7):
        slack = fma(load(rates[row], start), coarse[row], slack)
    x0 = 0.25 * phase_sum - 0.5 * errors
    x1 = 0.25 * ((s1 - s5) + (s6 - s7)) + 0.5 * q[1]
    x2 = 0.25 * ((s1 - s6) + (s5 - s7)) + 0.5 * q[2]
    x3 = 0.25 * ((s1 - s5) + (s7 - s6)) + 0.5 * q[3]
    d0, x0, ok0 = _pattern(q[0], (v1 + v5) + (v6 + v7), x0, noise, slack)
    d1, x1, ok1 = _pattern(q[1], (v1 - v5) + (v6 - v7), x1, noise, slack)
    d2, x2, ok2 = _pattern(q[2], (v1 - v6) + (v5 - v7), x2, noise, slack)
    d3, x3, ok3 = _pattern(q[3], (v1 - v5) + (v7 - v6), x3, noise, slack)
    in_range = (minimum(minimum(s5, s6), s7) >= 0.0) & (maximum(maximum(s5, s6), s7) <= 1.0)
    return (d0, d1, d2, d3), (x0, x1, x2, x3), in_range & ok0 & ok1 & ok2 & ok3


@Kernel
def state_tables(rates: Table, coarse: Coarseness, q: TableOut, d: TableOut, x: TableOut) -> None:
    """Fill q from four rows of rates, and d and x too from seven. NaN marks what no state has."""
    for start in range(0, rates.shape[1], WIDTH):
        chances, physical = _chances(rates, start, coarse)
        for pattern in range(4):
            store(q[pattern], start, where(physical, chances[pattern], math.nan))
        if len(d):
            biases, errors, possible = _phases(rates, start, chances, coarse)
            for pattern in range(4):
                store(d[pattern], start, where(physical & possible, biases[pattern], math.nan))
                store(x[pattern], start, errors[pattern])


@Kernel
def rates_after_b(q: Table, x: Table, out: TableOut) -> None:
    """The seven rates after a B-step, each as a sum of terms that are not negative."""
    for start in range(0, q.shape[1], WIDTH):
        x0, xb, xc, xa = _column(x, start)
        q0, qb, qc, qa = _column(q, start)
        y0, yb, yc, ya = q0 - x0, qb - xb, qc - xc, qa - xa
        passing = (q0 * q0 + qa * qa) + (qb * qb + qc * qc)
        odd0, odd_a, odd_b, odd_c = 2.0 * x0 * y0, 2.0 * xa * ya, 2.0 * xb * yb, 2.0 * xc * yc
        even_a, even_b, even_c = xa * xa + ya * ya, xb * xb + yb * yb, xc * xc + yc * yc
        after = (
            (odd0 + odd_a) + (odd_b + odd_c),
            qa * qa + qb * qb,
            qa * qa + qc * qc,
            qb * qb + qc * qc,
            (odd0 + odd_c) + (even_a + even_b),
            (odd0 + odd_b) + (even_a + even_c),
            (odd0 + odd_a) + (even_b + even_c),
        )
        for row in range(7):
            store(out[row], start, minimum(0.5 if row < 4 else 1.0, after[row] / passing))


@formula
def _column(table: Table, start: int) -> Four:
    return (
        load(table[0], start),
        load(table[1], start),
        load(table[2], start),
        load(table[3], start),
    )


@Kernel
def rates_after_p(rates: Table, out: TableOut) -> None:
    """The seven rates after a P-step."""
    for start in range(0, rates.shape[1], WIDTH):
        s1 = load(rates[0], start)
        store(out[0], start, minimum(0.5, s1 * s1 * model.phase_error_per_square_in_p(s1)))
        for pair in range(1, 4):
            bit, y = load(rates[pair], start), load(rates[pair + 3], start)
            store(out[pair], start, minimum(0.5, bit * model.bit_error_growth_in_p(bit)))
            majority = y * y * model.phase_error_per_square_in_p(y)
            store(out[pair + 3], start, fma(3.0 * bit * (1.0 - bit), 1.0 - 2.0 * y, majority))
