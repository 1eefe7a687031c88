"""The wide kernel: any number of parties, two or three bases, and no underflow or cancellation.

P-steps take a cost so close to 1 that only its shortfall can be compared with the gain's.

It is much slower than those in doubles, so it gets points mainly when they have doubts.
"""

import math
from typing import Any

from gridscan.kernels.correction import (
    LOG2_RARE,
    Grouping,
    is_cheaper,
    joint_entropy,
    reference_count,
)
from gridscan.kernels.wide_steps import (
    State,
    apply_block,
    apply_p,
    normalise,
    reconciled,
    refresh_correlations,
    repeated,
    state_in,
    state_slots,
    total,
    water_fill,
)
from gridscan.paper import p_step
from gridscan.paper.conventions import BLOCK, NO_CORRELATION, P_STEPS, POWER, Runs
from gridscan.paper.entropy import entropy_per_error, gain_per_square
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.simd.coefficients import SMALL_BIAS
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, routine
from gridscan.simd.lanes import WIDTH, Lanes, absolute, broadcast, fma, maximum, where
from gridscan.simd.logarithms import LN2
from gridscan.simd.memory import load, slots_of, store
from gridscan.simd.wide import (
    Wide,
    below,
    larger,
    logarithm,
    magnitude,
    narrow,
    number,
    pick,
    scaled,
    shifted,
    smaller,
    widen,
)

_SMALL_SHORTFALL = 1e-3  # above this, a cost in doubles leaves it enough digits

ROWS = (
    "rate", "has_key", "margin", "survival", "net_rate", "phase_error", "phase_bias", "bit_error",
    "log2_gain", "log2_cost",
)  # fmt: skip
_SMALLEST = math.ulp(0.0)


@routine
def gain_and_entropy(bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    """1 - h and h of one error rate, each with all its digits."""
    square = bias * bias
    gain = scaled(square, gain_per_square(narrow(square)))
    log2_error = where(error.mantissa > 0.0, logarithm(error), 0.0)
    entropy = scaled(error, entropy_per_error(narrow(error), log2_error))
    small = narrow(bias) < SMALL_BIAS
    return pick(small, gain, number(1.0) - entropy), pick(small, number(1.0) - gain, entropy)


@routine
def worst_party(
    state: State, grouping: Grouping, reference: int, with_correlations: bool
) -> tuple[Wide, Wide]:
    """The correlation and error rate of the party that is costliest to reconcile with another."""
    correlation, error = number(1.0), number(0.0)
    for pair in range(reference * grouping.pairs_of_one, (reference + 1) * grouping.pairs_of_one):
        differs = agrees = number(0.0)
        for pattern in range(state.pattern_count):
            differ, count = grouping.differing[pair, pattern], state.counts[pattern]
            if differ > 0:
                differs = differs + repeated(state.q[pattern], differ)
            if differ < count:
                agrees = agrees + repeated(state.q[pattern], count - differ)
        own = state.u[int(grouping.masks[pair])] if with_correlations else agrees - differs
        error = larger(error, smaller(differs, agrees))
        correlation = smaller(magnitude(own), correlation)
    return correlation, error


@routine
def _joint_entropy(state: State, grouping: Grouping, doubles: Any) -> Wide:
    rest = number(0.0)
    for pattern in range(state.pattern_count):
        q = state.q[pattern]
        rest = pick(narrow(q) > 0.75, rest, rest + q)
    magnified = where(rest.mantissa > 0.0, maximum(LOG2_RARE - rest.exponent, 0.0), 0.0)
    for pattern in range(state.pattern_count):
        q = state.q[pattern]
        doubles[pattern] = where(narrow(q) > 0.75, narrow(q), narrow(shifted(q, magnified)))
    return shifted(widen(joint_entropy(doubles, grouping, magnified)), 0.0 - magnified)


@routine
def _weighted_gain(difference: Wide, weight: Wide) -> Wide:
    one, weight = number(1.0), larger(weight, number(0.0))
    bias = pick(below(magnitude(difference), weight), magnitude(difference) / weight, one)
    return weight * gain_and_entropy(bias, shifted(one - bias, -1))[0]


@routine
def _joint_shortfall_of_three(u: Any) -> Wide:
    """From the correlations: the lesser of 1 - (H - min h(s)) and 1 - H / 2."""
    one, x, y, z = number(1.0), magnitude(u[1]), magnitude(u[2]), magnitude(u[3])
    most, middle = larger(larger(x, y), z), larger(smaller(x, y), smaller(larger(x, y), z))
    least = smaller(smaller(x, y), z)
    least = pick((u[1] * u[2] * u[3]).mantissa < 0.0, number(0.0) - least, least)
    if_they_agree = _weighted_gain(middle + least, one + most)
    given_the_best_pair = shifted(if_they_agree + _weighted_gain(middle - least, one - most), -1)
    of_the_best_pair = _weighted_gain(most, one)
    return smaller(given_the_best_pair, shifted(given_the_best_pair + of_the_best_pair, -1))


@routine
def cheapest_correction(
    state: State, grouping: Grouping, with_correlations: bool, doubles: Any
) -> tuple[Wide, Wide]:
    """The shortfall and the bits. `doubles` needs an entry for each of the groups.

    For four or more parties, a joint cost that doubles cannot tell from 1 saves nothing.
    """
    correlation, error = number(0.0), number(0.5)
    for reference in range(reference_count(grouping)):
        own, own_error = worst_party(state, grouping, reference, with_correlations)
        correlation, error = larger(own, correlation), smaller(own_error, error)
    shortfall, bits = gain_and_entropy(correlation, error)
    if not len(grouping.groups):
        return shortfall, bits

    bits = smaller(_joint_entropy(state, grouping, doubles), bits)
    joint = number(1.0 - 2.0**-90) - bits
    if with_correlations and state.pattern_count == 4:
        joint = pick(narrow(joint) < _SMALL_SHORTFALL, _joint_shortfall_of_three(state.u), joint)
    return larger(joint, shortfall), bits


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
