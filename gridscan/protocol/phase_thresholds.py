"""The threshold in s1 at given bit error rates."""

import numpy as np

from gridscan.kernels.inversion import ENDLESS, phase_thresholds
from gridscan.kernels.memory import scratch
from gridscan.kernels.tile import tile_slots
from gridscan.protocol.request import Request
from gridscan.protocol.steps import Steps
from gridscan.protocol.sweeping import Points, has_key

ACCURACY = 1e-9
_BISECTIONS = 34


def fill_thresholds(points: Points, request: Request, out: dict[str, np.ndarray]) -> bool:
    """Fill `s1_max`, ignoring the points' own s1. Returns whether a rate was out of range."""
    outside = False
    for index, steps in enumerate(request.sequences.each):
        thresholds = request.part_for(out, index)["s1_max"]
        if "P" in steps.letters:
            outside = invert(points, Steps(endless=True), request.f, thresholds)  # marks the NaNs
            _bisect(points, steps, request.f, thresholds)
        else:
            outside = invert(points, steps, request.f, thresholds)
    return outside


def invert(points: Points, steps: Steps, f: float, out: np.ndarray) -> bool:
    """Thresholds in closed form, for B-steps alone."""
    count = ENDLESS if steps.endless else len(steps.letters)
    work = scratch(tile_slots(steps.runs))
    return phase_thresholds(points.s2, points.s3, points.s4, count, f, points.coarse, out, work)


def _bisect(points: Points, steps: Steps, f: float, out: np.ndarray) -> None:
    physical = np.flatnonzero(~np.isnan(out))
    out[physical] = 0.0
    keyed = physical[has_key(points.take(physical, out[physical]), steps, f)]
    trial, width = points.take(keyed, np.zeros(len(keyed))), 0.5
    for _ in range(_BISECTIONS):
        width /= 2
        trial.s1[:] += width
        trial.s1[:] -= width * ~has_key(trial, steps, f)
    out[keyed] = trial.s1 + width
