"""The worst case over every s4, for three parties who did not measure it.

A state is fixed by `overlap`, the chance that B and C both differ from A. It runs from 0 to the
smaller of s2 and s3, and s4 = s2 + s3 - 2 * overlap. Each result is a bound that holds over
intervals which cover that whole range. Single points only show how far the bounds must be refined.
"""

from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.wide.interval_bounds import BOUNDED, WORK_SLOTS, Intervals, bound_intervals
from gridscan.protocol.states import States, raise_to_gain
from gridscan.protocol.steps import Steps
from gridscan.simd.memory import scratch

TOLERANCE = 1e-3  # how far a bound may lie below the worst case, relative to that
MOST_INTERVALS = 20_000  # for one run and variable; the bound reached by then stands
_FIRST_INTERVALS = 4
_MOST_HALVINGS = 64


class Lowest(NamedTuple):
    bound: np.ndarray
    overlap: np.ndarray  # where the lowest value was seen


class UnknownS4(NamedTuple):
    """Runs with their three measured rates, and the protocol that they go through."""

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    steps: Steps
    f: float

    def worst_case(self) -> Arrays:
        """Bounds on the key, and the other variables at the s4 with the lowest rate."""
        lowest = {name: self.lowest(name) for name in ("rate", "net_rate", "margin", "has_key")}
        underflowed = lowest["rate"].bound == 0
        overlap = np.where(underflowed, lowest["margin"].overlap, lowest["rate"].overlap)
        q = _patterns(self.s2, self.s3, overlap)
        results = States.from_patterns(self.s1, q).evaluate(self.steps, self.f)
        results |= {name: found.bound for name, found in lowest.items()}
        return results | {"has_key": results["has_key"] > 0, "worst_s4": q[1] + q[2]}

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
        bound_intervals(intervals, self.steps.runs, self.f, table, scratch(WORK_SLOTS))
        bounds = dict(zip(BOUNDED, table, strict=True))
        if self.steps.entropy:
            raise_to_gain(_least_entropy_gain(intervals, self.steps.power), bounds, bounds)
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
        return states.log2_entropy_gain(power), np.log2((weights**power).sum(axis=0))

    with np.errstate(all="ignore"):  # an overflow gives no gain, or NaN, which is passed over
        log2_gain, log2_passing = log2_gain_and_passing(weights.min(axis=0))
        log2_gained = log2_passing + log2_gain
        log2_gain, log2_passing = log2_gain_and_passing(weights.max(axis=0))
        log2_lost = log2_passing + np.log2(-np.expm1(log2_gain * np.log(2)))
        return log2_gained - np.logaddexp2(log2_gained, log2_lost)
