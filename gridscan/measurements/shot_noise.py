"""The error rates that so many shots leave possible."""

import numpy as np

from gridscan.measurements.measured import Measurements
from gridscan.solve.states import States

_SIGMAS = 2  # which makes each interval one of about 95%


def has_shots(measurements: Measurements) -> np.ndarray:
    """The runs for which the shots in both Z and X are known."""
    none = np.zeros(len(measurements.status))
    z_shots, x_shots = (measurements.details.get(name, none) for name in ("z_shots", "x_shots"))
    return (z_shots > 0) & (x_shots > 0) & ~measurements.failed


def states_at_the_limits(
    measurements: Measurements, runs: np.ndarray, parties: int
) -> list[States]:
    """First with the fewest errors that the counts allow, and then two with the most.

    What limits a key is the worst party's error rate. The errors that may have gone unseen are
    given once to that party's commonest pattern, and once to the pattern in which all differ from
    the first, since either may cost more after B-steps.
    """
    assert measurements.patterns is not None
    q = measurements.patterns[runs, : 2 ** (parties - 1)].T
    differs = np.arange(len(q)) >> np.arange(parties - 1)[:, np.newaxis] & 1
    errors = differs @ q
    worst = errors.max(axis=0)
    commonest = (differs[errors.argmax(axis=0)].T * (q + 1)).argmax(axis=0)

    least_s1, most_s1 = _interval(
        measurements.rates["s1"][runs], measurements.details["x_shots"][runs]
    )
    least, most = _interval(worst, measurements.details["z_shots"][runs])
    fewer = 1 - np.divide(least, worst, out=np.ones_like(worst), where=worst > 0)
    more = np.maximum(most - worst, 0) / (1 - worst)
    return [
        States.from_patterns(least_s1, _mixed(q, 0, fewer)),
        States.from_patterns(most_s1, _mixed(q, commonest, more)),
        States.from_patterns(most_s1, _mixed(q, len(q) - 1, more)),
    ]


def _interval(rate: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Wilson's, which has a width even if no error was seen. No rate goes beyond 1/2."""
    weight = _SIGMAS**2 / shots
    half_width = np.sqrt(weight * rate * (1 - rate) + weight**2 / 4)
    ends = np.array([rate + weight / 2 - half_width, rate + weight / 2 + half_width])
    return (ends / (1 + weight)).clip(0, 0.5)


def _mixed(q: np.ndarray, pattern: int | np.ndarray, share: np.ndarray) -> np.ndarray:
    """With a `share` of all rounds moved to one pattern."""
    mixed = q * (1 - share)
    mixed[pattern, np.arange(q.shape[1])] += share
    return mixed
