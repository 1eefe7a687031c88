"""The B- and P-steps as maps on all seven error rates of three parties."""

from gridscan.kernels.model import step_maps
from gridscan.kernels.model.patterns import Patterns
from gridscan.simd.compiler import Kernel, Table, TableOut
from gridscan.simd.lanes import WIDTH, fma, minimum
from gridscan.simd.memory import four_rows, load, store


@Kernel
def rates_after_b(q: Table, x: Table, out: TableOut) -> None:
    """The seven rates after a B-step, from each pattern's chance q and its phase errors x."""
    for start in range(0, q.shape[1], WIDTH):
        q0, qb, qc, qa = four_rows(q, start)
        x0, xb, xc, xa = four_rows(x, start)
        (a, b, c), passing = step_maps.b_map(q0, Patterns(qa, qb, qc), 2, 4)
        odd0 = step_maps.phase_errors_after_b(q0, x0)
        odd_a = step_maps.phase_errors_after_b(qa, xa)
        odd_b = step_maps.phase_errors_after_b(qb, xb)
        odd_c = step_maps.phase_errors_after_b(qc, xc)
        even_a, even_b, even_c = a - odd_a, b - odd_b, c - odd_c
        after = (
            (odd0 + odd_a) + (odd_b + odd_c),
            a + b,
            a + c,
            b + c,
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
        store(out[0], start, minimum(0.5, s1 * s1 * step_maps.phase_error_per_square_in_p(s1)))
        for pair in range(1, 4):
            bit, y = load(rates[pair], start), load(rates[pair + 3], start)
            store(out[pair], start, minimum(0.5, bit * step_maps.bit_error_growth_in_p(bit)))
            majority = y * y * step_maps.phase_error_per_square_in_p(y)
            store(out[pair + 3], start, fma(3.0 * bit * (1.0 - bit), 1.0 - 2.0 * y, majority))
