"""The search for the sequence of B- and P-steps with the highest net rate.

Sequences form a binary tree, numbered like a heap: 1 is no steps, and node k has the children 2k
(one more B-step) and 2k + 1 (one more P-step). Walking it depth first works out each prefix once.
"""

from typing import Any, NamedTuple

from gridscan.kernels.model import patterns, step_maps, worst_case
from gridscan.kernels.model.conventions import NO_CORRELATION, Rates
from gridscan.kernels.model.entropy import entropy
from gridscan.kernels.model.key_rate import gain
from gridscan.kernels.model.patterns import Patterns
from gridscan.kernels.model.step_maps import KEPT_BY_B, KEPT_BY_P
from gridscan.simd.compiler import Kernel, ShortsOut, VectorOut, formula
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    negate,
    where,
)
from gridscan.simd.memory import four_rows, slots_of, store

NO_KEY = 0
UNSETTLED = -2  # doubles cannot tell which node wins


class Node(NamedTuple):
    """P-steps take gain and cost both to 1, so each rate is carried with its complement."""

    q: Patterns
    u: Patterns  # 1 - 2 * error between the two parties other than A, B or C
    bias: Lanes
    phase_error: Lanes
    survival: Lanes


SLOTS_PER_NODE = len(Node._fields) + 2 * (len(Patterns._fields) - 1)


@formula
def _after_b(node: Node, pattern_count: int) -> Node:
    sums = worst_case.partial_sums(node.q, pattern_count)
    level = worst_case.water_level(node.bias, sums, pattern_count)
    q, passing, share = step_maps.one_block(node.q, 2, pattern_count)
    errors = step_maps.worst_phase_errors_after_b(node.q, level, node.phase_error, pattern_count)
    return Node(
        q,
        step_maps.correlations_after_b(node.u, share, pattern_count),
        minimum(worst_case.water_held(level * level * share, q, pattern_count), 1.0),
        errors * share,
        node.survival * (KEPT_BY_B * passing),
    )


@formula
def _after_p(node: Node, pattern_count: int) -> Node:
    (a, b, c), error = node.u, node.phase_error
    return Node(
        step_maps.patterns_after_p(node.q, pattern_count),
        Patterns(a * a * a, b * b * b, c * c * c),
        node.bias * step_maps.bias_growth_in_p(node.bias),
        error * error * step_maps.phase_error_per_square_in_p(error),
        node.survival * KEPT_BY_P,
    )


class Best(NamedTuple):
    number: Lanes
    net_rate: Lanes
    doubted: Lanes  # the most that a node whose sign is in doubt could net


@formula
def _better(best: Best, number: int, node: Node, error: Lanes, f: float, rounding: float) -> Best:
    """`best`, with this node in its place wherever it has the higher net rate."""
    # With f = 1 the rate is also gain(correlation) - h(phase error); the smaller pair is used.
    correlation = minimum(node.u.b, node.u.c)
    swapped = correlation < node.bias
    bias, other = minimum(correlation, node.bias), where(swapped, node.phase_error, error)
    on_gain, on_entropy = where(swapped, f, 1.0), where(swapped, 1.0, f)
    excess = where(swapped, 1.0 - f, 0.0)
    # gain <= bias^2 and h(e) >= 4 e (1 - e), which settles most nodes without a logarithm.
    least_lost = fma(4.0 * on_entropy * other, other - 1.0, excess)
    ceiling = fma(on_gain * bias, bias * (1.0 + rounding), least_lost)
    could_win = node.survival * ceiling > best.net_rate
    if not any_lane(could_win):
        return best
    gained = on_gain * gain(bias)
    rate = (gained + excess) - on_entropy * entropy(minimum(other, 0.5))
    doubt, net_rate = could_win & (absolute(rate) < rounding * gained), node.survival * rate
    wins = could_win & negate(doubt) & (net_rate > best.net_rate)
    at_most = where(doubt, node.survival * fma(gained, rounding, rate), 0.0)
    return Best(
        where(wins, number, best.number),
        where(wins, net_rate, best.net_rate),
        maximum(at_most, best.doubted),
    )


@formula
def _walk(
    node: Node, waiting: Any, max_steps: int, pattern_count: int, f: float, rounding: float
) -> Best:
    """`waiting` holds, at each depth, the P-child whose B-sibling is being explored."""
    best = Best(broadcast(NO_KEY), broadcast(0.0), broadcast(0.0))
    number, depth = 1, 0
    while True:
        error = patterns.bit_error(node.q, pattern_count)
        best = _better(best, number, node, error, f, rounding)
        # No step keeps more than half the rounds, and no round yields more than one bit.
        could_win = KEPT_BY_B * node.survival > best.net_rate
        entangled = node.bias > patterns.separable_bias(node.q, pattern_count) * (1.0 - rounding)
        if depth < max_steps and any_lane(could_win & entangled):
            with_b, with_p = _after_b(node, pattern_count), _after_p(node, pattern_count)
            if depth + 1 < max_steps:
                waiting[depth] = with_p
                node, number, depth = with_b, 2 * number, depth + 1
                continue
            # Half of all nodes are leaves, which need neither a place in line nor P's patterns.
            best = _better(
                best, 2 * number, with_b, patterns.bit_error(with_b.q, pattern_count), f, rounding
            )
            error *= step_maps.bit_error_growth_in_p(error)
            best = _better(best, 2 * number + 1, with_p, error, f, rounding)
        while number & 1 and depth:
            number, depth = number // 2, depth - 1
        if not depth:
            return best
        node, number = waiting[depth - 1], number + 1


@formula
def _correlation(error: Lanes) -> Lanes:
    correlation = fma(error, -2.0, 1.0)
    return where(correlation > NO_CORRELATION, correlation, 0.0)


@Kernel
def best_sequences(
    rates: Rates,
    max_steps: int,
    pattern_count: int,
    f: float,
    rounding: float,
    winners: ShortsOut,
    net_rates: VectorOut,
    work: VectorOut,
) -> None:
    """Fill in the best node, or UNSETTLED, and its net rate. The points must all be physical."""
    for start in range(0, len(winners), WIDTH):
        phase, ab, ac, bc = four_rows(rates, start)
        q = patterns.from_rates(ab, ac, bc, pattern_count)
        a, b, c = patterns.times(q, pattern_count / 4)
        u = Patterns(_correlation(b + c), _correlation(a + c), _correlation(a + b))
        root = Node(q, u, fma(phase, -2.0, 1.0), phase, broadcast(1.0))
        best = _walk(root, slots_of(work, 0, root), max_steps, pattern_count, f, rounding)
        store(winners, start, where(best.doubted > best.net_rate, UNSETTLED, best.number))
        store(net_rates, start, best.net_rate)
