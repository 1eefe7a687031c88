"""The net rate when the pairs that a B-step discards are reused. See docs/theory/reuse.md.

A pattern with the chance q has the bias q r. The eavesdropper's best ratios r are found by
iteration, and a certificate then bounds the gain of every state, however poor the iterate is.
Slopes are in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from gridscan.evaluation.batch import States
from gridscan.kernels.any_parties import convolve, rescale, total
from gridscan.kernels.correction import (
    Grouping,
    disclosed_bits,
    grouping_of,
    row_of_each_pattern,
    rows_by_weight,
)
from gridscan.paper.key_rate import gain
from gridscan.question.protocol import REUSE, Protocol, must_take
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    absolute,
    any_lane,
    broadcast,
    clip,
    fma,
    maximum,
    minimum,
    sqrt,
    where,
)
from gridscan.simd.logarithms import LN2, exp2, log2
from gridscan.simd.memory import load, scratch, slots_of, store

MOST_ROUNDS = 100  # stopping early only lowers the gain
_SOLVED = 1e-12  # a sum of squared errors, which is about what the certificate then takes off
_LEAST_PHASE_ERROR = 1e-13  # keeps every slope finite
_HIGHEST_RATIO = 1 - 1e-14
_LAST_DIGIT = 2.0**-53  # of a double just below 1

_MANY_PATTERNS = 32
_ALIKE = 1e-14  # chances this close move the rate by less than the kernel's allowance for rounding


class Iterate(NamedTuple):
    """Arrays of `Lanes`, with an entry for each row of patterns."""

    q: Any
    r: Any
    pull: Any  # what the pairs with other patterns take off this one's slope
    spare: Any  # working memory, which each function uses in its own way


ARRAYS_OF_AN_ITERATE = len(Iterate._fields)


@formula
def _artanh_of_product(x: Lanes, y: Lanes) -> Lanes:
    """With 1 - x y written so that it keeps its digits."""
    return (LN2 / 2) * log2(fma(x, y, 1.0) / fma(x, 1.0 - y, 1.0 - x))


@routine
def _gain_at(q: Any, r: Any, counts: Vector) -> Lanes:
    result = broadcast(0.0)
    for a in range(len(counts) - 1, -1, -1):
        lost = broadcast(0.0)
        if counts[a] > 1:
            lost = q[a] * ((counts[a] - 1) / 2) * gain(r[a] * r[a])
        for c in range(len(counts) - 1, a, -1):
            lost = fma(q[c] * counts[c], gain(r[a] * r[c]), lost)
        result = fma(q[a] * counts[a], gain(r[a]) - lost, result)
    return result


@formula
def _update_pulls(iterate: Iterate, counts: Vector) -> Lanes:
    """Returns the sum of their squared changes."""
    q, r, pull, last_pull = iterate
    change = broadcast(0.0)
    for a in range(len(counts)):
        last_pull[a], pull[a] = pull[a], broadcast(0.0)
    for a in range(len(counts)):
        own = pull[a]
        if counts[a] > 1:
            own = fma(q[a] * r[a] * (counts[a] - 1), _artanh_of_product(r[a], r[a]), own)
        for c in range(a + 1, len(counts)):
            coupling = _artanh_of_product(r[a], r[c])
            own = fma(q[c] * r[c] * counts[c], coupling, own)
            pull[c] = fma(q[a] * r[a] * counts[a], coupling, pull[c])
        pull[a], moved = own, where(q[a] > 0.0, own - last_pull[a], 0.0)
        change = fma(moved * moved, counts[a], change)
    return change


@formula
def _update_ratios(iterate: Iterate, counts: Vector, s1: Lanes, odds: Lanes, moving: Mask) -> Lanes:
    """Put r = tanh(multiplier + pull), and return the new `odds`, which are exp(2 multiplier).

    They take one step of Newton's method toward the phase error rate s1. One over that rate is
    nearly linear in them.
    """
    q, r, pull, decay = iterate
    errors = fall = broadcast(0.0)
    for a in range(len(counts)):
        decay[a] = exp2(pull[a] * (-2 / LN2))
        per_whole = 1.0 / (odds + decay[a])
        own = q[a] * counts[a] * decay[a] * per_whole
        errors, fall = errors + own, fma(own, per_whole, fall)
    odds = where(moving, maximum(fma(errors / fall, errors / s1 - 1.0, odds), 1.0), odds)
    for a in range(len(counts)):
        # Near 1, the certificate charges far more for a ratio that has rounded up than down.
        ratio = (1.0 - 2.0 * decay[a] / (odds + decay[a])) - _LAST_DIGIT
        r[a] = where(moving, clip(ratio, 0.0, _HIGHEST_RATIO), r[a])
    return odds


@routine
def _certified_gain(iterate: Iterate, counts: Vector, bias: Lanes, multiplier: Lanes) -> Lanes:
    """No state with this `bias` has less, whatever the ratios from 0 to 1 and the multiplier."""
    q, r, pull, _ = iterate
    highest = held = broadcast(0.0)
    for a in range(len(counts) - 1, -1, -1):
        highest = maximum(where(q[a] > 0.0, r[a], 0.0), highest)
        held = fma(q[a] * counts[a], r[a], held)
    at_highest, lacking = _artanh_of_product(highest, highest), bias - held

    spread = linear_loss = squared_loss = broadcast(0.0)  # T, L and V of Theorem 5
    for a in range(len(counts)):
        many, own = where(q[a] > 0.0, counts[a], 0.0), _artanh_of_product(r[a], r[a])
        distance = own + at_highest - 2.0 * _artanh_of_product(r[a], highest)
        spread = fma(many, distance / (1.0 + own), spread)
        # Each pattern counts toward L or toward V, whichever costs less.
        slope_error = _artanh_of_product(r[a], broadcast(1.0)) - pull[a] - multiplier
        linear = q[a] * maximum(slope_error * (1.0 + r[a]), slope_error * (r[a] - 1.0))
        squared = slope_error * slope_error / (1.0 + own)
        linear_loss = fma(many, where(linear < squared, linear, 0.0), linear_loss)
        squared_loss = fma(many, where(linear < squared, 0.0, squared), squared_loss)

    spread = maximum(spread, 0.0) + 1e-9  # more than its rounding
    e = absolute(lacking) * sqrt(maximum(at_highest, 0.0))
    roots = fma(sqrt(spread), e, sqrt(squared_loss))  # sqrt(V) + e sqrt(T)
    quadratic_loss = fma(e, e, roots * roots / (1.0 - spread)) * 0.5
    change = (multiplier * lacking - linear_loss - quadratic_loss) * (1 / LN2)
    return where(spread < 1.0, _gain_at(q, r, counts) + change, 0.0)


@routine
def _least_gain(
    iterate: Iterate, counts: Vector, s1: Lanes, cost: Lanes, most_rounds: int
) -> Lanes:
    """A certified bound on the gain of the eavesdropper's best state.

    It is 0 where there is no key even if all her ratios are equal, which saves the iteration.
    """
    q, r, pull, _ = iterate
    s1 = clip(s1, _LEAST_PHASE_ERROR, 0.5)
    bias, agreeing = fma(s1, -2.0, 1.0), broadcast(0.0)
    for a in range(len(counts)):
        agreeing = fma(q[a] * q[a], counts[a], agreeing)
    may_have_key = fma(fma(agreeing, 0.5, -0.5), gain(bias * bias), gain(bias)) > cost
    if not any_lane(may_have_key):
        return broadcast(0.0)

    first_pull = bias * _artanh_of_product(bias, bias)
    for a in range(len(counts)):
        r[a], pull[a] = bias, (1.0 - q[a]) * first_pull
    odds = maximum((1.0 - s1) / s1 * exp2((agreeing - 1.0) * first_pull * (2 / LN2)), 1.0)
    moving = may_have_key
    for _ in range(most_rounds):
        before = odds
        odds = _update_ratios(iterate, counts, s1, odds, moving)
        step = odds / before - 1.0
        moving &= fma(step, step, _update_pulls(iterate, counts)) > _SOLVED
        if not any_lane(moving):
            break
    return where(may_have_key, _certified_gain(iterate, counts, bias, log2(odds) * (LN2 / 2)), 0.0)


@formula
def _load_chances(table: Table, start: int, counts: Vector, q: Any) -> None:
    for row in range(len(counts)):
        q[row] = load(table[row], start)
    rescale(q, len(counts), 1.0 / total(q, counts))


@Kernel
def reuse_costs(table: Table, grouping: Grouping, out: VectorOut, work: VectorOut) -> None:
    """The bits disclosed for each round at f = 1. Rows are single patterns, or else only two."""
    grouping, zero = Grouping(*grouping), broadcast(0.0)
    counts, rows = grouping.counts, len(table)
    q, corrected = slots_of(work, 0, zero), slots_of(work, rows, zero)
    for start in range(0, len(out), WIDTH):
        _load_chances(table, start, counts, q)
        convolve(q, q, corrected, counts)
        of_parities = disclosed_bits(corrected, grouping, zero)
        for row in range(rows):
            corrected[row] = q[row] * q[row]
        agreeing = total(corrected, counts)
        rescale(corrected, rows, 1.0 / agreeing)
        store(out, start, fma(agreeing, disclosed_bits(corrected, grouping, zero), of_parities) / 2)


@Kernel
def reuse_rates(
    s1: Vector,
    table: Table,
    d: Table,
    counts: Vector,
    costs: Vector,
    most_rounds: int,
    out: VectorOut,
    work: VectorOut,
) -> None:
    """Fill `out` with the gain less the cost and their rounding, or with 0 if that is more."""
    rows, zero = len(table), broadcast(0.0)
    q, r = slots_of(work, 0, zero), slots_of(work, rows, zero)
    iterate = Iterate(q, r, slots_of(work, 2 * rows, zero), slots_of(work, 3 * rows, zero))
    rounding = 1e-12 * (1 + counts.sum() / 256)  # the cost may come from single patterns
    for start in range(0, len(s1), WIDTH):
        _load_chances(table, start, counts, q)
        cost = load(costs, start)
        if len(d):
            for row in range(rows):
                ratio = absolute(load(d[row], start)) / load(table[row], start)
                r[row] = where(q[row] > 0.0, minimum(ratio, 1.0), 0.0)
            gained = _gain_at(q, r, counts)
        else:
            gained = _least_gain(iterate, counts, load(s1, start), cost, most_rounds)
        rate = gained - cost - rounding
        store(out, start, where(rate > 0.0, rate, 0.0))


def reuse_rate(protocol: Protocol, states: States) -> np.ndarray:
    """NaN where unphysical. The protocol's own steps play no part."""
    must_take(REUSE, protocol)
    if states.known or len(states.q) < _MANY_PATTERNS:
        return _by_kernels(protocol, states)

    # The work grows as the square of the rows, and with equal arms a few rows say it all.
    row = row_of_each_pattern(states.parties, rows_by_weight(states.parties))
    by_weight = states.q[np.unique(row, return_index=True)[1]]
    alike = (np.abs(states.q - by_weight[row]) <= _ALIKE * states.q).all(axis=0)
    symmetric = States.from_patterns(states.s1, by_weight, states.parties)
    rates = np.empty(len(states.s1))
    rates[alike] = _by_kernels(protocol, symmetric.take(alike))
    rates[~alike] = _by_kernels(protocol, states.take(~alike))
    return rates


def _by_kernels(protocol: Protocol, states: States) -> np.ndarray:
    def find_costs(physical: States, out: np.ndarray) -> None:
        q = np.ascontiguousarray(physical.q)
        grouping = grouping_of(states.parties, len(q), protocol.correction)
        reuse_costs(q, grouping, out[0], scratch(2 * len(q) + len(grouping.groups)))

    def find_rates(physical: States, out: np.ndarray) -> None:
        costs = protocol.f * physical.tabulate(find_costs, 1, convolving=True)[0]
        s1, q, d = map(np.ascontiguousarray, (physical.s1, physical.q, physical.d))
        work = scratch(ARRAYS_OF_AN_ITERATE * len(q))
        reuse_rates(s1, q, d, physical.grouping.counts, costs, MOST_ROUNDS, out[0], work)

    return states.tabulate(find_rates, 1)[0]
