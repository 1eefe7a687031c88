"""The search for the sequence of B- and P-steps with the highest net rate.

Sequences form a binary tree, numbered like a heap: 1 is no steps, and node k has the children 2k
(one more B-step) and 2k + 1 (one more P-step). Walking it depth first works out each prefix once.
"""

import math
from typing import NamedTuple

from gridscan.kernels import model
from gridscan.kernels.compiler import Kernel, ShortsOut, Vector, VectorOut, formula
from gridscan.kernels.entropy import entropy, gain
from gridscan.kernels.lanes import WIDTH, Lanes, any_lane, broadcast, fma, negate, where
from gridscan.kernels.memory import load, slots_of, store

NO_KEY = 0
UNPHYSICAL = -1
SLOTS_PER_NODE = 5


class Node(NamedTuple):
    q: model.Patterns
    bias: Lanes
    survival: Lanes


@formula
def _after_b(node: Node) -> Node:
    step = model.b_run(node.q, 1)
    bias = model.bias_after_b(model.relative_level(node.bias, step), step, 1)
    return Node(model.patterns_after_b(step), bias, node.survival * model.kept_by_b(step))


@formula
def _after_p(node: Node) -> Node:
    bias = node.bias * model.bias_growth_in_p(node.bias)
    return Node(model.patterns_after_p(node.q), bias, node.survival * model.KEPT_BY_P)


@formula
def _net_rate(node: Node, best: Lanes, f: float, rounding: float) -> Lanes:
    """The node's net rate where it might beat `best`, and something no higher elsewhere."""
    error = model.bit_error(node.q)
    # gain <= bias^2 and h(e) >= 4 e (1 - e), which settles most nodes without a logarithm.
    ceiling = node.survival * fma(node.bias, node.bias, 4.0 * f * error * (error - 1.0))
    if not any_lane(ceiling > best):
        return best
    gained = gain(node.bias)
    rate = gained - f * entropy(error)
    return where((ceiling > best) & (rate > rounding * gained), node.survival * rate, 0.0)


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
) -> bool:
    """Fill in the best node and its net rate, and return whether any rate was out of range."""
    zero = broadcast(0.0)
    path = slots_of(work, 0, Node(model.Patterns(zero, zero, zero), zero, zero))
    rounding = model.ROUNDING * 2.0**max_steps
    any_outside = False
    for start in range(0, len(s1), WIDTH):
        phase, ab, ac, bc = load(s1, start), load(s2, start), load(s3, start), load(s4, start)
        valid = model.in_range(phase, ab, ac, bc)
        any_outside |= any_lane(negate(valid))
        q, physical = model.patterns(ab, ac, bc, valid, ulp)
        node = Node(q, fma(phase, -2.0, 1.0), where(physical, 1.0, 0.0))
        best, winner = zero, broadcast(NO_KEY)
        number, depth = 1, 0
        while True:
            net_rate = _net_rate(node, best, f, rounding)
            winner = where(net_rate > best, number, winner)
            best = where(net_rate > best, net_rate, best)
            # No step keeps more than half the rounds, and no round yields more than one bit.
            if depth < max_steps and any_lane(0.5 * node.survival > best):
                path[depth] = node
                node, number, depth = _after_b(node), 2 * number, depth + 1
                continue
            while number & 1 and depth:
                number, depth = number // 2, depth - 1
            if not depth:
                break
            node, number = _after_p(path[depth - 1]), number + 1
        store(winners, start, where(physical, winner, UNPHYSICAL))
        store(net_rates, start, where(physical, best, math.nan))
    return any_outside
