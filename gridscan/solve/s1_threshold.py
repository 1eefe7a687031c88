"""The threshold in s1 at given bit error rates."""

import numpy as np

from gridscan.kernels.fast.threshold_inversion import phase_thresholds
from gridscan.kernels.fast.tile import tile_memory
from gridscan.question.protocol import Protocol
from gridscan.solve.bisection import bisect, evenly
from gridscan.solve.points import Points
from gridscan.solve.router import has_key

ACCURACY = 1e-9
_MARGIN = 3e-11  # within which an estimate is confirmed
_RESOLUTION = 6e-11


def fill_s1_thresholds(protocol: Protocol, points: Points, out: np.ndarray) -> bool:
    """The points' own s1 is ignored. Returns whether a rate was out of range."""
    outside = invert(protocol, points, out)
    if protocol.size:
        _bisect_s1(protocol, points, np.flatnonzero(out > 0), out)
    elif not has_closed_form(protocol):
        _confirm(protocol, points, out)
    return outside


def has_closed_form(protocol: Protocol) -> bool:
    """Whether `invert` can be relied on. Both bounds agree with no steps, and in the limit."""
    steps = protocol.steps
    return "P" not in steps.letters and (protocol.bound == "paper" or steps.power == 1)


def invert(protocol: Protocol, points: Points, out: np.ndarray) -> bool:
    """Thresholds by the paper's bound, from running its formulas backwards."""
    plan, work = points.plan(protocol), tile_memory(protocol.steps.runs)
    return phase_thresholds(points.rates, plan, protocol.steps.endless, out, work)


def _confirm(protocol: Protocol, points: Points, estimates: np.ndarray) -> None:
    """Keep the estimates that have a key just below them and none just above; bisect the rest."""
    columns = np.flatnonzero(estimates >= 0)
    guesses = estimates[columns]
    trial = points.take(columns, np.maximum(guesses - _MARGIN, 0))
    key_below = has_key(protocol, trial)
    key_above = has_key(protocol, trial._replace(s1=np.minimum(guesses + _MARGIN, 0.5)))

    # These thresholds are 0 if there is no key even at 0, and next to it if there is.
    at_zero = (guesses <= _MARGIN) & ~key_above
    next_to_zero = np.maximum(guesses[at_zero], _MARGIN / 2)
    estimates[columns[at_zero]] = np.where(key_below[at_zero], next_to_zero, 0)
    _bisect_s1(protocol, points, columns[~at_zero & (key_above | ~key_below)], estimates)


def _bisect_s1(protocol: Protocol, points: Points, columns: np.ndarray, out: np.ndarray) -> None:
    if not len(columns):
        return
    out[columns] = 0
    columns = columns[has_key(protocol, points.take(columns, out[columns]))]
    keyed = points.take(columns, out[columns])
    highest_with_key = bisect(
        lambda searches, s1: has_key(protocol, keyed.take(searches, s1)),
        with_key=keyed.s1,
        without_key=np.full(len(columns), 0.5),
        between=evenly(resolution=_RESOLUTION),
    )
    out[columns] = np.maximum(highest_with_key, _MARGIN / 2)
