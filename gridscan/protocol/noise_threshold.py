"""The noise level at which the key runs out, for a noise model with one parameter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.protocol.finite import (
    DEFAULT_EPSILON,
    NOT_WITH_THREE_BASES,
    Size,
    has_finite_key,
    refuse_unused_epsilon,
)
from gridscan.protocol.request import Request
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps, StepsLike
from gridscan.protocol.variables import MAX_PARTIES, VARIABLES, describe, steps_coordinates

_RESOLUTION = 1e-11
_TRIALS = 8


def _white(error: np.ndarray, parties: int) -> States:
    """GHZ mixed with the maximally mixed state; s1 and every pairwise error equal `error`."""
    return States.uniform(error, error, parties)


def _local(chance: np.ndarray, parties: int) -> States:
    """Each qubit replaced by the maximally mixed one, which flips it half the time."""
    differing = np.bitwise_count(np.arange(2 ** (parties - 1)))[:, np.newaxis]
    agreeing, flip = parties - differing, chance / 2
    q = flip**differing * (1 - flip) ** agreeing + flip**agreeing * (1 - flip) ** differing
    return States.from_patterns(-np.expm1(parties * np.log1p(-chance)) / 2, q)


def _with_known_phases(states: States) -> States:
    """In both models the noise leaves no coherence, so the pattern of no error has all the bias."""
    d = np.zeros_like(states.q)
    d[0] = 1 - 2 * states.s1
    return replace(states, d=d, x=np.maximum(states.q - d, 0) / 2)


# Each model, and the highest value of its parameter.
NOISE_MODELS = {"white": (_white, 0.5), "local": (_local, 1.0)}


def threshold(
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    parties: int = 3,
    noise: str = "white",
    bases: int = 2,
    bound: str = "paper",
    rounds: float | None = None,
    epsilon: float = DEFAULT_EPSILON,
) -> Any:
    """The noise below which there is a key, to 1e-9. `Binf` is allowed.

    With `white` noise that is the common value of all error rates; with `local` noise, the chance
    that each qubit is depolarised. One sequence gives a float, several a DataArray over `steps`.
    The key is asymptotic; or with `rounds`, at least one bit by the forecast of `finite_key`.

    >>> print(f"{threshold('B5'):.4%} {threshold('B5', bases=3):.4%}")
    20.2977% 34.4277%
    """
    if rounds is None:
        refuse_unused_epsilon(epsilon)
    size = None if rounds is None else Size.single(rounds=rounds, epsilon=epsilon)
    request = Request.for_thresholds(steps, f, bound, size)
    values = noise_thresholds(request, parties, noise, bases)
    if not request.sequences.listed:
        return values[0]
    import xarray as xr

    coords = steps_coordinates(request.sequences, known_state=bases == 3)
    return xr.DataArray(values, coords, "steps", "threshold", threshold_attributes(noise))


def threshold_attributes(noise: str) -> dict[str, Any]:
    local = describe("threshold depolarising probability per qubit")
    return VARIABLES["threshold"].attributes() if noise == "white" else local


def noise_thresholds(request: Request, parties: int, noise: str, bases: int) -> list[float]:
    parties = whole_number(parties, "parties", 2, MAX_PARTIES)
    if noise not in tuple(NOISE_MODELS):
        raise InputError(f"unknown noise {noise!r}; choose from {', '.join(NOISE_MODELS)}")
    known = whole_number(bases, "bases", 2, 3) == 3
    if known and request.size:
        raise InputError(NOT_WITH_THREE_BASES)
    model, highest = NOISE_MODELS[noise]

    def states(levels: np.ndarray) -> States:
        return _with_known_phases(model(levels, parties)) if known else model(levels, parties)

    return [_search(states, steps, request, highest) for steps in request.sequences.each]


def _has_key(states: States, steps: Steps, request: Request) -> np.ndarray:
    if request.size:
        return has_finite_key(states, steps, request.f, request.size)
    if not steps.endless:
        return states.evaluate(steps, request.f)["has_key"]
    needed_level = np.sqrt(states.q[0] * states.q[1:].max(axis=0))
    if states.known:
        return states.d[0] > needed_level
    return 1 - 2 * states.s1 > needed_level + states.copies * states.q[1:].sum(axis=0)


def _search(
    states: Callable[[np.ndarray], States], steps: Steps, request: Request, high: float
) -> float:
    """Like bisection, but with several trial points a round, since a kernel takes them at once."""
    low = 0.0
    while high - low > _RESOLUTION:
        levels = np.linspace(low, high, _TRIALS + 2)
        keyed = np.count_nonzero(_has_key(states(levels[1:-1]), steps, request))
        low, high = levels[keyed], levels[keyed + 1]
    return float(low + high) / 2 if low or not request.size else 0.0
