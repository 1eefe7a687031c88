"""Ruling out, by bounds that are proved, the sequences and blocks that cannot be a point's best.

No bound promises more than the key of one state that fits, so such a witness gives each candidate
a ceiling. The witness is the water-filled state. Where no B-step follows a P-step, the paper's rate
is that state's own, and so is also a floor under the best. Only what reaches the floor is marked.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridscan.evaluation.batch import Points
from gridscan.kernels.correction import Grouping, disclosed_bits
from gridscan.paper import b_step, cases, p_step, patterns
from gridscan.paper.b_step import KEPT_BY_B
from gridscan.paper.conventions import Rates
from gridscan.paper.key_rate import gain
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.paper.patterns import Patterns, agreement, copies
from gridscan.question.protocol import Protocol
from gridscan.simd.compiler import ByteTableOut, Kernel, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    where,
)
from gridscan.simd.logarithms import LN2
from gridscan.simd.memory import four_rows, load, scratch, slots_of, store

SHORTEST_BLOCK = 3  # a block of two is a B-step

_SLACK = 1e-6  # relative; twelve steps magnify a rounding error at most 3^12 times
_ROUNDING = 1e-15  # absolute, of a difference of error rates
_UNDERFLOW = 1e-300

Contenders = Iterator[tuple[int, np.ndarray]]

_MARKS_AT_ONCE = 1 << 20


class Terms(NamedTuple):
    pattern_count: int
    other_parties: int
    f: float
    entropy_bound: bool  # whether B-steps alone, and blocks, may gain more than the paper says


class Witness(NamedTuple):
    q: Patterns
    d0: Lanes  # the phase bias of the pattern in which all agree
    d: Patterns
    survival: Lanes


class Bounds(NamedTuple):
    """P-steps take gain and cost both to 1, so each is also bounded by way of its complement."""

    witness: Witness
    most_correlation: Patterns
    least_phase_error: Lanes


SLOTS_PER_NODE = 12


@formula
def _water_filled(rates: Rates, start: int, pattern_count: int) -> Witness:
    s1, s2, s3, s4 = four_rows(rates, start)
    q = patterns.from_rates(s2, s3, s4, pattern_count)
    sums = cases.partial_sums(q, pattern_count)
    level = cases.water_level(fma(s1, -2.0, 1.0), sums, pattern_count)
    d = Patterns(minimum(q.a, level), minimum(q.b, level), minimum(q.c, level))
    return Witness(q, level, d, broadcast(1.0))


@formula
def _bias(state: Witness, pattern_count: int) -> Lanes:
    return minimum(fma(state.d.a + (state.d.b + state.d.c), copies(pattern_count), state.d0), 1.0)


@routine
def _gain_of_pattern(chance: Lanes, bias: Lanes) -> Lanes:
    return where(chance > 0.0, chance * gain(minimum(bias / chance, 1.0)), 0.0)


@formula
def _could_have_key(state: Witness, by_pattern: bool, floor: Lanes, terms: Terms) -> Mask:
    """With no logarithm: gain <= bias^2, and a round's errors hold 2 (1 - q0) bits or more."""
    q, d, many = state.q, state.d, copies(terms.pattern_count)
    most_gain = _bias(state, terms.pattern_count)
    most_gain *= most_gain
    if by_pattern:
        top = state.d0 * state.d0 / agreement(q, terms.pattern_count)
        most_gain = fma(d.a + (d.b + d.c), many, top)
    least_cost = (q.a + (q.b + q.c)) * (2 * many * terms.f / terms.other_parties * (1 - _SLACK))
    ceiling = fma(most_gain, 1 + _SLACK, _UNDERFLOW) - least_cost
    return (ceiling > 0.0) & (state.survival * ceiling >= floor)


@routine
def _net_rate_bounds(
    state: Witness, by_pattern: bool, terms: Terms, grouping: Grouping, rows: Any
) -> tuple[Lanes, Lanes]:
    """Just below the paper's net rate for this state, and above any; negative with no key."""
    q, d, q0 = state.q, state.d, agreement(state.q, terms.pattern_count)
    rows[0], rows[1], rows[2], rows[3] = q0, q.b, q.c, q.a
    cost = terms.f * disclosed_bits(rows, grouping, broadcast(0.0))
    least_gain = most_gain = gain(_bias(state, terms.pattern_count))
    if by_pattern:
        errors = _gain_of_pattern(q.a, d.a) + _gain_of_pattern(q.b, d.b)
        errors += _gain_of_pattern(q.c, d.c)
        most_gain = fma(errors, copies(terms.pattern_count), _gain_of_pattern(q0, state.d0))
    low = fma(least_gain, 1 - _SLACK, -_UNDERFLOW) - cost * (1 + _SLACK)
    high = fma(most_gain, 1 + _SLACK, _UNDERFLOW) - cost * (1 - _SLACK)
    return state.survival * low - _UNDERFLOW, where(high > 0.0, state.survival * high, -1.0)


@formula
def _convolved(
    x0: Lanes, x: Patterns, y0: Lanes, y: Patterns, pattern_count: int
) -> tuple[Lanes, Patterns]:
    """Under XOR."""
    mixed = pattern_count / 2 - 1
    a = fma(fma(x.b, y.c, x.c * y.b), mixed, fma(x0, y.a, x.a * y0))
    b = fma(fma(x.a, y.c, x.c * y.a), mixed, fma(x0, y.b, x.b * y0))
    c = fma(fma(x.a, y.b, x.b * y.a), mixed, fma(x0, y.c, x.c * y0))
    alike = fma(x.a, y.a, fma(x.b, y.b, x.c * y.c))
    return fma(alike, copies(pattern_count), x0 * y0), Patterns(a, b, c)


@formula
def _after_p(node: Bounds, pattern_count: int) -> Bounds:
    """The majority of three phases has the bias (3 q * q - d * d) * d / 2."""
    (q, d0, d, survival), (a, b, c), error = node
    q0 = agreement(q, pattern_count)
    qq0, qq = _convolved(q0, q, q0, q, pattern_count)
    dd0, dd = _convolved(d0, d, d0, d, pattern_count)
    pair = Patterns(1.5 * qq.a - 0.5 * dd.a, 1.5 * qq.b - 0.5 * dd.b, 1.5 * qq.c - 0.5 * dd.c)
    d0, d = _convolved(1.5 * qq0 - 0.5 * dd0, pair, d0, d, pattern_count)
    return Bounds(
        Witness(p_step.patterns_after_p(q, pattern_count), d0, d, survival * KEPT_BY_P),
        Patterns(a * a * a, b * b * b, c * c * c),
        error * error * p_step.phase_error_per_square_in_p(error),
    )


@formula
def _after_b(node: Bounds, pattern_count: int) -> Bounds:
    """A pattern's phase errors x become 2 x (q - x), which is at least x times the least q."""
    (before, d0, (a, b, c), survival), correlation, error = node
    q, passing, share = b_step.one_block(before, 2, pattern_count)
    d = patterns.times(Patterns(a * a, b * b, c * c), share)
    return Bounds(
        Witness(q, d0 * d0 * share, d, survival * (KEPT_BY_B * passing)),
        b_step.correlations_after_b(correlation, share, pattern_count),
        error * minimum(before.a, minimum(before.b, before.c)) * share,
    )


@formula
def _keeps_a_correlation(node: Bounds, terms: Terms) -> Mask:
    """1 - cost is at most the bits' chi-square from uniform, and 1 - gain is twice the error."""
    a, b, c = node.most_correlation
    chi_square = fma(a, a, fma(b, b, c * c)) * copies(terms.pattern_count)
    spared = fma(chi_square, (1 + _SLACK) / (LN2 * terms.other_parties), _UNDERFLOW)
    return spared > node.least_phase_error * (2 - _SLACK)


@formula
def _is_a_run_of_b(number: int) -> bool:
    return (number > 1) & (number & (number - 1) == 0)


@formula
def _has_no_b_after_p(number: int) -> bool:
    without_last_p_steps = (number + 1) & number
    return without_last_p_steps & (without_last_p_steps - 1) == 0


@formula
def _root(rates: Rates, start: int, pattern_count: int) -> Bounds:
    state = _water_filled(rates, start, pattern_count)
    a, b, c = patterns.times(state.q, -pattern_count / 2)
    u = Patterns(1.0 + (b + c), 1.0 + (a + c), 1.0 + (a + b))
    most = Patterns(u.a + _ROUNDING, u.b + _ROUNDING, u.c + _ROUNDING)
    return Bounds(state, most, load(rates[0], start))


@Kernel
def screen_sequences(
    rates: Rates,
    floors: Vector,
    terms: Terms,
    grouping: Grouping,
    max_steps: int,
    marks: ByteTableOut,
    work: VectorOut,
) -> None:
    """Mark the row of each node that may win, numbered and walked as in `best_sequences`."""
    terms, grouping = Terms(*terms), Grouping(*grouping)
    rows = slots_of(work, SLOTS_PER_NODE * max_steps, broadcast(0.0))
    for start in range(0, len(floors), WIDTH):
        node, floor = _root(rates, start, terms.pattern_count), load(floors, start)
        waiting, number, depth = slots_of(work, 0, node), 1, 0
        while True:
            by_pattern = terms.entropy_bound & _is_a_run_of_b(number)
            marked = _could_have_key(node.witness, by_pattern, floor, terms)
            if not by_pattern:
                marked &= _keeps_a_correlation(node, terms)
            if any_lane(marked):
                low, high = _net_rate_bounds(node.witness, by_pattern, terms, grouping, rows)
                store(marks[number], start, where(marked & (high >= floor), 1.0, 0.0))
                if _has_no_b_after_p(number):
                    floor = maximum(low, floor)
            if depth < max_steps and any_lane(KEPT_BY_B * node.witness.survival >= floor):
                waiting[depth] = _after_p(node, terms.pattern_count)
                node, number, depth = _after_b(node, terms.pattern_count), 2 * number, depth + 1
                continue
            while number & 1 and depth:
                number, depth = number // 2, depth - 1
            if not depth:
                break
            node, number = waiting[depth - 1], number + 1


@formula
def _times_each(x: Patterns, y: Patterns) -> Patterns:
    return Patterns(x.a * y.a, x.b * y.b, x.c * y.c)


@Kernel
def screen_blocks(
    rates: Rates,
    floors: Vector,
    terms: Terms,
    grouping: Grouping,
    longest: int,
    marks: ByteTableOut,
    work: VectorOut,
) -> None:
    """Mark the row of each length of block that may win, in one loop of rising powers."""
    terms, grouping, count = Terms(*terms), Grouping(*grouping), terms[0]
    ceilings, rows = slots_of(work, 0, broadcast(0.0)), slots_of(work, longest + 1, broadcast(0.0))
    for start in range(0, len(floors), WIDTH):
        single, floor = _water_filled(rates, start, count), load(floors, start)
        q0 = agreement(single.q, count)
        # In units of q0 to the same power, which `top` holds.
        q_step, d_step = patterns.times(single.q, 1.0 / q0), patterns.times(single.d, 1.0 / q0)
        d0_step = single.d0 / q0
        top, q, d0, d, length = q0, q_step, d0_step, d_step, 1
        while length < longest:
            top, d0, length = top * q0, d0 * d0_step, length + 1
            q, d = _times_each(q, q_step), _times_each(d, d_step)
            total = fma(q.a + (q.b + q.c), copies(count), 1.0)
            share, survival = 1.0 / total, top * total * (1 / length)
            state = Witness(
                patterns.times(q, share), d0 * share, patterns.times(d, share), survival
            )
            ceilings[length] = broadcast(-1.0)
            if any_lane(_could_have_key(state, terms.entropy_bound, floor, terms)):
                low, high = _net_rate_bounds(state, terms.entropy_bound, terms, grouping, rows)
                ceilings[length] = high
                floor = maximum(low, floor) if length >= SHORTEST_BLOCK else floor
            if not any_lane(survival >= floor):
                break
        for tried in range(SHORTEST_BLOCK, length + 1):
            marked = ceilings[tried] >= floor
            if any_lane(marked):
                store(marks[tried], start, where(marked, 1.0, 0.0))


def contending_sequences(protocol: Protocol, points: Points, floors: np.ndarray) -> Contenders:
    """Each code in order, with the points at which it may be the best and reach the floor."""
    depth = protocol.max_steps
    sizes = {"rows": 2 << depth, "slots": SLOTS_PER_NODE * depth}
    return _contenders(screen_sequences, protocol, points, floors, depth, **sizes)


def contending_blocks(protocol: Protocol, points: Points, floors: np.ndarray) -> Contenders:
    """The same for each length of block."""
    longest = protocol.max_block or 0
    sizes = {"rows": longest + 1, "slots": longest + 1}
    return _contenders(screen_blocks, protocol, points, floors, longest, **sizes)


def _contenders(
    screen: Kernel,
    protocol: Protocol,
    points: Points,
    floors: np.ndarray,
    limit: int,
    *,
    rows: int,
    slots: int,
) -> Contenders:
    grouping = points.grouping(protocol.correction)
    terms = Terms(points.pattern_count, points.parties - 1, protocol.f, protocol.bound != "paper")
    work, width = scratch(slots + 4 + len(grouping.groups)), _MARKS_AT_ONCE // rows
    found = [np.empty((2, 0), np.intp)]
    for start in range(0, len(floors), width):
        part = slice(start, start + width)
        marks = np.zeros((rows, len(floors[part])), np.int8)
        rates = tuple(each[part] for each in points.rates)
        screen(rates, floors[part], terms, grouping, limit, marks, work)
        row, column = np.divmod(np.flatnonzero(marks.view(np.bool_)), marks.shape[1])
        found.append(np.array([row, column + start]))

    row, column = np.concatenate(found, axis=1)
    counts = np.bincount(row)
    in_order, stops = column[np.argsort(row.astype(np.int16), kind="stable")], counts.cumsum()
    for marked in np.flatnonzero(counts).tolist():
        yield marked, in_order[stops[marked] - counts[marked] : stops[marked]]
