"""Narrowing brackets: by bisection, or with fewer trials where a smooth margin guides them."""

from collections.abc import Callable, Sequence

import numpy as np

# Takes the numbers of some searches and a trial value for each. Returns where there is a key.
HasKey = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Takes the two ends of some brackets. Returns rows of trials, in order from the first end to the
# second. Where a bracket is narrow enough, its trials equal an end.
Between = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Takes the numbers of some searches and a trial value for each. Returns where there is a key, and
# a margin that is zero where the key ends and NaN where it says nothing.
Probe = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_TRIALS = 20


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


def halve(
    has_key: HasKey,
    *,
    with_key: np.ndarray,
    without_key: np.ndarray,
    resolution: float,
    overhead: float,
) -> np.ndarray:
    """Plain bisection, which returns the end of each bracket that has a key.

    A call costs as much as `overhead` trials. So for few brackets it tries every middle that the
    next few halvings could need, which changes no result.
    """
    near, far = np.array(with_key, np.float64), np.array(without_key, np.float64)
    halvings_left = np.ceil(np.log2(np.maximum(np.abs(far - near) / resolution, 1)))
    while len(searches := np.flatnonzero(halvings_left > 0)):
        ahead = min(range(1, 10), key=lambda n: (overhead + len(searches) * (2**n - 1)) / n)
        places = _with_middles(near[searches], far[searches], ahead)
        keyed = has_key(np.tile(searches, len(places) - 2), places[1:-1].ravel())
        keyed, columns = keyed.reshape(-1, len(searches)), np.arange(len(searches))
        last_with_key = np.zeros_like(columns)
        for done in range(ahead):
            middle = last_with_key + 2 ** (ahead - done - 1)
            moves = keyed[middle - 1, columns] & (halvings_left[searches] > done)
            last_with_key = np.where(moves, middle, last_with_key)
        near[searches], far[searches] = places[[last_with_key, last_with_key + 1], columns]
        halvings_left -= ahead
    return near


def _with_middles(near: np.ndarray, far: np.ndarray, halvings: int) -> np.ndarray:
    """Rows from `near` to `far`, which round just as one halving after another would."""
    places = np.empty((2**halvings + 1, len(near)))
    places[0], places[-1] = near, far
    for step in 2 ** np.arange(halvings, 0, -1):
        places[step // 2 :: step] = (places[:-1:step] + places[step::step]) / 2
    return places


def whole_middle(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return np.floor((near + far) / 2)[np.newaxis]


def close_in(
    probe: Probe,
    *,
    with_key: np.ndarray,
    without_key: np.ndarray,
    guesses: Sequence[np.ndarray],
    resolution: Callable[[np.ndarray], np.ndarray | float],
    rounded: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each bracket, which are mostly within the `resolution` at their place.

    Margins only choose the trials. An end moves only to a trial that had a key, or that had none.
    Of a guess with two rows, the second is for where the first has fallen outside the bracket.
    """
    near, far = np.array(with_key, np.float64), np.array(without_key, np.float64)
    searches, places, margins = np.arange(len(near)), *np.full((2, 3, len(near)), np.nan)
    for turn in range(_MOST_TRIALS):
        wide = np.flatnonzero(np.abs(far[searches] - near[searches]) > resolution(near[searches]))
        if not len(wide):
            break
        if len(wide) < len(searches):
            searches, places, margins = searches[wide], places[:, wide], margins[:, wide]
        low, high = near[searches], far[searches]
        trials = guesses[turn][..., searches] if turn < len(guesses) else _zero_of(places, margins)
        if trials.ndim > 1:
            trials = np.where((trials[0] - low) * (high - trials[0]) > 0, *trials)
        trials = rounded(_within(trials, low, high, 0.9 * resolution(low)))
        keyed, found = probe(searches, trials)
        near[searches], far[searches] = np.where(keyed, trials, low), np.where(keyed, high, trials)
        telling = np.isfinite(found)
        places = np.where(telling, [trials, *places[:2]], places)
        margins = np.where(telling, [found, *margins[:2]], margins)
    return near, far


def _zero_of(places: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """By the secant through the two latest trials, bent to meet the third if it is close."""
    (x0, x1, x2), (y0, y1, y2) = places, margins
    with np.errstate(all="ignore"):
        slope = (x0 - x1) / (y0 - y1)
        step, bend = -y0 * slope, y0 * y1 * (slope - (x1 - x2) / (y1 - y2)) / (y0 - y2)
        return x0 + step + np.where(np.abs(bend) < np.abs(step), bend, 0)


def _within(
    trials: np.ndarray, near: np.ndarray, far: np.ndarray, least: np.ndarray | float
) -> np.ndarray:
    """The middle in place of a trial outside. One next to an end is moved so as to settle it."""
    low, high = np.minimum(near, far), np.maximum(near, far)
    inside = (trials > low - least / 2) & (trials < high + least / 2)
    return np.where(inside, np.clip(trials, low + least, high - least), (low + high) / 2)
