"""The highest bit error rate between any two parties."""

from gridscan.simd.compiler import Kernel, Table, VectorOut
from gridscan.simd.lanes import WIDTH, broadcast, maximum
from gridscan.simd.memory import load, slots_of, store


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
