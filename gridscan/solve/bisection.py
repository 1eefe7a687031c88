"""The one bisection, for thresholds, reaches, numbers of rounds and the census."""

from collections.abc import Callable, Sequence

import numpy as np

# Takes the numbers of some searches and a trial value for each. Returns where there is a key.
HasKey = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Takes the two ends of some brackets. Returns rows of trials, in order from the first end to the
# second. Where a bracket is narrow enough, its trials equal an end.
Between = Callable[[np.ndarray, np.ndarray], np.ndarray]


def bisect(
    has_key: HasKey,
    *,
    with_key: np.ndarray,
    without_key: np.ndarray,
    between: Between,
    guesses: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Narrow many brackets at once, and return the end of each that has a key.

    So a result is a value at which a key was found, or else the end that was given. Each of the
    `guesses` is tried first wherever it lies inside the bracket.
    """
    found = np.array(with_key, np.float64)
    searches, near, far = np.arange(len(found)), found, np.asarray(without_key, np.float64)
    guesses_left = list(guesses)
    while len(searches):
        trials = between(near, far)
        settled = (trials[0] == near) | (trials[-1] == far)
        if settled.any():
            found[searches[settled]] = near[settled]
            rest = np.flatnonzero(~settled)
            searches, near, far = searches[rest], near[rest], far[rest]
            continue
        if guesses_left:
            guess = guesses_left.pop(0)[searches]
            trials = np.where((guess - near) * (far - guess) > 0, guess, trials)
        near, far = _narrowed(has_key, searches, near, trials, far)
    return found


def _narrowed(
    has_key: HasKey, searches: np.ndarray, near: np.ndarray, trials: np.ndarray, far: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new ends: the first trial with no key, and whatever comes before it."""
    if len(trials) == 1:
        keyed = has_key(searches, trials[0])
        return np.where(keyed, trials[0], near), np.where(keyed, far, trials[0])
    keyed = has_key(searches.repeat(len(trials)), trials.T.ravel()).reshape(-1, len(trials))
    passed = np.logical_and.accumulate(keyed, axis=1).sum(axis=1)
    ends, columns = np.concatenate([[near], trials, [far]]), np.arange(len(searches))
    return ends[passed, columns], ends[passed + 1, columns]


def evenly(*, resolution: float, trials: int = 1) -> Between:
    """Several trials at a time pay when there are few brackets, as a kernel takes them at once."""
    shares = np.arange(1, trials + 1)[:, np.newaxis] / (trials + 1)

    def between(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        width = far - near
        width[np.abs(width) <= resolution] = 0
        return near + shares * width

    return between


def whole_middle(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return np.floor((near + far) / 2)[np.newaxis]
