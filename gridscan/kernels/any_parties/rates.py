"""The gain and the cost of whole states with two bases, as far as doubles can tell them."""

from typing import Any

from gridscan.kernels.any_parties.steps import apply_p, distil
from gridscan.kernels.model import key_rate, step_maps
from gridscan.kernels.model.conventions import BLOCK, P_STEPS, POWER, Runs
from gridscan.kernels.model.grouping import Grouping
from gridscan.kernels.model.step_maps import KEPT_BY_P
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, formula
from gridscan.simd.lanes import WIDTH, Lanes, broadcast, fma, maximum, minimum
from gridscan.simd.memory import load, slots_of, store

ROWS = ("gain", "cost", "survival", "phase_bias", "bit_error")
SLOTS_PER_ROW = 3


@formula
def _worst_bit_error(q: Any, grouping: Grouping) -> Lanes:
    """Against the first party. One who is wrong more often than not flips its bits."""
    (counts, differing), worst = grouping, broadcast(0.0)
    for pair in range(len(differing)):
        differs = agrees = broadcast(0.0)
        for row in range(len(counts)):
            differs = fma(q[row], differing[pair, row], differs)
            agrees = fma(q[row], counts[row] - differing[pair, row], agrees)
        worst = maximum(worst, minimum(differs, agrees) / (differs + agrees))
    return worst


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
    counts, zero, rows, last = grouping[0], broadcast(0.0), len(table), len(runs) - 1
    q, square, cube = (
        slots_of(work, 0, zero),
        slots_of(work, rows, zero),
        slots_of(work, 2 * rows, zero),
    )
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
        error = _worst_bit_error(q, grouping)
        for _ in range(runs[last, P_STEPS]):
            error = minimum(error * step_maps.bit_error_growth_in_p(error), 0.5)
        results = (key_rate.gain(bias), key_rate.cost(error, f), survival, bias, error)
        for row in range(len(results)):
            store(out[row], start, results[row])
