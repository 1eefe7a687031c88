"""The wide kernel: any number of parties, two or three bases, and no underflow or cancellation.

It is much slower than those in doubles, so it gets points mainly when they have doubts.
"""

import math

from gridscan.kernels.model import step_maps
from gridscan.kernels.model.conventions import BLOCK, NO_CORRELATION, P_STEPS, POWER, Runs
from gridscan.kernels.model.entropy import entropy_per_error, gain_per_square
from gridscan.kernels.model.entropy_coefficients import SMALL_BIAS
from gridscan.kernels.model.grouping import Grouping
from gridscan.kernels.model.step_maps import KEPT_BY_P
from gridscan.kernels.wide.steps import (
    State,
    apply_block,
    apply_p,
    normalise,
    reconciled,
    refresh_correlations,
    repeated,
    state_in,
    total,
    water_fill,
)
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, routine
from gridscan.simd.lanes import WIDTH, Lanes, absolute, broadcast, fma, maximum, where
from gridscan.simd.logarithms import LN2
from gridscan.simd.memory import load, store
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


@routine
def _gain_and_entropy(bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    """1 - h and h of one error rate, each with all its digits."""
    square = bias * bias
    gain = scaled(square, gain_per_square(narrow(square)))
    log2_error = where(error.mantissa > 0.0, logarithm(error), 0.0)
    entropy = scaled(error, entropy_per_error(narrow(error), log2_error))
    small = narrow(bias) < SMALL_BIAS
    return pick(small, gain, number(1.0) - entropy), pick(small, number(1.0) - gain, entropy)


@routine
def _worst_party(state: State, differing: Table, with_correlations: bool) -> tuple[Wide, Wide]:
    """The correlation and error rate of the party that is costliest to reconcile with the first."""
    correlation, error = number(1.0), number(0.0)
    for pair in range(len(differing)):
        differs = agrees = number(0.0)
        for pattern in range(state.pattern_count):
            differ, count = differing[pair, pattern], state.counts[pattern]
            if differ > 0:
                differs = differs + repeated(state.q[pattern], differ)
            if differ < count:
                agrees = agrees + repeated(state.q[pattern], count - differ)
        rarer = pick(below(differs, agrees), differs, agrees)
        own = magnitude(state.u[1 << pair] if with_correlations else agrees - differs)
        error = pick(below(error, rarer), rarer, error)
        correlation = pick(below(own, correlation), own, correlation)
    return correlation, error


@routine
def _phase_of(state: State) -> tuple[Wide, Wide]:
    """The bias and the phase error. A Z gate flips the negative bias an odd block can leave."""
    bias, error = total(state.d, state), total(state.x, state)
    error = pick(bias.mantissa < 0.0, number(1.0) - error, error)
    return reconciled(number(1.0), magnitude(bias), error)


@routine
def phase_after_p(bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    bias = scaled(bias, step_maps.bias_growth_in_p(narrow(bias)))
    error = scaled(error * error, step_maps.phase_error_per_square_in_p(narrow(error)))
    return reconciled(number(1.0), bias, error)


@routine
def bit_after_p(correlation: Wide, error: Wide) -> tuple[Wide, Wide]:
    error = scaled(error, step_maps.bit_error_growth_in_p(narrow(error)))
    return reconciled(number(1.0), correlation * correlation * correlation, error)


@routine
def rate_and_margin(
    bias: Wide, phase_error: Wide, correlation: Wide, bit_error: Wide, f: float
) -> tuple[Wide, Lanes, Lanes, Lanes]:
    """The rate, the margin, and log2 of the gain and of the cost."""
    gain, leak = _gain_and_entropy(bias, phase_error)
    shared, entropy = _gain_and_entropy(correlation, bit_error)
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
    state, known, last = state_in(work, grouping[0]), len(d) > 0, len(runs) - 1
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
        correlation, bit_error = _worst_party(state, grouping[1], with_correlations)
        for _ in range(runs[last, P_STEPS]):
            correlation, bit_error = bit_after_p(correlation, bit_error)

        rate, margin, log2_gain, log2_cost = rate_and_margin(
            bias, phase_error, correlation, bit_error, f
        )
        key = (narrow(rate), where(rate.mantissa > 0.0, 1.0, 0.0), margin)
        rounds = (survival, maximum(narrow(rate), 0.0) * survival)
        errors = (narrow(phase_error), narrow(bias), narrow(bit_error))
        results = key + rounds + errors + (log2_gain, log2_cost)
        for row in range(len(results)):
            store(out[row], start, results[row])
