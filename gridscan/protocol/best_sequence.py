"""The sequence with the highest net rate, and the fewest B-steps that yield a key."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast.plan import rounding_after
from gridscan.kernels.fast.sequence_tree import NO_KEY, SLOTS_PER_NODE, UNSETTLED, best_sequences
from gridscan.kernels.model.conventions import FAINT
from gridscan.protocol.pairwise import Pairwise
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.s1_threshold import ACCURACY, invert
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps
from gridscan.protocol.variables import MIN_B_STEPS, SEARCH_VARIABLES
from gridscan.simd.memory import scratch

# A point that needs more lies within about 1e-13 of the limit curve, and counts as on it.
_MOST_B_STEPS = 50
_CLASSES_PER_UNIT = 128  # of the distance in s1 from the limit curve


def search_points(points: Points, request: Request) -> Arrays:
    """The search variables at scattered three-party points, with two bases."""
    limit = np.empty(len(points.s1))
    invert(points, Steps(endless=True), request.f, limit)
    physical = points.physical()[0] & (points.s1 >= 0) & (points.s1 <= 0.5)
    hopeful = physical & (points.s1 < limit + ACCURACY)

    def keys(columns: np.ndarray, steps: Steps) -> np.ndarray:
        return points.take(columns).has_key(steps, request.f)

    results = {}
    if any(name in SEARCH_VARIABLES for name in request.variables):
        codes, net_rates = _no_key_yet(physical)
        work = scratch(SLOTS_PER_NODE * request.max_steps)
        rounding = rounding_after(2**request.max_steps, points.size)
        settings = (request.max_steps, points.size, request.f, rounding)
        # Points that share a vector share a path through the tree, so like goes with like.
        order = np.flatnonzero(physical)
        beyond = ((points.s1 - limit)[order] * _CLASSES_PER_UNIT).astype(np.int8)
        order = order[np.argsort(beyond, kind="stable")]
        found = np.empty(len(order), np.int16), np.empty(len(order))
        best_sequences(points.take(order).rates, *settings, *found, work)
        codes[order], net_rates[order] = found
        faint = np.flatnonzero((codes > 0) & (net_rates < FAINT))  # the cost may have underflowed
        for code in np.unique(codes[faint]).tolist():
            winners = faint[codes[faint] == code]
            codes[winners[~keys(winners, Steps.from_code(code))]] = UNSETTLED
        if len(unsettled := np.flatnonzero(codes == UNSETTLED)):
            states = points.take(unsettled).states()
            codes[unsettled], net_rates[unsettled] = _walk_states(states, request)
        results = _best(codes, net_rates, hopeful, keys, request.max_steps)
    if "min_b_steps" in request.variables:
        results["min_b_steps"] = _fewest_b_steps(physical, hopeful, keys, _MOST_B_STEPS)
    return results


def search_states(states: States | Pairwise, request: Request) -> Arrays:
    """The search variables for three bases or other numbers of parties, one sequence at a time."""
    physical = states.physical

    def keys(columns: np.ndarray, steps: Steps) -> np.ndarray:
        return states.take(columns).evaluate(steps, request.f)["has_key"]

    codes, net_rates = _walk_states(states, request)
    results = _best(codes, net_rates, physical, keys, request.max_steps)
    results["best_exact"] |= states.known & (codes > 0)
    return results | {"min_b_steps": _fewest_b_steps(physical, physical, keys, _MOST_B_STEPS)}


def _walk_states(states: States | Pairwise, request: Request) -> tuple[np.ndarray, np.ndarray]:
    codes, net_rates = _no_key_yet(states.physical)
    pending = [(1, np.flatnonzero(states.physical))]
    while pending:
        code, columns = pending.pop(0)
        steps = Steps.from_code(code)
        found = states.take(columns).evaluate(steps, request.f)
        better = found["net_rate"] > net_rates[columns]
        codes[columns[better]], net_rates[columns[better]] = code, found["net_rate"][better]
        columns = columns[found["survival"] / 2 > net_rates[columns]]
        if len(columns) and len(steps.letters) < request.max_steps:
            pending += [(2 * code, columns), (2 * code + 1, columns)]
    return codes, net_rates


def _no_key_yet(physical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes = np.where(physical, NO_KEY, SEARCH_VARIABLES["best_steps"].unphysical)
    return codes.astype(np.int16), np.where(physical, 0.0, np.nan)


Keys = Callable[[np.ndarray, Steps], np.ndarray]


def _fewest_b_steps(physical: np.ndarray, hopeful: np.ndarray, keys: Keys, most: int) -> np.ndarray:
    fewest: Any = np.full(len(physical), MIN_B_STEPS.unphysical, np.int8)
    fewest[physical] = MIN_B_STEPS.no_key
    columns = np.flatnonzero(hopeful)
    for count in range(most + 1):
        if not len(columns):
            break
        found = keys(columns, Steps("B" * count))
        fewest[columns[found]], columns = count, columns[~found]
    return fewest


def _best(
    codes: np.ndarray, net_rates: np.ndarray, hopeful: np.ndarray, keys: Keys, max_steps: int
) -> Arrays:
    # Where every net rate is too small for a double, there may be a key all the same.
    fewest = _fewest_b_steps(hopeful, hopeful & (codes == NO_KEY), keys, max_steps)
    codes[fewest >= 0] = 1 << fewest[fewest >= 0].astype(np.int16)
    # B-steps followed by P-steps have the code 10..01..1, which is 2^i + 2^j - 1.
    rest = (codes + 1) & codes
    exact = (codes > 0) & (rest & (rest - 1) == 0)
    return {"best_steps": codes, "best_net_rate": net_rates, "best_exact": exact}


def sequence_names(codes: np.ndarray) -> np.ndarray:
    """The short forms of some codes, with empty text where there is no key."""
    distinct, positions = np.unique(codes, return_inverse=True)
    names = [str(Steps.from_code(code)) if code > 0 else "" for code in distinct.tolist()]
    return np.array(names, "U12")[positions].reshape(np.shape(codes))
