"""The threshold in s1 at given bit error rates."""

import functools
from collections.abc import Callable

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast.threshold_inversion import phase_thresholds
from gridscan.kernels.fast.tile import tile_memory
from gridscan.protocol.finite import Size, has_finite_key
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.steps import Steps

ACCURACY = 1e-9
_REACH = 3e-11
_BISECTIONS = 33


def fill_thresholds(points: Points, request: Request, out: Arrays) -> bool:
    """Fill `s1_max`, ignoring the points' own s1. Returns whether a rate was out of range."""
    outside = False
    for steps, part in request.parts(out):
        outside = invert(points, steps, request.f, part["s1_max"])
        if request.size:
            keys = functools.partial(_finite_keys, steps, request.f, request.size)
            _bisect(points, np.flatnonzero(part["s1_max"] > 0), keys, part["s1_max"])
        elif not has_closed_form(steps):
            _confirm(points, steps, request.f, part["s1_max"])
    return outside


def has_closed_form(steps: Steps) -> bool:
    """Whether `invert` can be relied on. Both bounds agree with no steps, and in the limit."""
    return "P" not in steps.letters and not (steps.entropy and steps.power > 1)


def invert(points: Points, steps: Steps, f: float, out: np.ndarray) -> bool:
    """Thresholds by the paper's bound, from running its formulas backwards."""
    plan, work = points.plan(steps, f), tile_memory(steps.runs)
    return phase_thresholds(points.rates, plan, steps.endless, out, work)


def _confirm(points: Points, steps: Steps, f: float, estimates: np.ndarray) -> None:
    """Keep the estimates that have a key just below them and none just above; bisect the rest."""
    columns = np.flatnonzero(estimates >= 0)
    trial = points.take(columns, np.maximum((guess := estimates[columns]) - _REACH, 0))
    below = trial.has_key(steps, f)
    above = trial._replace(s1=np.minimum(guess + _REACH, 0.5)).has_key(steps, f)
    # These thresholds are 0 if there is no key even at 0, and next to it if there is.
    lowest = (guess <= _REACH) & ~above
    estimates[columns[lowest]] = below[lowest] * np.maximum(guess[lowest], _REACH / 2)
    wrong = columns[~lowest & (above | ~below)]
    _bisect(points, wrong, lambda trial: trial.has_key(steps, f), estimates)


def _finite_keys(steps: Steps, f: float, size: Size, points: Points) -> np.ndarray:
    return has_finite_key(points.states(), steps, f, size)


def _bisect(
    points: Points, columns: np.ndarray, has_key: Callable[[Points], np.ndarray], out: np.ndarray
) -> None:
    if not len(columns):
        return
    out[columns] = 0
    keyed = columns[has_key(points.take(columns, out[columns]))]
    trial, width = points.take(keyed, out[keyed]), 0.5
    for _ in range(_BISECTIONS):
        width /= 2
        trial.s1[:] += width
        trial.s1[:] -= width * ~has_key(trial)
    out[keyed] = trial.s1 + width / 2
