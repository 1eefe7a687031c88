"""The gain and the cost of whole states with two bases, as far as doubles can tell them."""

from gridscan.kernels.any_parties.steps import apply_p, distil, rescale, total
from gridscan.kernels.model import key_rate, step_maps
from gridscan.kernels.model.conventions import BLOCK, P_STEPS, POWER, Runs
from gridscan.kernels.model.correction import disclosed_bits, is_cheaper, worst_bit_error
from gridscan.kernels.model.grouping import Grouping
from gridscan.kernels.model.step_maps import KEPT_BY_P
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, broadcast, fma, minimum
from gridscan.simd.memory import load, slots_of, store

ROWS = ("gain", "cost", "survival", "phase_bias", "bit_error")


def slots_for(grouping: Grouping) -> int:
    """The scratch memory that `pattern_rates` needs."""
    return 3 * len(grouping.counts) + len(grouping.groups)


@Kernel
def pattern_rates(
    s1: Vector,
    table: Table,
    grouping: Grouping,
    runs: Runs,
    f: float,
    out: TableOut,
    work: VectorOut,
) -> None:
    """Fill the ROWS of `out`. The `table` of chances has only physical points."""
    grouping, zero, rows, last = Grouping(*grouping), broadcast(0.0), len(table), len(runs) - 1
    counts, q = grouping.counts, slots_of(work, 2 * rows, zero)
    square, cube = slots_of(work, 0, zero), slots_of(work, rows, zero)
    for start in range(0, len(s1), WIDTH):
        for row in range(rows):
            q[row] = load(table[row], start)
        bias, survival = fma(load(s1, start), -2.0, 1.0), broadcast(1.0)
        for index in range(last + 1):
            if runs[index, POWER] > 1:
                phase_error = fma(bias, -0.5, 0.5) if index > 0 else load(s1, start)
                n, length = runs[index, POWER], runs[index, BLOCK]
                bias, kept = distil(q, counts, bias, phase_error, n, length)
                survival *= kept
            for _ in range(runs[index, P_STEPS]):
                bias *= step_maps.bias_growth_in_p(bias)
                survival *= KEPT_BY_P
                if index < last:
                    apply_p(q, counts, square, cube)
        error = worst_bit_error(q, grouping, 0)
        for _ in range(runs[last, P_STEPS]):
            error = minimum(error * step_maps.bit_error_growth_in_p(error), 0.5)
        cost = key_rate.cost(error, f)
        if is_cheaper(grouping):
            for _ in range(runs[last, P_STEPS]):
                apply_p(q, counts, square, cube)
            rescale(q, len(counts), 1.0 / total(q, counts))
            cost = minimum(f * disclosed_bits(q, grouping, zero), cost)
        results = (key_rate.gain(bias), cost, survival, bias, error)
        for row in range(len(results)):
            store(out[row], start, results[row])
