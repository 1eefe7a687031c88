"""Runs of which only the error rates against the first party are known.

They stand in for `States`. Without B-steps the rate needs no more, since each party's errors then
go their own way. A B-step's outcome depends on which errors come together.

For three parties, results are then the worst case over every s4. A state is fixed by `overlap`, the
chance that B and C both differ from A. It runs from 0 to the smaller of s2 and s3, and s4 is
s2 + s3 - 2 * overlap. Each result is a bound that holds over intervals which cover that whole
range. Single points only show how far the bounds must be refined.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.wide.interval_bounds import BOUNDED, WORK_SLOTS, Intervals, bound_intervals
from gridscan.question.protocol import Protocol
from gridscan.question.routes import EVERY_S4, must_take
from gridscan.question.steps import Steps
from gridscan.simd.memory import scratch
from gridscan.solve.better_gains import log2_entropy_gain, raise_to_gain
from gridscan.solve.states import States

TOLERANCE = 1e-3  # how far a bound may lie below the worst case, relative to that
MOST_INTERVALS = 20_000  # for one run and variable; the bound reached by then stands
_FIRST_INTERVALS = 4
_MOST_HALVINGS = 64
_RUNS_AT_ONCE = 1 << 8
_OF_THE_KEY = ("rate", "net_rate", "margin", "has_key")


@dataclass(frozen=True)
class Pairwise:
    """A row of `errors` for each other party. With more than two of them, B-steps give NaN."""

    s1: np.ndarray
    errors: np.ndarray
    known = False

    @property
    def physical(self) -> np.ndarray:
        return np.ones(len(self.s1), bool)

    def take(self, runs: np.ndarray) -> "Pairwise":
        return Pairwise(self.s1[runs], self.errors[:, runs])

    @property
    def parties(self) -> int:
        return len(self.errors) + 1

    def worst_pair(self, steps: Steps) -> States:
        """The first party and the worst other one, where they decide the rate; and else NaN."""
        worst = self.errors.max(axis=0)
        if self.parties > 2 and steps.power > 1:
            worst = np.full_like(worst, np.nan)
        return States.from_patterns(self.s1, np.array([1 - worst, worst]))


class Lowest(NamedTuple):
    bound: np.ndarray
    overlap: np.ndarray  # where the lowest value was seen


def worst_over_s4(
    protocol: Protocol, runs: Pairwise, names: Collection[str]
) -> tuple[Arrays, States | None]:
    """Bounds on the key, and, if other variables are wanted, the states with the lowest rate."""
    must_take(EVERY_S4, protocol)
    bounded = [name for name in _OF_THE_KEY if name in names]
    needs_states = len(bounded) < len(names)
    if needs_states:
        bounded = list(dict.fromkeys([*bounded, "rate", "margin"]))
    lowest = {name: _lowest_in_pieces(protocol, runs, name) for name in bounded}
    bounds = {name: found.bound for name, found in lowest.items()}
    if "has_key" in bounds:
        bounds["has_key"] = bounds["has_key"] > 0
    if not needs_states:
        return bounds, None

    underflowed = lowest["rate"].bound == 0
    overlap = np.where(underflowed, lowest["margin"].overlap, lowest["rate"].overlap)
    s2, s3 = runs.errors
    q = _patterns(s2, s3, overlap)
    return bounds | {"worst_s4": q[1] + q[2]}, States.from_patterns(runs.s1, q)


def states_with_the_largest_s4(runs: Pairwise) -> States:
    s2, s3 = runs.errors
    return States.from_patterns(runs.s1, _patterns(s2, s3, np.zeros_like(s2)))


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
