"""Models that take one point at a time, and what any model may return."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from gridscan._errors import InputError
from gridscan.noise.noise import Noise, stacked

ModelFunction: TypeAlias = Callable[..., "Noise | tuple[Any, Any, Any, Any]"]

# A library's own state is not copied with a model, so only one point runs at a time.
_IN_THIS_PROCESS = threading.Lock()
_TURN = ContextVar("turn", default=_IN_THIS_PROCESS)


def pointwise(function: ModelFunction) -> Callable[..., Noise]:
    """Make a model of a function that takes only plain numbers.

    It is called once for each point, and never by two threads at once. That is far slower than a
    function of arrays. A long sweep is shared among worker processes, unless `threads` is 1.

    Parameters
    ----------
    function : callable
        Takes a number for each parameter. Returns the `Noise` of one point, or (s1, s2, s3, s4).

    Returns
    -------
    callable
        The same function for arrays that broadcast, which `Sweep` takes.

    Raises
    ------
    InputError
        If `function` cannot be called.

    Examples
    --------
    >>> import math
    >>> @pointwise
    ... def turned(angle):
    ...     return math.sin(angle / 2) ** 2, 0.01, 0.01, 0.01
    >>> turned([0.1, 0.2, 0.3]).shape
    (3,)
    """
    if not callable(function):
        raise InputError(f"pointwise takes a function, not {type(function).__name__}")
    return Pointwise(function)


class Pointwise:
    __wrapped__: ModelFunction

    def __init__(self, function: ModelFunction) -> None:
        functools.update_wrapper(self, function, updated=())

    def __call__(self, /, *positional: Any, **named: Any) -> Noise:
        arrays = np.broadcast_arrays(*positional, *named.values())
        shape, points = arrays[0].shape if arrays else (), []
        for index in np.ndindex(shape):
            numbers = [array.item(index) for array in arrays]
            by_name = dict(zip(named, numbers[len(positional) :], strict=True))
            noise = self._in_turn(numbers[: len(positional)], by_name)
            if noise.shape:
                raise InputError(f"it must return one point's noise, not the shape {noise.shape}")
            points.append(noise)
        return stacked(points, shape)

    def _in_turn(self, positional: list[Any], named: dict[str, Any]) -> Noise:
        with _TURN.get():
            # The points of a scan that this point starts must not wait for it to end.
            outer = _TURN.set(threading.Lock())
            try:
                return as_noise(self.__wrapped__(*positional, **named))
            finally:
                _TURN.reset(outer)


def as_noise(returned: Any) -> Noise:
    if isinstance(returned, Noise):
        return returned
    if isinstance(returned, tuple | list) and len(returned) == 4:
        return Noise.from_rates(*returned)
    kind = type(returned).__name__
    if isinstance(returned, tuple | list):
        kind += f" of {len(returned)}"
    raise InputError(
        "it must return a Noise, such as Noise.from_state(rho), or the tuple (s1, s2, s3, s4), "
        f"not {kind}"
    )
