"""Runs of which only the error rates against the first party are known.

A B-step's outcome depends on which errors come together. For three parties, results are then the
worst case over every s4. A state is fixed by `overlap`, the chance that B and C both differ from A.
It runs from 0 to the smaller of s2 and s3, and s4 is s2 + s3 - 2 * overlap.

Each result is a bound that holds over intervals which cover that whole range. Single points only
show how far the bounds must be refined. Over an interval each pattern's chance stays between two
limits, and each step takes those to new ones. Whatever is needed has the form X / (X + Y), which
rises with X and falls with Y. docs/theory/extensions.md has the argument.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Pairwise, States
from gridscan.evaluation.paper_bound import copy_into, raise_to_gain
from gridscan.evaluation.router import run_kernel
from gridscan.extensions.entropy_bound import log2_entropy_gain
from gridscan.kernels.wide import bit_after_p, gain_and_entropy, phase_after_p, rate_and_margin
from gridscan.kernels.wide_steps import State, convolve_square, state_in, state_slots, water_level
from gridscan.paper.conventions import BLOCK, NO_CORRELATION, P_STEPS, POWER, Runs
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.question.options import Bound
from gridscan.question.protocol import EVERY_S4, Protocol, must_take
from gridscan.simd.compiler import Kernel, TableOut, Vector, VectorOut, routine
from gridscan.simd.lanes import WIDTH, Lanes, broadcast, maximum, where
from gridscan.simd.memory import load, scratch, store
from gridscan.simd.wide import (
    Wide,
    below,
    larger,
    narrow,
    number,
    pick,
    scaled,
    shifted,
    smaller,
    widen,
)

BOUNDED = ("rate", "has_key", "margin", "net_rate", "survival", "log2_cost")
_PATTERNS = 4
_ONE_EACH = np.ones(_PATTERNS)
_WIDE_ROUNDING = 2.0**-96
WORK_SLOTS = 2 * state_slots(_PATTERNS)

Limits = tuple[Wide, Wide]  # the lowest value and the highest

TOLERANCE = 1e-3  # how far a bound may lie below the worst case, relative to that
MOST_INTERVALS = 20_000  # for one run and variable; the bound reached by then stands
_FIRST_INTERVALS = 4
_MOST_HALVINGS = 64
_RUNS_AT_ONCE = 1 << 8
_OF_THE_KEY = ("rate", "net_rate", "margin", "has_key")


class Intervals(NamedTuple):
    """The chance that B and C both differ from A lies between `start` and `stop`."""

    s1: Vector
    s2: Vector
    s3: Vector
    start: Vector
    stop: Vector


@routine
def _power(x: Wide, n: int) -> Wide:
    result = number(1.0)
    while n > 1:
        if n & 1:
            result = result * x
        x, n = x * x, n >> 1
    return result * x


@routine
def _share(own: State, others: State, pattern: int) -> Wide:
    """One pattern's share of the whole, with itself at one limit and the rest at the other."""
    whole = own.q[pattern]
    for other in range(_PATTERNS):
        if other != pattern:
            whole = whole + others.q[other]
    return own.q[pattern] / whole


@routine
def _normalise(low: State, high: State) -> None:
    """Turn limits on the weights of the patterns into limits on their chances."""
    for pattern in range(_PATTERNS):
        low.first_spare[pattern] = _share(low, high, pattern)
        high.first_spare[pattern] = _share(high, low, pattern)
    for pattern in range(_PATTERNS):
        low.q[pattern] = low.first_spare[pattern]
        high.q[pattern] = high.first_spare[pattern]


@routine
def _divide_by_commonest(low: State, high: State) -> tuple[Wide, Wide]:
    """Measure all chances in units of the commonest pattern's, and return its two limits.

    That pattern then has the weight 1 over the whole interval, however high a power it is taken to.
    """
    commonest, lowest, highest = broadcast(0.0), low.q[0], high.q[0]
    for pattern in range(1, _PATTERNS):
        commoner = below(lowest, low.q[pattern])
        commonest = where(commoner, pattern, commonest)
        lowest = pick(commoner, low.q[pattern], lowest)
        highest = pick(commoner, high.q[pattern], highest)
    for pattern in range(_PATTERNS):
        low.q[pattern] = pick(commonest == pattern, number(1.0), low.q[pattern] / highest)
        high.q[pattern] = pick(commonest == pattern, number(1.0), high.q[pattern] / lowest)
    return lowest, highest


@routine
def _distil(
    low: State, high: State, bias: Wide, phase_error: Wide, power: int, length: int
) -> tuple[Wide, Wide, Lanes]:
    """The lowest bias, highest phase error and lowest survival after B-steps or a block."""
    level = water_level(high, bias)
    lowest, highest = _divide_by_commonest(low, high)
    drained = shifted(phase_error, 1) / lowest  # all that stands above the water level
    level = larger(level / highest, number(1.0) - drained)
    # The power magnifies it by no more than its own slope at the tallest pattern.
    tallest = larger(larger(high.q[0], high.q[1]), larger(high.q[2], high.q[3]))
    tallest_after = _power(tallest, power)
    most_over_level = scaled(drained * tallest_after / tallest, power)

    survival, done = broadcast(1.0), 1
    while done < power:
        passing = number(0.0)
        for pattern in range(_PATTERNS):
            passing = passing + _power(_share(low, high, pattern), length)
        for pattern in range(_PATTERNS):
            low.q[pattern] = _power(low.q[pattern], length)
            high.q[pattern] = _power(high.q[pattern], length)
        level = _power(level, length)
        survival *= narrow(passing) / length
        done *= length

    under_level = number(0.0)
    over_level = scaled(tallest_after, _WIDE_ROUNDING * power)  # which subtracting could lose
    for pattern in range(_PATTERNS):
        under_level = under_level + smaller(low.q[pattern], level)
        over_level = over_level + (larger(high.q[pattern], level) - level)
    over_level = smaller(over_level, most_over_level)
    whole = under_level + over_level
    return under_level / whole, shifted(over_level / whole, -1), survival


@routine
def _apply_p(limit: State) -> None:
    convolve_square(limit, limit.q, limit.q, limit.second_spare)
    for pattern in range(_PATTERNS):
        limit.q[pattern] = limit.second_spare[pattern]


@routine
def _times(x: Limits, y: Limits) -> Limits:
    first, second, third, fourth = x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1]
    least = smaller(smaller(first, second), smaller(third, fourth))
    return least, larger(larger(first, second), larger(third, fourth))


@routine
def _carry_correlations(low: State, high: State, power: int, p_steps: int) -> None:
    """Take the limits on u = 1 - 2 s of the pairs 1 to 3 through B-steps and then P-steps.

    P-steps make a correlation so faint that it is lost between the limits on the patterns.
    """
    one, done = number(1.0), 1
    while done < power:
        least = most = one  # of 1 + the sum of the squares
        for pair in range(1, _PATTERNS):
            own = (low.u[pair], high.u[pair])
            square = _times(own, own)
            least, most = least + larger(square[0], number(0.0)), most + square[1]
            second, third = pair % 3 + 1, (pair + 1) % 3 + 1
            others = _times((low.u[second], high.u[second]), (low.u[third], high.u[third]))
            low.first_spare[pair], high.first_spare[pair] = own[0] + others[0], own[1] + others[1]
        factor = (number(2.0) / most, number(2.0) / least)
        for pair in range(1, _PATTERNS):
            after = _times((low.first_spare[pair], high.first_spare[pair]), factor)
            low.u[pair], high.u[pair] = larger(after[0], number(-1.0)), smaller(after[1], one)
        done *= 2
    for _ in range(p_steps):
        for pair in range(1, _PATTERNS):
            low.u[pair], high.u[pair] = _power(low.u[pair], 3), _power(high.u[pair], 3)


@routine
def _narrow_by_correlations(low: State, high: State) -> None:
    """Each chance is also (1 +/- u[1] +/- u[2] +/- u[3]) / 4, which may give closer limits."""
    for pattern in range(_PATTERNS):
        least, most = number(1.0 - NO_CORRELATION), number(1.0 + NO_CORRELATION)
        for pair in range(1, _PATTERNS):
            if 0 < pattern & pair < 3:  # the two parties differ
                least, most = least - high.u[pair], most - low.u[pair]
            else:
                least, most = least + low.u[pair], most + high.u[pair]
        low.q[pattern] = larger(low.q[pattern], shifted(least, -2))
        high.q[pattern] = smaller(high.q[pattern], shifted(most, -2))


@routine
def _nearest_to_half(low: State, high: State, party: int, carried: bool) -> tuple[Wide, Wide]:
    """The lowest correlation and highest error rate of party 1 (B) or 2 (C) against A.

    The patterns `party` and 3 are those in which it differs from A. Over the interval its error
    rate may pass through 1/2, and above that it only has to flip its bits.
    """
    other = 3 - party
    differs_least, differs_most = low.q[party] + low.q[3], high.q[party] + high.q[3]
    agrees_least, agrees_most = low.q[0] + low.q[other], high.q[0] + high.q[other]
    rarer = smaller(differs_most, agrees_most)
    commoner = larger(larger(differs_least, agrees_least), rarer)
    correlation, error = (commoner - rarer) / (commoner + rarer), rarer / (commoner + rarer)
    uncorrelated = narrow(correlation) <= NO_CORRELATION
    correlation = pick(uncorrelated, number(0.0), correlation)
    error = pick(uncorrelated, number(0.5), error)
    if carried:
        other_limit = larger(low.u[party], number(0.0) - high.u[party])
        better = below(correlation, other_limit) & (narrow(other_limit) < 0.5)
        correlation = pick(better, other_limit, correlation)
        error = pick(better, shifted(number(1.0) - other_limit, -1), error)
    return correlation, error


@routine
def _set_limit(limit: State, s2: Wide, s3: Wide, rising: Wide, falling: Wide) -> None:
    """Two patterns rise with the chance that B and C both differ from A, and two fall."""
    one = number(1.0)
    limit.q[0] = (one - s2 - s3) + rising
    limit.q[1] = s2 - falling
    limit.q[2] = s3 - falling
    limit.q[3] = rising
    limit.u[1] = one - shifted(s2, 1)
    limit.u[2] = one - shifted(s3, 1)
    limit.u[3] = (one - shifted(s2 + s3, 1)) + shifted(rising, 2)


@Kernel
def bound_intervals(
    intervals: Intervals, runs: Runs, f: float, out: TableOut, work: VectorOut
) -> None:
    """Fill the rows BOUNDED of `out` by the paper's bound. Only `log2_cost` is an upper limit.

    No interval may be longer than 1/8, so that some pattern occurs all over it.
    """
    given, last = Intervals(*intervals), len(runs) - 1
    mixed_order = last > 0
    low = state_in(work, _ONE_EACH)
    high = state_in(work[WORK_SLOTS // 2 * WIDTH :], _ONE_EACH)
    for at in range(0, len(given.s1), WIDTH):
        s2, s3 = widen(load(given.s2, at)), widen(load(given.s3, at))
        start, stop = widen(load(given.start, at)), widen(load(given.stop, at))
        _set_limit(low, s2, s3, start, stop)
        _set_limit(high, s2, s3, stop, start)
        phase_error = widen(load(given.s1, at))
        bias, survival = number(1.0) - shifted(phase_error, 1), broadcast(1.0)

        for index in range(last + 1):
            power, length = runs[index, POWER], runs[index, BLOCK]
            if power > 1:
                bias, phase_error, kept = _distil(low, high, bias, phase_error, power, length)
                survival *= kept
            for _ in range(runs[index, P_STEPS]):
                bias, phase_error = phase_after_p(bias, phase_error)
                survival *= KEPT_BY_P
                if index < last:
                    _apply_p(low)
                    _apply_p(high)
                    _normalise(low, high)
            if index < last:
                _carry_correlations(low, high, power, runs[index, P_STEPS])
                _narrow_by_correlations(low, high)
            elif mixed_order:
                _carry_correlations(low, high, power, 0)

        correlation_b, error_b = _nearest_to_half(low, high, 1, mixed_order)
        correlation_c, error_c = _nearest_to_half(low, high, 2, mixed_order)
        correlation, bit_error = smaller(correlation_b, correlation_c), larger(error_b, error_c)
        for _ in range(runs[last, P_STEPS]):
            correlation, bit_error = bit_after_p(correlation, bit_error)

        shared, entropy = gain_and_entropy(correlation, bit_error)
        rate, margin, _, log2_cost = rate_and_margin(bias, phase_error, shared, entropy, f)
        has_key = where(rate.mantissa > 0.0, 1.0, 0.0)
        net_rate = maximum(narrow(rate), 0.0) * survival
        results = (narrow(rate), has_key, margin, net_rate, survival, log2_cost)
        for row in range(len(results)):
            store(out[row], at, results[row])


class Lowest(NamedTuple):
    bound: np.ndarray
    overlap: np.ndarray  # where the lowest value was seen


def fill_pairwise(protocol: Protocol, runs: Pairwise, out: Arrays) -> bool:
    """Bounds on the key, and any other variables at the states with the lowest rate."""
    if runs.parties != 3 or protocol.steps.power == 1:
        copy_into(out, {"worst_s4": np.full(len(runs.s1), np.nan)})
        return run_kernel(protocol, runs.states(protocol.steps), out)
    # What holds for every s4 is proved neither for a cheaper correction nor for the corner.
    bound: Bound = "entropy" if protocol.gain_by == "entropy" else "paper"
    protocol = replace(protocol, bound=bound, correction="first")
    must_take(EVERY_S4, protocol)
    bounded = [name for name in _OF_THE_KEY if name in out]
    if needs_states := len(bounded) < len(out):
        bounded = list(dict.fromkeys([*bounded, "rate", "margin"]))
    lowest = {name: _lowest_in_pieces(protocol, runs, name) for name in bounded}
    found = {name: each.bound for name, each in lowest.items()}
    if "has_key" in found:
        found["has_key"] = found["has_key"] > 0
    if needs_states:
        underflowed = lowest["rate"].bound == 0
        overlap = np.where(underflowed, lowest["margin"].overlap, lowest["rate"].overlap)
        q = _patterns(runs.errors[0], runs.errors[1], overlap)
        run_kernel(protocol, States.from_patterns(runs.s1, q), out)
        found["worst_s4"] = q[1] + q[2]
    copy_into(out, found)
    return False


def _lowest_in_pieces(protocol: Protocol, runs: Pairwise, name: str) -> Lowest:
    s1, (s2, s3) = runs.s1, runs.errors
    pieces = np.array_split(np.arange(len(s1)), len(s1) // _RUNS_AT_ONCE + 1)
    found = [UnknownS4(s1[each], s2[each], s3[each], protocol).lowest(name) for each in pieces]
    return Lowest(*np.concatenate(found, axis=1))


class UnknownS4(NamedTuple):
    """Runs with their three measured rates, and the protocol that they go through."""

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    protocol: Protocol

    def lowest(self, name: str) -> Lowest:
        """Halve each interval until its bound is close to the lowest value seen in its run."""
        count = len(self.s1)
        bounds, intervals_tried = np.full(count, np.inf), np.zeros(count, np.int64)
        lowest_seen, seen_at = np.full(count, np.inf), np.zeros(count)

        def look_at(runs: np.ndarray, overlap: np.ndarray) -> None:
            values = self.bounds_over(runs, overlap, overlap)[name]
            lower = values < lowest_seen[runs]
            np.fmin.at(lowest_seen, runs, values)
            lower &= values == lowest_seen[runs]
            seen_at[runs[lower]] = overlap[lower]

        runs = np.arange(count)
        edges = np.outer(np.linspace(0, 1, _FIRST_INTERVALS + 1), np.minimum(self.s2, self.s3))
        for edge in edges:
            look_at(runs, edge)
        runs, start, stop = np.tile(runs, _FIRST_INTERVALS), edges[:-1].ravel(), edges[1:].ravel()

        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            bound = self.bounds_over(runs, start, stop)[name]
            intervals_tried += np.bincount(runs, minlength=count)
            close_enough = lowest_seen * (1 - TOLERANCE * np.sign(lowest_seen))
            middle = (start + stop) / 2
            halve = (bound < close_enough[runs]) & (start < middle) & (middle < stop)
            halve &= (intervals_tried[runs] < MOST_INTERVALS) & (halvings_left > 0)
            with np.errstate(invalid="ignore"):  # a margin is NaN with neither gain nor cost
                np.minimum.at(bounds, runs[~halve], bound[~halve])
            if not halve.any():
                break
            runs, start, middle, stop = runs[halve], start[halve], middle[halve], stop[halve]
            look_at(runs, middle)
            runs = np.concatenate([runs, runs])
            start, stop = np.concatenate([start, middle]), np.concatenate([middle, stop])
        return Lowest(bounds, seen_at)

    def bounds_over(self, runs: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Arrays:
        """For each of these runs, what holds for every overlap from `start` to `stop`."""
        intervals = Intervals(self.s1[runs], self.s2[runs], self.s3[runs], start, stop)
        table = np.empty((len(BOUNDED), len(runs)))
        steps = self.protocol.steps
        bound_intervals(intervals, steps.runs, self.protocol.f, table, scratch(WORK_SLOTS))
        bounds = dict(zip(BOUNDED, table, strict=True))
        if self.protocol.bound == "entropy":
            raise_to_gain(_least_entropy_gain(intervals, steps.power), bounds, bounds)
        return bounds


def _patterns(s2: np.ndarray, s3: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    return np.array([(1 - s2 - s3) + overlap, s2 - overlap, s3 - overlap, overlap])


def _least_entropy_gain(intervals: Intervals, power: int) -> np.ndarray:
    """log2 of a gain under the entropy bound that no state in the interval goes below.

    In units of the commonest pattern, the bits that are gained and those that are lost to phase
    errors both rise with each pattern's weight. Each weight has its limits at the interval's ends.
    """
    s1, s2, s3, start, stop = intervals
    ends = np.array([_patterns(s2, s3, start), _patterns(s2, s3, stop)])
    commonest = ends[:, ends[0].argmax(axis=0), np.arange(len(s1))]
    weights = ends / commonest[:, np.newaxis]
    phase_errors = s1 / commonest.min(axis=0)

    def log2_gain_and_passing(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = weights.sum(axis=0)
        states = States.from_patterns(np.minimum(phase_errors / whole, 0.5), weights / whole)
        return log2_entropy_gain(states, power), np.log2((weights**power).sum(axis=0))

    with np.errstate(all="ignore"):  # an overflow gives no gain, or NaN, which is passed over
        log2_gain, log2_passing = log2_gain_and_passing(weights.min(axis=0))
        log2_gained = log2_passing + log2_gain
        log2_gain, log2_passing = log2_gain_and_passing(weights.max(axis=0))
        log2_lost = log2_passing + np.log2(-np.expm1(log2_gain * np.log(2)))
        return log2_gained - np.logaddexp2(log2_gained, log2_lost)
