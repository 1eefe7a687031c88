"""Narrowing brackets with few trials, where a smooth margin says how far each is from a key."""

from collections.abc import Callable, Sequence

import numpy as np

# Takes the numbers of some searches and a trial value for each. Returns where there is a key, and
# a margin that is zero where the key ends and NaN where it says nothing.
Probe = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_TRIALS = 20


def close_in(
    probe: Probe,
    *,
    with_key: np.ndarray,
    without_key: np.ndarray,
    guesses: Sequence[np.ndarray],
    resolution: Callable[[np.ndarray], np.ndarray | float],
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each bracket, which are mostly within the `resolution` at their place.

    Margins only choose the trials. An end moves only to a trial that had a key, or that had none.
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
        trials = guesses[turn][searches] if turn < len(guesses) else _zero_of(places, margins)
        trials = _within(trials, low, high, 0.9 * resolution(low))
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
