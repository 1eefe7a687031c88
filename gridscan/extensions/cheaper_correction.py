"""The cost in each column by another correction than the paper's, for the other fast kernels."""

import math

import numpy as np

from gridscan.evaluation.batch import Points
from gridscan.kernels.correction import LOG2_RARE, Grouping, disclosed_bits
from gridscan.paper import b_step, p_step, patterns
from gridscan.paper.conventions import P_STEPS, POWER, Rates, Runs
from gridscan.paper.patterns import Patterns
from gridscan.question.protocol import Protocol
from gridscan.simd.compiler import Kernel, TableOut, VectorOut, formula
from gridscan.simd.lanes import WIDTH, Lanes, any_lane, broadcast, fma, maximum, power, where
from gridscan.simd.logarithms import exp2, log2
from gridscan.simd.memory import load, scratch, slots_of, store


@formula
def _distilled(q: Patterns, n: int, pattern_count: int, magnify: bool) -> tuple[Patterns, Lanes]:
    """The patterns, and log2 of how much they are magnified."""
    run, largest = b_step.distil(q, n, pattern_count), maximum(q.a, maximum(q.b, q.c))
    after = patterns.times(run.powers, run.share)
    rare = (maximum(after.a, maximum(after.b, after.c)) < 2.0**LOG2_RARE) & (largest > 0.0)
    if not (magnify and any_lane(rare)):
        return after, broadcast(0.0)
    log2_largest = fma(log2(largest * run.scale), n, log2(run.share))
    ratios = power(Patterns(q.a / largest, q.b / largest, q.c / largest), n)
    a, b, c = patterns.times(ratios, broadcast(2.0**LOG2_RARE))
    after = Patterns(where(rare, a, after.a), where(rare, b, after.b), where(rare, c, after.c))
    return after, where(rare, LOG2_RARE - log2_largest, 0.0)


@Kernel
def cheaper_costs(
    rates: Rates,
    runs: Runs,
    f: float,
    pattern_count: int,
    grouping: Grouping,
    out: TableOut,
    work: VectorOut,
) -> None:
    """Fill two rows with the cost and its log2. That outlasts underflow if there is one run."""
    (_, s2, s3, s4), grouping, zero = rates, Grouping(*grouping), broadcast(0.0)
    rows = slots_of(work, 0, zero)
    for start in range(0, len(s2), WIDTH):
        q = patterns.from_rates(load(s2, start), load(s3, start), load(s4, start), pattern_count)
        magnified = zero
        for index in range(len(runs)):
            if runs[index, POWER] > 1:
                q, magnified = _distilled(q, runs[index, POWER], pattern_count, len(runs) == 1)
            for _ in range(runs[index, P_STEPS]):
                q = p_step.patterns_after_p(q, pattern_count)
        rows[0], rows[1], rows[2], rows[3] = patterns.agreement(q, pattern_count), q.b, q.c, q.a
        cost = f * disclosed_bits(rows, grouping, magnified)
        log2_cost = where(cost > 0.0, log2(cost) - magnified, -math.inf)
        store(out[0], start, where(magnified == 0.0, cost, exp2(log2_cost + 99.0) * 2.0**-99))
        store(out[1], start, log2_cost)


def costs(protocol: Protocol, points: Points) -> tuple[np.ndarray, ...]:
    grouping, runs = points.grouping(protocol.correction), protocol.steps.runs
    table, work = np.empty((2, len(points.s2))), scratch(4 + len(grouping.groups))
    cheaper_costs(points.rates, runs, protocol.f, points.pattern_count, grouping, table, work)
    return tuple(table)
