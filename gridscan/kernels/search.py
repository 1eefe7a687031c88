"""The search for the sequence of B- and P-steps with the highest net rate.

Sequences form a binary tree, numbered like a heap: 1 is no steps, and node k has the children 2k
(one more B-step) and 2k + 1 (one more P-step). Walking it depth first works out each prefix once.
"""

from typing import Any, NamedTuple

from gridscan.kernels import model
from gridscan.kernels.compiler import Kernel, ShortsOut, Vector, VectorOut, formula
from gridscan.kernels.entropy import entropy, gain
from gridscan.kernels.lanes import WIDTH, Lanes, any_lane, broadcast, fma, minimum, where
from gridscan.kernels.memory import load, slots_of, store

NO_KEY = 0
SLOTS_PER_NODE = 5


class Node(NamedTuple):
    q: model.Patterns
    bias: Lanes
    survival: Lanes


@formula
def _after_b(node: Node) -> Node:
    smallest, two_smallest, all_three = model.partial_sums(node.q)
    level = model.water_level(node.bias, smallest, two_smallest, all_three)
    q, passing, share = model.one_b_step(node.q)
    bias = minimum(model.water_held(level * level * share, q.a, q.b, q.c), 1.0)
    return Node(q, bias, node.survival * (model.KEPT_BY_B * passing))


@formula
def _after_p(node: Node) -> Node:
    bias = node.bias * model.bias_growth_in_p(node.bias)
    return Node(model.patterns_after_p(node.q), bias, node.survival * model.KEPT_BY_P)


class Best(NamedTuple):
    number: Lanes
    net_rate: Lanes


@formula
def _better(best: Best, number: int, node: Node, error: Lanes, f: float, rounding: float) -> Best:
    """`best`, with this node in its place wherever it has the higher net rate."""
    # gain <= bias^2 and h(e) >= 4 e (1 - e), which settles most nodes without a logarithm.
    ceiling = node.survival * fma(node.bias, node.bias, 4.0 * f * error * (error - 1.0))
    hopeful = ceiling > best.net_rate
    if not any_lane(hopeful):
        return best
    gained = gain(node.bias)
    rate = gained - f * entropy(error)
    wins = hopeful & (rate > rounding * gained) & (node.survival * rate > best.net_rate)
    return Best(where(wins, number, best.number), where(wins, node.survival * rate, best.net_rate))


@formula
def _walk(node: Node, waiting: Any, max_steps: int, f: float) -> Best:
    """`waiting` holds, at each depth, the P-child whose B-sibling is being explored."""
    best, rounding = Best(broadcast(NO_KEY), broadcast(0.0)), model.ROUNDING * 2.0**max_steps
    number, depth = 1, 0
    while True:
        error = model.bit_error(node.q)
        best = _better(best, number, node, error, f, rounding)
        # No step keeps more than half the rounds, and no round yields more than one bit.
        if depth < max_steps and any_lane(model.KEPT_BY_B * node.survival > best.net_rate):
            with_b, with_p = _after_b(node), _after_p(node)
            if depth + 1 < max_steps:
                waiting[depth] = with_p
                node, number, depth = with_b, 2 * number, depth + 1
                continue
            # Half of all nodes are leaves, which need neither a place in line nor P's patterns.
            best = _better(best, 2 * number, with_b, model.bit_error(with_b.q), f, rounding)
            error *= model.bit_error_growth_in_p(error)
            best = _better(best, 2 * number + 1, with_p, error, f, rounding)
        while number & 1 and depth:
            number, depth = number // 2, depth - 1
        if not depth:
            return best
        node, number = waiting[depth - 1], number + 1


@Kernel
def best_sequences(
    s1: Vector,
    s2: Vector,
    s3: Vector,
    s4: Vector,
    max_steps: int,
    f: float,
    ulp: float,
    winners: ShortsOut,
    net_rates: VectorOut,
    work: VectorOut,
) -> None:
    """Fill in the best node and its net rate. The points must all be physical."""
    zero = broadcast(0.0)
    waiting = slots_of(work, 0, Node(model.Patterns(zero, zero, zero), zero, zero))
    for start in range(0, len(s1), WIDTH):
        ab, ac, bc = load(s2, start), load(s3, start), load(s4, start)
        q = model.patterns(ab, ac, bc, ulp)
        node = Node(q, fma(load(s1, start), -2.0, 1.0), broadcast(1.0))
        best = _walk(node, waiting, max_steps, f)
        store(winners, start, best.number)
        store(net_rates, start, best.net_rate)
