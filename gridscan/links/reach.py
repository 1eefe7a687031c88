"""The distance at which a link loses its key, or falls below a target."""

from collections.abc import Sequence

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.root_finding import halve
from gridscan.links.keys import Links
from gridscan.question.protocol import Protocol
from gridscan.simd.lanes import WIDTH

_DARKNESS = 900  # dB, in an arm; a key that outlasts this never ends
_CALL_COST = 2000  # in the units of `Links.cost_of_each`
_RESOLUTION = 1e-8  # km
_ROUGH_RESOLUTION = 0.1  # km


def reaches(links: Links, candidates: Sequence[Protocol], min_rate: float) -> Arrays:
    """How far the best of the candidates goes, and which that is. Given distances are ignored.

    A favourite goes first. Each of the others then needs a search only if it has a key there too.
    """
    favourite = _favourite(links, candidates, min_rate)
    reach, contenders = np.full(len(links), -np.inf), set()
    for as_the_favourite in (True, False):
        for number, protocol in enumerate(candidates):
            if len(points := np.flatnonzero((favourite == number) == as_the_favourite)):
                found = _last_key(links.take(points), protocol, min_rate, reach[points])
                reach[points] = np.maximum(reach[points], found)
                if (found >= 0).any():
                    contenders.add(number)

    codes, numbers = np.zeros(len(links), np.int8), sorted(contenders)
    if len(contenders) == 1:
        codes[:] = numbers[0] + 1
    elif contenders:
        there = links.given(distance=reach.clip(0, _dark_distance(links)))
        best = there.best_key([candidates[number] for number in numbers])["best_steps"]
        codes = np.array([-1, *numbers])[best] + 1
    return {"reach": reach.clip(0), "best_steps": np.where(reach >= 0, codes, 0)}


def _favourite(links: Links, candidates: Sequence[Protocol], min_rate: float) -> np.ndarray:
    """The candidate that goes furthest with no tuning. A wrong one only costs time."""
    start = np.zeros(len(links))
    if len(candidates) == 1:
        return start
    rough = links.untuned()
    found = [_last_key(rough, each, min_rate, start, _ROUGH_RESOLUTION) for each in candidates]
    return np.argmax(found, axis=0)


def _last_key(
    links: Links,
    protocol: Protocol,
    min_rate: float,
    start: np.ndarray,
    resolution: float = _RESOLUTION,
) -> np.ndarray:
    """From the distance `start` on, or minus infinity if there is no key there."""

    def has_key(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
        found = links.take(points).given(distance=distances).key(protocol)
        return found["has_key"] & (found["key_per_pulse"] >= min_rate)

    far = _dark_distance(links)
    near = start.clip(0, far)
    keyed = np.flatnonzero(has_key(np.arange(len(links)), near))
    last = np.full(len(links), -np.inf)
    if len(keyed):
        last[keyed] = np.inf
        ending = keyed[~has_key(keyed, far[keyed])]
        last[ending] = halve(
            lambda searches, distances: has_key(ending[searches], distances),
            with_key=near[ending],
            without_key=far[ending],
            resolution=resolution,
            overhead=max(_CALL_COST / links.cost_of_each, WIDTH),
        )
    return last


def _dark_distance(links: Links) -> np.ndarray:
    arms = links.parties - links.source.first_party_with_an_arm
    attenuation = links.by_party("attenuation")[-arms:].max(axis=0)
    return np.where(attenuation > 0, _DARKNESS / np.maximum(attenuation, 1e-290), 0)
