"""The gain and the cost of whole states with two bases, as far as doubles can tell them.

The chances are an array of `Lanes` with an entry for each row of a `Grouping`. They need not sum
to 1.
"""

from typing import Any

from gridscan.kernels.correction import Grouping, disclosed_bits, is_cheaper, worst_bit_error
from gridscan.paper import key_rate, p_step
from gridscan.paper.conventions import BLOCK, P_STEPS, POWER, Runs
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    power,
    where,
)
from gridscan.simd.memory import load, slots_of, store

ROWS = ("gain", "cost", "survival", "phase_bias", "bit_error")


@formula
def total(values: Any, counts: Vector) -> Lanes:
    """By Kahan's summation, since thousands of equal terms would all round the same way."""
    result = lost = broadcast(0.0)
    for row in range(len(counts) - 1, -1, -1):
        before, term = result, fma(values[row], counts[row], lost)
        result = before + term
        lost = term - (result - before)
    return result


@formula
def rescale(values: Any, rows: int, factor: Lanes) -> None:
    for row in range(rows):
        values[row] *= factor


@formula
def water_level(q: Any, counts: Vector, whole: Lanes, bias: Lanes, phase_error: Lanes) -> Lanes:
    """Raise the level from zero until no further pattern goes under; this needs no sorting."""
    held, drained = bias * whole, 2.0 * phase_error * whole
    level, open_before = broadcast(0.0), broadcast(1e9)
    while True:
        under = above = still_open = broadcast(0.0)
        for row in range(len(counts)):
            is_above, chance = q[row] > level, q[row] * counts[row]
            under += where(is_above, 0.0, chance)
            above += where(is_above, chance, 0.0)
            still_open += where(is_above, counts[row], 0.0)
        if not any_lane(still_open < open_before):
            return level
        # The two differences are equal, and that of the smaller numbers keeps more digits.
        left = where(above < held, above - drained, held - under)
        level, open_before = maximum(left / maximum(still_open, 1.0), level), still_open


@formula
def distil(
    q: Any, counts: Vector, bias: Lanes, phase_error: Lanes, n: int, length: int
) -> tuple[Lanes, Lanes]:
    """Blocks of one `length` up to the power n. Returns the lowest bias, and the share kept."""
    whole, top = total(q, counts), q[0]
    for row in range(1, len(counts)):
        top = maximum(q[row], top)
    scale, kept, done = 1.0 / top, broadcast(1.0), 1  # with the top at 1, no power overflows
    level = minimum(water_level(q, counts, whole, bias, phase_error), top)
    while done < n:
        for row in range(len(counts)):
            q[row] = power(q[row] * scale, length)
        level, share = power((level * scale, 1.0 / (whole * scale)), length)
        whole = total(q, counts)
        scale, kept, done = broadcast(1.0), kept * (whole * share / length), done * length
    held = broadcast(0.0)
    for row in range(len(counts) - 1, -1, -1):
        held = fma(minimum(q[row], level), counts[row], held)
    return where(bias < 1.0, minimum(held / whole, 1.0), 1.0), kept


@routine
def convolve(first: Any, second: Any, out: Any, counts: Vector) -> None:
    """XOR convolution, term by term. Rows are single patterns, or the second is all errors."""
    for pattern in range(len(counts)):
        terms = (first[1] * second[1]) * (counts[1] - 1)
        for other in range(len(counts)):
            terms = fma(first[other], second[pattern ^ other], terms)
        out[pattern] = terms


@routine
def apply_p(q: Any, counts: Vector, square: Any, cube: Any) -> None:
    """One P-step, with two arrays to work in."""
    convolve(q, q, square, counts)
    convolve(square, q, cube, counts)
    share = 1.0 / total(cube, counts)
    for row in range(len(counts)):
        q[row] = cube[row] * share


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
                bias *= p_step.bias_growth_in_p(bias)
                survival *= KEPT_BY_P
                if index < last:
                    apply_p(q, counts, square, cube)
        error = worst_bit_error(q, grouping, 0)
        for _ in range(runs[last, P_STEPS]):
            error = minimum(error * p_step.bit_error_growth_in_p(error), 0.5)
        cost = key_rate.cost(error, f)
        if is_cheaper(grouping):
            for _ in range(runs[last, P_STEPS]):
                apply_p(q, counts, square, cube)
            rescale(q, len(counts), 1.0 / total(q, counts))
            cost = minimum(f * disclosed_bits(q, grouping, zero), cost)
        results = (key_rate.gain(bias), cost, survival, bias, error)
        for row in range(len(results)):
            store(out[row], start, results[row])
