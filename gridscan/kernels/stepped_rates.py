"""The B- and P-steps as maps on all seven error rates of three parties."""

from gridscan.kernels import model
from gridscan.simd.compiler import Kernel, Table, TableOut
from gridscan.simd.lanes import WIDTH, fma, minimum
from gridscan.simd.memory import four_rows, load, store


@Kernel
def rates_after_b(q: Table, x: Table, out: TableOut) -> None:
    """The seven rates after a B-step, each as a sum of terms that are not negative."""
    for start in range(0, q.shape[1], WIDTH):
        x0, xb, xc, xa = four_rows(x, start)
        q0, qb, qc, qa = four_rows(q, start)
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
