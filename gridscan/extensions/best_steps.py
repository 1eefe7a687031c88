"""The best steps at each point, and the fewest B-steps that yield a key.

Sequences form a binary tree, numbered like a heap: 1 is no steps, and node k has the children 2k
(one more B-step) and 2k + 1 (one more P-step). Walking it depth first works out each prefix once.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, Points
from gridscan.evaluation.router import has_key, values_of
from gridscan.evaluation.s1_threshold import ACCURACY, limit_of_b_steps
from gridscan.extensions.ceiling import upper_bound
from gridscan.extensions.screening import contending_blocks, contending_sequences
from gridscan.kernels.tile import rounding_after
from gridscan.paper import b_step, cases, p_step, patterns
from gridscan.paper.b_step import KEPT_BY_B
from gridscan.paper.conventions import FAINT, NO_CORRELATION, Rates
from gridscan.paper.entropy import entropy
from gridscan.paper.key_rate import gain
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.paper.patterns import Patterns
from gridscan.question.protocol import LIMIT, SCREENING, TREE_OF_SEQUENCES, Protocol, can_take
from gridscan.question.question import Question
from gridscan.question.steps import MOST_B_STEPS, NO_KEY, RELAY, Steps, blocks, steps_with_code
from gridscan.question.variables import BEST_CANDIDATE, MIN_B_STEPS, SEARCH_VARIABLES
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
from gridscan.simd.memory import four_rows, scratch, slots_of, store

UNSETTLED = -2  # doubles cannot tell which node wins

_NO_STEPS = 1  # as a code, among all orders and among the candidates
_CLASSES_PER_UNIT = 128  # of the distance in s1 from the limit curve
_ZERO_WITH_NO_KEY = frozenset({"best_steps", "has_key", "key_length", "key_per_round"})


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
    sums = cases.partial_sums(node.q, pattern_count)
    level = cases.water_level(node.bias, sums, pattern_count)
    q, passing, share = b_step.one_block(node.q, 2, pattern_count)
    errors = b_step.worst_phase_errors_after_b(node.q, level, node.phase_error, pattern_count)
    return Node(
        q,
        b_step.correlations_after_b(node.u, share, pattern_count),
        minimum(cases.water_held(level * level * share, q, pattern_count), 1.0),
        errors * share,
        node.survival * (KEPT_BY_B * passing),
    )


@formula
def _after_p(node: Node, pattern_count: int) -> Node:
    (a, b, c), error = node.u, node.phase_error
    return Node(
        p_step.patterns_after_p(node.q, pattern_count),
        Patterns(a * a * a, b * b * b, c * c * c),
        node.bias * p_step.bias_growth_in_p(node.bias),
        error * error * p_step.phase_error_per_square_in_p(error),
        node.survival * KEPT_BY_P,
    )


class Leader(NamedTuple):
    number: Lanes
    net_rate: Lanes
    doubted: Lanes  # the most that a node whose sign is in doubt could net


@formula
def _better(
    best: Leader, number: int, node: Node, error: Lanes, f: float, rounding: float
) -> Leader:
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
    return Leader(
        where(wins, number, best.number),
        where(wins, net_rate, best.net_rate),
        maximum(at_most, best.doubted),
    )


@formula
def _walk(
    node: Node, waiting: Any, max_steps: int, pattern_count: int, f: float, rounding: float
) -> Leader:
    """`waiting` holds, at each depth, the P-child whose B-sibling is being explored."""
    best = Leader(broadcast(NO_KEY), broadcast(0.0), broadcast(0.0))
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
            error *= p_step.bit_error_growth_in_p(error)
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


class Best(NamedTuple):
    """So far, at each point. A key may have the net rate 0, if that is too small for a double."""

    method: np.ndarray
    net_rate: np.ndarray

    def offer(self, points: np.ndarray, code: int, net_rate: np.ndarray, keyed: np.ndarray) -> None:
        first_key = keyed & (self.method[points] == NO_KEY)
        wins = first_key | (net_rate > self.net_rate[points])
        self.method[points[wins]], self.net_rate[points[wins]] = code, net_rate[wins]

    def try_in_turn(
        self, protocol: Protocol, family: dict[int, Steps], batch: Batch, points: np.ndarray
    ) -> None:
        """Each sequence of the `family` keeps fewer rounds than the one before it."""
        names = ["net_rate", "has_key", "survival"]
        for code, steps in family.items():
            if not len(points):
                break
            found = values_of(replace(protocol, steps=steps), batch.take(points), names)
            self.offer(points, code, found["net_rate"], found["has_key"])
            no_key_yet = (self.method[points] == NO_KEY) & (found["survival"] >= 0)
            points = points[no_key_yet | (found["survival"] > self.net_rate[points])]


def search(question: Question, batch: Batch, names: Collection[str]) -> Arrays:
    """The variables of the search that are among `names`, at scattered points.

    With `best` as the steps, `used_steps` says which to show at each point, even with no key.
    """
    results: Arrays = {}
    protocol = question.protocol_of_search
    physical = batch.physical
    beyond_limit = distance_beyond_the_limit(protocol, batch)
    may_have_key = physical & (beyond_limit < ACCURACY)
    if question.sequences.picks_a_candidate:
        results |= _pick_the_most_key(question, batch, names)
    elif question.sequences.best or not SEARCH_VARIABLES.keys().isdisjoint(names):
        codes, net_rates = _search_all_orders(question, batch, physical, beyond_limit)
        # Where every net rate is too small for a double, there may be a key all the same.
        faint = may_have_key & (codes == NO_KEY)
        fewest = _fewest_b_steps(protocol, batch, faint, question.max_steps)
        codes[fewest >= 0] = 1 << fewest[fewest >= 0].astype(np.int16)
        if question.max_block:
            _try_blocks(protocol, batch, np.flatnonzero(may_have_key), Best(codes, net_rates))
        results["best_steps"], results["best_net_rate"] = codes, net_rates
        results["used_steps"] = np.maximum(codes, _NO_STEPS)
        if "best_exact" in names:
            results["best_exact"] = _winners_are_exact(protocol, batch, codes)
    if "min_b_steps" in names:
        results["min_b_steps"] = _fewest_b_steps(protocol, batch, may_have_key, MOST_B_STEPS)
        results["min_b_steps"][~physical] = MIN_B_STEPS.unphysical
    return results


def _try_blocks(protocol: Protocol, batch: Batch, points: np.ndarray, best: Best) -> None:
    family = blocks(protocol.max_block)
    if not (rates := batch.four_rates) or not can_take(SCREENING, protocol):
        return best.try_in_turn(protocol, family, batch, points)
    codes = {steps.block: code for code, steps in family.items()}
    for length, some in contending_blocks(protocol, rates.take(points), best.net_rate[points]):
        block = replace(protocol, steps=Steps(block=length))
        found = values_of(block, batch.take(points[some]), ["net_rate", "has_key"])
        best.offer(points[some], codes[length], found["net_rate"], found["has_key"])


def best_candidate(
    candidates: Sequence[Protocol], evaluate: Callable[[Protocol], Arrays], *, by: str
) -> Arrays:
    """At each point, what `evaluate` gives for the first candidate with the most of `by`.

    `best_steps` counts the candidates from 1, and is 0 where none has a key.
    """
    best = evaluate(candidates[0])
    best["best_steps"] = best["has_key"].astype(np.int8)
    for code, candidate in enumerate(candidates[1:], 2):
        found = evaluate(candidate) | {"best_steps": np.array(code, np.int8)}
        wins = (found[by] > best[by]) | (found["has_key"] & ~best["has_key"])
        best = {name: np.where(wins, found[name], values) for name, values in best.items()}
    return best


def _pick_the_most_key(question: Question, batch: Batch, names: Collection[str]) -> Arrays:
    """Where no candidate gives a finite key, the one that needs the fewest rounds is shown."""
    measure = "key_length" if question.counts_rounds else "net_rate"

    def keys(protocol: Protocol) -> Arrays:
        return values_of(protocol, batch, [measure, "has_key"])

    codes = best_candidate(question.protocols, keys, by=measure)["best_steps"]
    used = np.maximum(codes, _NO_STEPS)
    if question.counts_rounds and not _ZERO_WITH_NO_KEY.issuperset(names):
        keyless = np.flatnonzero(codes == NO_KEY)
        rest = batch.take(keyless)
        needed = [
            values_of(protocol.take(keyless), rest, ["min_rounds"])["min_rounds"]
            for protocol in question.protocols
        ]
        used[keyless] = 1 + np.fmin(needed, np.inf).argmin(axis=0)
    codes[~batch.physical] = BEST_CANDIDATE.unphysical
    return {"best_steps": codes, "used_steps": used}


def distance_beyond_the_limit(protocol: Protocol, batch: Batch) -> np.ndarray:
    """How far s1 is above the threshold of many B-steps, or 0 where no formula gives that."""
    if not (rates := batch.four_rates) or not can_take(LIMIT, protocol):
        return np.zeros(len(batch.s1))
    return batch.s1 - limit_of_b_steps(protocol, rates)


def _search_all_orders(
    question: Question, batch: Batch, physical: np.ndarray, beyond_limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The code of the sequence with the highest net rate, and that rate."""
    codes = np.where(physical, UNSETTLED, SEARCH_VARIABLES["best_steps"].unphysical)
    codes, net_rates = codes.astype(np.int16), np.full(len(codes), np.nan)
    protocol = question.protocol_of_search
    if rates := batch.four_rates:
        # Points that share a vector share a path through the tree, so like goes with like.
        order = np.flatnonzero(physical)
        classes = (beyond_limit[order] * _CLASSES_PER_UNIT).astype(np.int8)
        order = order[np.argsort(classes, kind="stable")]
        if can_take(TREE_OF_SEQUENCES, protocol):
            codes[order], net_rates[order] = _walk_in_doubles(question, rates.take(order))
        elif can_take(SCREENING, protocol):
            codes[order], net_rates[order] = NO_KEY, 0
            order = order[upper_bound(batch)[order] > 0]
            codes[order], net_rates[order] = _try_contenders(protocol, rates.take(order))
    if len(unsettled := np.flatnonzero(codes == UNSETTLED)):
        rest = batch.take(unsettled)
        codes[unsettled], net_rates[unsettled] = _walk_one_by_one(question, rest)
    return codes, net_rates


def _walk_in_doubles(question: Question, points: Points) -> tuple[np.ndarray, np.ndarray]:
    depth, f, pattern_count = question.max_steps, question.f, points.pattern_count
    codes, net_rates = np.empty(len(points.s1), np.int16), np.empty(len(points.s1))
    rounding, work = rounding_after(2**depth, pattern_count), scratch(SLOTS_PER_NODE * depth)
    best_sequences(points.rates, depth, pattern_count, f, rounding, codes, net_rates, work)

    faint = np.flatnonzero((codes > 0) & (net_rates < FAINT))  # the cost may have underflowed
    for code in np.unique(codes[faint]).tolist():
        winners = faint[codes[faint] == code]
        protocol = replace(question.protocol_of_search, steps=Steps.from_code(code))
        confirmed = has_key(protocol, points.take(winners))
        codes[winners[~confirmed]] = UNSETTLED
    return codes, net_rates


def _try_contenders(protocol: Protocol, points: Points) -> Best:
    best = Best(np.full(len(points.s1), NO_KEY, np.int16), np.zeros(len(points.s1)))
    for code, some in contending_sequences(protocol, points, np.zeros(len(points.s1))):
        sequence = replace(protocol, steps=Steps.from_code(code))
        net_rate = values_of(sequence, points.take(some), ["net_rate"])["net_rate"]
        best.offer(some, code, net_rate, net_rate > 0)
    return best


def _walk_one_by_one(question: Question, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Through the tree of sequences, as far as a longer one could still win."""
    codes, net_rates = np.full(len(batch.s1), NO_KEY, np.int16), np.zeros(len(batch.s1))
    sample = batch.witness()  # which can rule a sequence out, but never accept it
    pending = [(_NO_STEPS, np.arange(len(codes)))]
    while pending:
        code, points = pending.pop(0)
        protocol = replace(question.protocol_of_search, steps=Steps.from_code(code))
        found = values_of(protocol, sample.take(points), ["net_rate", "survival"])
        better = found["net_rate"] > net_rates[points]
        if sample is not batch and better.any():
            worst = values_of(protocol, batch.take(points[better]), ["net_rate"])
            found["net_rate"][better] = worst["net_rate"]
            better = found["net_rate"] > net_rates[points]
        codes[points[better]], net_rates[points[better]] = code, found["net_rate"][better]

        # No step keeps more than half the rounds, and no round yields more than one bit.
        points = points[found["survival"] / 2 > net_rates[points]]
        if len(points) and len(protocol.steps.letters) < question.max_steps:
            pending += [(2 * code, points), (2 * code + 1, points)]
    return codes, net_rates


def _fewest_b_steps(protocol: Protocol, batch: Batch, among: np.ndarray, most: int) -> np.ndarray:
    fewest = np.full(len(among), MIN_B_STEPS.no_key, np.int8)
    points = np.flatnonzero(among)
    for count in range(most + 1):
        if not len(points):
            break
        keyed = has_key(replace(protocol, steps=Steps("B" * count)), batch.take(points))
        fewest[points[keyed]], points = count, points[~keyed]
    return fewest


def _winners_are_exact(protocol: Protocol, batch: Batch, codes: np.ndarray) -> np.ndarray:
    is_a_block = codes > RELAY
    exact = (codes > 0) & (batch.known | (_has_no_b_after_p(codes) & ~is_a_block))
    may_be_exact_here = (codes > 0) & ~exact & (is_a_block | (protocol.bound == "best"))
    for code in np.unique(codes[may_be_exact_here]).tolist():
        points = np.flatnonzero(codes == code)
        winner = replace(protocol, steps=steps_with_code(code))
        exact[points] = values_of(winner, batch.take(points), ["exact_here"])["exact_here"]
    return exact


def _has_no_b_after_p(codes: np.ndarray) -> np.ndarray:
    """After its leading 1, a code has a binary 0 for each B-step and a 1 for each P-step.

    Once the last P-steps are cleared, only the leading 1 may be left, or nothing at all.
    """
    without_last_p_steps = (codes + 1) & codes
    return without_last_p_steps & (without_last_p_steps - 1) == 0
