"""The threshold in s1 at given bit error rates, and how many values of an axis lie below it.

A rate never rises with s1, so the values with a key are the lowest ones, and one count says all.
"""

from dataclasses import replace

import numpy as np

from gridscan.evaluation.batch import Points
from gridscan.evaluation.paper_bound import costs_for, plan_for
from gridscan.evaluation.root_finding import bisect, close_in, evenly, whole_middle
from gridscan.evaluation.router import has_key, values_of
from gridscan.kernels.census import Ascending, bracket
from gridscan.kernels.thresholds import phase_thresholds
from gridscan.kernels.tile import tile_memory
from gridscan.question.protocol import INVERSION, LIMIT, Protocol, must_take
from gridscan.question.steps import Steps

ACCURACY = 1e-9
_MARGIN = 3e-11  # within which an estimate is confirmed
_RESOLUTION = 6e-11
_COSTLY_RESOLUTION = ACCURACY / 2  # where each trial is an optimisation
# For the first guesses only.
_USUAL_RISES = (0.12, 0.2)
_USUAL_DEVIATIONS = 20.0  # with no steps, and as many again for each B-step; too few is better


def fill_s1_thresholds(protocol: Protocol, points: Points, out: np.ndarray) -> bool:
    """The points' own s1 is ignored. Returns whether a rate was out of range."""
    outside = invert(protocol, points, out)
    if protocol.size:
        _search_for_finite_keys(protocol, points, out)
    elif "P" in protocol.steps.letters:
        _confirm(protocol, points, out)
    elif not has_closed_form(protocol):
        _search_for_a_better_gain(protocol, points, out)
    return outside


def has_closed_form(protocol: Protocol) -> bool:
    """Whether `invert` can be relied on. Both bounds agree with no steps, and in the limit."""
    steps = protocol.steps
    return "P" not in steps.letters and (protocol.gain_by == "paper" or steps.power == 1)


def invert(protocol: Protocol, points: Points, out: np.ndarray) -> bool:
    """Thresholds by the paper's bound, from running its formulas backwards."""
    must_take(LIMIT if protocol.steps.endless else INVERSION, protocol)
    plan, work = plan_for(protocol, points), tile_memory(protocol.steps.runs)
    costs = costs_for(protocol, points)
    return phase_thresholds(points.rates, plan, costs, protocol.steps.endless, out, work)


def _confirm(protocol: Protocol, points: Points, estimates: np.ndarray) -> None:
    """Keep the estimates that have a key just below them and none just above; bisect the rest."""
    columns = np.flatnonzero(estimates >= 0)
    guesses = estimates[columns]
    trial = points.take(columns, np.maximum(guesses - _MARGIN, 0))
    key_below = has_key(protocol, trial)
    key_above = has_key(protocol, trial.with_s1(np.minimum(guesses + _MARGIN, 0.5)))

    # These thresholds are 0 if there is no key even at 0, and next to it if there is.
    at_zero = (guesses <= _MARGIN) & ~key_above
    next_to_zero = np.maximum(guesses[at_zero], _MARGIN / 2)
    estimates[columns[at_zero]] = np.where(key_below[at_zero], next_to_zero, 0)
    failed = columns[~at_zero & (key_above | ~key_below)]
    whole_range = (np.zeros(len(failed)), np.full(len(failed), 0.5))
    estimates[failed] = _bisected(protocol, points, failed, whole_range, _RESOLUTION)


def _search_for_a_better_gain(protocol: Protocol, points: Points, thresholds: np.ndarray) -> None:
    """Raise the paper's `thresholds`, at which the entropy bound still has some key to spare."""
    columns = np.flatnonzero(thresholds > 0)
    paper = thresholds[columns]
    guesses = [paper + rise * paper * (0.5 - paper) for rise in _USUAL_RISES]
    highest = np.full(len(columns), 0.5)
    thresholds[columns] = _searched(protocol, points, columns, "margin", guesses, highest)


def _search_for_finite_keys(protocol: Protocol, points: Points, thresholds: np.ndarray) -> None:
    """Lower the asymptotic `thresholds`, by about the statistical error of the tests."""
    assert protocol.size is not None and protocol.size.rounds is not None
    columns = np.flatnonzero(thresholds > 0)
    limit = thresholds[columns]
    deviations = _USUAL_DEVIATIONS * np.log2(2 * protocol.steps.power)
    spread = deviations * np.sqrt(limit * (1 - limit) / protocol.size.rounds)
    guesses = [limit - spread, limit - 1.025 * spread]
    highest = np.minimum(limit + ACCURACY, 0.5)
    thresholds[columns] = _searched(protocol, points, columns, "finite_margin", guesses, highest)


def _searched(
    protocol: Protocol,
    points: Points,
    columns: np.ndarray,
    margin: str,
    guesses: list[np.ndarray],
    highest: np.ndarray,
) -> np.ndarray:
    def probe(searches: np.ndarray, s1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = values_of(protocol, points.take(columns[searches], s1), ["has_key", margin])
        return found["has_key"], found[margin]

    low, high = close_in(
        probe,
        with_key=np.zeros(len(columns)),
        without_key=highest,
        guesses=guesses,
        resolution=lambda _: _COSTLY_RESOLUTION,
    )
    return _bisected(protocol, points, columns, (low, high), _COSTLY_RESOLUTION)


def _bisected(
    protocol: Protocol,
    points: Points,
    columns: np.ndarray,
    brackets: tuple[np.ndarray, np.ndarray],
    resolution: float,
) -> np.ndarray:
    """Thresholds within `brackets`. Each has a key at its low end, unless that end is 0."""
    low, high = brackets

    def has_key_at(searches: np.ndarray, s1: np.ndarray) -> np.ndarray:
        return has_key(protocol, points.take(columns[searches], s1))

    any_key, thresholds = low > 0, np.zeros(len(columns))
    if len(untried := np.flatnonzero(~any_key)):
        any_key[untried] = has_key_at(untried, low[untried])
    keyed = np.flatnonzero(any_key)
    highest_with_key = bisect(
        lambda searches, s1: has_key_at(keyed[searches], s1),
        with_key=low[keyed],
        without_key=high[keyed],
        between=evenly(resolution=resolution),
    )
    thresholds[keyed] = np.maximum(highest_with_key, _MARGIN / 2)
    return thresholds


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
        surely_none = (trial.s1 == 0.5) | trial.has_an_independent_party
        if surely_none.all():  # so no kernel is compiled
            return ~surely_none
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
        corner = replace(trial, y_errors=tuple(trial.s1 + error for error in trial.rates[1:]))
        found = values_of(lower_bound, corner, ["has_key", "case"])
        going_on = found["has_key"] & (found["case"] == 1)
        searches, positions = searches[going_on], positions[going_on] + 1
    return keys, evaluations


def limit_of_b_steps(protocol: Protocol, points: Points) -> np.ndarray:
    """Each column's threshold in s1 for endlessly many B-steps; NaN if it is unphysical."""
    limit = np.empty(len(points.s2))
    invert(replace(protocol, steps=Steps(endless=True)), points, limit)
    return limit
