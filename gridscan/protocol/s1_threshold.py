"""The threshold in s1 at given bit error rates."""

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.threshold_inversion import ENDLESS, phase_thresholds
from gridscan.kernels.tile import tile_memory
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.steps import Steps

ACCURACY = 1e-9
_BISECTIONS = 34


def fill_thresholds(points: Points, request: Request, out: Arrays) -> bool:
    """Fill `s1_max`, ignoring the points' own s1. Returns whether a rate was out of range."""
    outside = False
    for steps, part in request.parts(out):
        solve = _bisect if "P" in steps.letters else invert
        outside = solve(points, steps, request.f, part["s1_max"])
    return outside


def invert(points: Points, steps: Steps, f: float, out: np.ndarray) -> bool:
    """Thresholds in closed form, for B-steps alone."""
    count, rates = ENDLESS if steps.endless else len(steps.letters), (out[:0], *points.rates[1:])
    return phase_thresholds(rates, count, f, points.coarse, out, tile_memory(steps.runs))


def _bisect(points: Points, steps: Steps, f: float, out: np.ndarray) -> bool:
    physical, outside = points.physical()
    out[:] = np.where(physical, 0.0, np.nan)
    keyed = np.flatnonzero(points._replace(s1=out).has_key(steps, f))
    trial, width = points.take(keyed, np.zeros(len(keyed))), 0.5
    for _ in range(_BISECTIONS):
        width /= 2
        trial.s1[:] += width
        trial.s1[:] -= width * ~trial.has_key(steps, f)
    out[keyed] = trial.s1 + width
    return outside
