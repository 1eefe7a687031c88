"""The wide kernel: any number of parties, two or three bases, and no underflow or cancellation.

It is much slower than those in doubles, so it gets points mainly when they have doubts.
"""

import math

from gridscan.kernels.correction import is_cheaper
from gridscan.kernels.grouping import Grouping
from gridscan.kernels.wide_correction import cheapest_correction, gain_and_entropy, worst_party
from gridscan.kernels.wide_steps import (
    State,
    apply_block,
    apply_p,
    normalise,
    reconciled,
    refresh_correlations,
    state_in,
    state_slots,
    total,
    water_fill,
)
from gridscan.paper import p_step
from gridscan.paper.conventions import BLOCK, NO_CORRELATION, P_STEPS, POWER, Runs
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, routine
from gridscan.simd.lanes import WIDTH, Lanes, absolute, broadcast, fma, maximum, where
from gridscan.simd.logarithms import LN2
from gridscan.simd.memory import load, slots_of, store
from gridscan.simd.wide import (
    Wide,
    below,
    logarithm,
    magnitude,
    narrow,
    number,
    pick,
    scaled,
    shifted,
    widen,
)

ROWS = (
    "rate", "has_key", "margin", "survival", "net_rate", "phase_error", "phase_bias", "bit_error",
    "log2_gain", "log2_cost",
)  # fmt: skip
_SMALLEST = math.ulp(0.0)


def slots_for(grouping: Grouping) -> int:
    """The scratch memory that `wide_rates` needs."""
    return state_slots(len(grouping.counts)) + len(grouping.groups)


@routine
def _phase_of(state: State) -> tuple[Wide, Wide]:
    """The bias and the phase error. A Z gate flips the negative bias an odd block can leave."""
    bias, error = total(state.d, state), total(state.x, state)
    error = pick(bias.mantissa < 0.0, number(1.0) - error, error)
    return reconciled(number(1.0), magnitude(bias), error)


@routine
def phase_after_p(bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    bias = scaled(bias, p_step.bias_growth_in_p(narrow(bias)))
    error = scaled(error * error, p_step.phase_error_per_square_in_p(narrow(error)))
    return reconciled(number(1.0), bias, error)


@routine
def bit_after_p(correlation: Wide, error: Wide) -> tuple[Wide, Wide]:
    error = scaled(error, p_step.bit_error_growth_in_p(narrow(error)))
    return reconciled(number(1.0), correlation * correlation * correlation, error)


@routine
def rate_and_margin(
    bias: Wide, phase_error: Wide, shared: Wide, entropy: Wide, f: float
) -> tuple[Wide, Lanes, Lanes, Lanes]:
    """The rate, the margin, and log2 of the gain and of the cost.

    `entropy` is the cost with f = 1, and `shared` is 1 less that.
    """
    gain, leak = gain_and_entropy(bias, phase_error)
    cost = scaled(entropy, f)
    near_one = (narrow(gain) > 0.5) & (narrow(entropy) > 0.5)
    rate = pick(near_one, (scaled(shared, f) - leak) + number(1.0 - f), gain - cost)
    # Too near zero for a difference of logarithms, the margin keeps at least the rate's sign.
    close = below(magnitude(rate), scaled(cost, 1e-6))
    excess = absolute(narrow(pick(close, rate / cost, cost)))
    sign = where(rate.mantissa > 0.0, 1.0, where(rate.mantissa < 0.0, -1.0, 0.0))
    near_zero = sign * maximum(excess * fma(excess, -0.5 * sign, 1.0) / LN2, _SMALLEST)
    log2_gain, log2_cost = logarithm(gain), logarithm(cost)
    return rate, where(close, near_zero, log2_gain - log2_cost), log2_gain, log2_cost


@Kernel
def wide_rates(
    s1: Vector,
    q: Table,
    d: Table,
    x: Table,
    grouping: Grouping,
    runs: Runs,
    f: float,
    with_correlations: bool,
    out: TableOut,
    work: VectorOut,
) -> None:
    """Fill the ROWS of `out`. The tables have a row for each pattern and only physical points.

    With two bases d and x have no rows. Without `with_correlations`, which is quadratic in the
    number of patterns, a rate whose gain and cost are both near 1 may have the wrong sign.
    """
    grouping, known, last = Grouping(*grouping), len(d) > 0, len(runs) - 1
    state = state_in(work[len(grouping.groups) * WIDTH :], grouping.counts)
    doubles = slots_of(work, 0, broadcast(0.0))
    for start in range(0, len(s1), WIDTH):
        phase_error = widen(load(s1, start))
        bias, survival = number(1.0) - shifted(phase_error, 1), broadcast(1.0)
        for pattern in range(state.pattern_count):
            state.q[pattern], state.u[pattern] = widen(load(q[pattern], start)), number(0.0)
        normalise(state.q, state)
        if known:
            for pattern in range(state.pattern_count):
                state.d[pattern], state.x[pattern] = reconciled(
                    state.q[pattern], widen(load(d[pattern], start)), widen(load(x[pattern], start))
                )
        if with_correlations:
            refresh_correlations(state, NO_CORRELATION)

        for index in range(last + 1):
            if runs[index, POWER] > 1:
                if not known:
                    water_fill(state, bias, phase_error)
                done = 1
                while done < runs[index, POWER]:
                    survival *= apply_block(state, runs[index, BLOCK], with_correlations)
                    done *= runs[index, BLOCK]
                bias, phase_error = _phase_of(state)
            for _ in range(runs[index, P_STEPS]):
                bias, phase_error = phase_after_p(bias, phase_error)
                survival *= KEPT_BY_P
                if index < last:
                    apply_p(state, known, with_correlations)
        # Once no B-step follows, each party's errors go their own way and no convolution is needed.
        correlation, bit_error = worst_party(state, grouping, 0, with_correlations)
        for _ in range(runs[last, P_STEPS]):
            correlation, bit_error = bit_after_p(correlation, bit_error)
        shared, entropy = gain_and_entropy(correlation, bit_error)
        if is_cheaper(grouping):
            for _ in range(runs[last, P_STEPS]):
                apply_p(state, False, with_correlations)
            shared, entropy = cheapest_correction(state, grouping, with_correlations, doubles)

        rate, margin, log2_gain, log2_cost = rate_and_margin(bias, phase_error, shared, entropy, f)
        key = (narrow(rate), where(rate.mantissa > 0.0, 1.0, 0.0), margin)
        rounds = (survival, maximum(narrow(rate), 0.0) * survival)
        errors = (narrow(phase_error), narrow(bias), narrow(bit_error))
        results = key + rounds + errors + (log2_gain, log2_cost)
        for row in range(len(results)):
            store(out[row], start, results[row])
