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
    with_key, without_key = np.array([with_key, without_key], np.float64)
    searches, guesses_left = np.arange(len(with_key)), list(guesses)
    while True:
        near, far = with_key[searches], without_key[searches]
        trials = between(near, far)
        unsettled = (trials[0] != near) & (trials[-1] != far)
        if not unsettled.all():
            searches, near, far = searches[unsettled], near[unsettled], far[unsettled]
            trials = trials[:, unsettled]
        if not len(searches):
            return with_key
        if guesses_left:
            guess = guesses_left.pop(0)[searches]
            trials = np.where((guess - near) * (far - guess) > 0, guess, trials)

        keyed = has_key(np.tile(searches, len(trials)), trials.ravel()).reshape(trials.shape)
        if len(trials) == 1:  # the same as below, but quicker for a million brackets
            with_key[searches] = np.where(keyed[0], trials[0], near)
            without_key[searches] = np.where(keyed[0], far, trials[0])
        else:
            passed = np.logical_and.accumulate(keyed).sum(axis=0)  # up to the first with no key
            ends, columns = np.vstack([near, trials, far]), np.arange(len(searches))
            with_key[searches] = ends[passed, columns]
            without_key[searches] = ends[passed + 1, columns]


def evenly(*, resolution: float, trials: int = 1) -> Between:
    """Several trials at a time pay when there are few brackets, as a kernel takes them at once."""
    shares = np.arange(1, trials + 1)[:, np.newaxis] / (trials + 1)

    def between(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        width = far - near
        return near + shares * np.where(np.abs(width) > resolution, width, 0)

    return between


def whole_middle(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return np.floor((near + far) / 2)[np.newaxis]
