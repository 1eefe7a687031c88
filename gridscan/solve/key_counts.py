"""How far the key reaches along a grid's s1 axis, in each column of (s2, s3, s4).

A rate never rises with s1, so the values with a key are the lowest ones, and one count says all.
"""

from dataclasses import replace

import numpy as np

from gridscan.kernels.fast.case_counting import Ascending, bracket
from gridscan.question.protocol import Protocol
from gridscan.solve.bisection import bisect, whole_middle
from gridscan.solve.points import Points
from gridscan.solve.router import has_key, values_of
from gridscan.solve.s1_threshold import ACCURACY, has_closed_form, invert


def ascending(values: np.ndarray) -> Ascending:
    values = np.sort(values)
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    nearly_even = step > 1e-12 and np.abs(values - even).max() < step / 4
    return Ascending(values, 1 / step if nearly_even else 0.0)


def count_keys(protocol: Protocol, columns: Points, s1: Ascending) -> tuple[np.ndarray, int]:
    """How many values of s1 give a key in each column, and the evaluations that it took.

    A closed-form threshold settles all but the values of s1 that it is too close to. Those are
    bisected with the very test that a scan applies, as are all that a mere estimate fails for.
    """
    if protocol.gain_by == "corner":
        return _count_with_corners(protocol, columns, s1)
    evaluations = len(columns.s2)
    thresholds, fewest, most = np.empty((3, evaluations))
    invert(protocol, columns, thresholds)
    any_in_doubt = bracket(s1, thresholds, ACCURACY, fewest, most)
    guesses = []
    if not has_closed_form(protocol):
        guesses = [np.minimum(fewest, len(s1.values) - 1), fewest - 1]
        fewest, most = np.zeros_like(fewest), np.where(np.isnan(thresholds), 0, len(s1.values))
    elif not any_in_doubt:
        return fewest, evaluations
    in_doubt = np.flatnonzero(fewest < most)

    def has_key_at(searches: np.ndarray, positions: np.ndarray) -> np.ndarray:
        nonlocal evaluations
        evaluations += len(searches)
        trial = columns.take(in_doubt[searches], s1.values[positions.astype(np.intp)])
        return has_key(protocol, trial)

    last_with_key = bisect(
        has_key_at,
        with_key=fewest[in_doubt] - 1,
        without_key=most[in_doubt],
        between=whole_middle,
        guesses=guesses,
    )
    fewest[in_doubt] = last_with_key + 1
    return fewest, evaluations


def _count_with_corners(
    protocol: Protocol, columns: Points, s1: Ascending
) -> tuple[np.ndarray, int]:
    """Of three parties. The keys that a corner adds are all in Case 1, but may have gaps.

    So each value past those of the lower bound is tried, for as long as the corner has a key.
    """
    lower_bound = replace(protocol, bound="paper")
    keys, evaluations = count_keys(lower_bound, columns, s1)
    searches, positions = np.arange(len(keys)), keys.astype(np.intp)
    while len(on_the_axis := np.flatnonzero(positions < len(s1.values))):
        searches, positions = searches[on_the_axis], positions[on_the_axis]
        trial = columns.take(searches, s1.values[positions])
        keys[searches] += has_key(protocol, trial)
        evaluations += 2 * len(searches)
        corner = trial._replace(y_errors=tuple(trial.s1 + error for error in trial.rates[1:]))
        found = values_of(lower_bound, corner, ["has_key", "case"])
        going_on = found["has_key"] & (found["case"] == 1)
        searches, positions = searches[going_on], positions[going_on] + 1
    return keys, evaluations
