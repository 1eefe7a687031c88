"""A model: a function from parameters to noise, which is the user's own or is built in."""

from __future__ import annotations

import copy
import functools
import inspect
import pickle
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gridscan._errors import InputError, ModelError
from gridscan.noise import channels, source_code
from gridscan.noise.links import Links
from gridscan.noise.noise import Noise, stacked
from gridscan.question.links import (
    ARM_AXES,
    EXTRA_DISTANCE,
    LINK_AXES,
    OF_A_PARTY,
    SOURCES,
    Source,
    of_party,
)
from gridscan.question.settings import MAX_PARTIES, check_limits

ModelFunction: TypeAlias = Callable[..., "Noise | tuple[Any, Any, Any, Any]"]
Values = Mapping[str, Any]  # for each parameter, a number or an array

Check = Callable[[Noise], None]

_ONE_AT_A_TIME = threading.RLock()  # code that was written for single points may keep state
_ARMS = [of_party("strength", party) for party in range(MAX_PARTIES)]


def pointwise(function: ModelFunction) -> Callable[..., Noise]:
    """Make a model of a function that takes only plain numbers.

    It is called once for each point, and never by two threads at once. That is far slower than a
    function of arrays, so use shards or worker processes for a large sweep.

    Parameters
    ----------
    function : callable
        Takes a float for each parameter. Returns the `Noise` of one point, or (s1, s2, s3, s4).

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
    return _Pointwise(function)


class _Pointwise:
    __wrapped__: ModelFunction

    def __init__(self, function: ModelFunction) -> None:
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *positional: Any, **named: Any) -> Noise:
        arrays = np.broadcast_arrays(*positional, *named.values())
        shape, points = arrays[0].shape if arrays else (), []
        for index in np.ndindex(shape):
            numbers = [array.item(index) for array in arrays]
            by_name = dict(zip(named, numbers[len(positional) :], strict=True))
            with _ONE_AT_A_TIME:
                noise = _as_noise(self.__wrapped__(*numbers[: len(positional)], **by_name))
            if noise.shape:
                raise InputError(f"it must return one point's noise, not the shape {noise.shape}")
            points.append(noise)
        return stacked(points, shape)


def _as_noise(returned: Any) -> Noise:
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


class _BuiltIn:
    def __init__(self, name: str, *, needed: Sequence[str] = (), optional: Sequence[str]) -> None:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(each, keyword) for each in needed]
        parameters += [inspect.Parameter(each, keyword, default=None) for each in optional]
        self.__qualname__, self.__signature__ = name, inspect.Signature(parameters)


class _OneChannel(_BuiltIn):
    """The same kind of channel on every arm. `strength` is for those not given their own."""

    def __init__(self, channel: Callable[[Any], np.ndarray]) -> None:
        super().__init__(channel.__name__, optional=["strength", *_ARMS, "parties"])
        self.channel = channel

    def __call__(self, *, strength: Any = 0.0, parties: int | None = None, **arms: Any) -> Noise:
        needed = max((1 + _ARMS.index(name) for name in arms), default=2)
        if parties is not None and parties < needed:
            raise InputError(f"{_ARMS[needed - 1]} needs {needed} parties, not {parties}")
        names = _ARMS[: parties or max(needed, 3)]
        return Noise.from_channels([self.channel(arms.get(name, strength)) for name in names])


class _OfALink(_BuiltIn):
    """The noise of a link's source. Its brightness or intensity is not tuned, but is given."""

    def __init__(self, name: str, source: Source) -> None:
        self.source = source
        self.defaults: dict[str, Any] = {
            each: LINK_AXES[each].typical for each in (*OF_A_PARTY[1:], *source.parameters)
        }
        needed = ["distance", *([source.tuned] if source.tuned else [])]
        parties = range(source.first_party_with_an_arm, source.most_parties)
        self.party_with = {
            of_party(each, party): party for each in source.by_arm for party in parties
        }
        optional = [
            each for each in (*self.defaults, *self.party_with, "parties") if each not in needed
        ]
        super().__init__(name, needed=needed, optional=optional)

    def __call__(self, *, parties: int | None = None, **given: Any) -> Noise:
        needed = max((1 + self.party_with.get(name, 1) for name in given), default=2)
        parties = parties or max(needed, self.source.usual_parties)
        if not needed <= parties <= self.source.most_parties:
            raise InputError(
                f"the {self.source.long_name} and its arms are not of {parties} parties"
            )
        shape, values = shape_of(given), {}
        for name, each in (self.defaults | {"extra_distance": 0.0} | given).items():
            values[name] = np.broadcast_to(each, shape).astype(np.float64).ravel()
            check_limits(values[name], name, (LINK_AXES | ARM_AXES).get(name, EXTRA_DISTANCE))
        found, _ = Links(self.source, parties, values).observe()

        def shaped(columns: Any) -> Any:
            return None if columns is None else columns.T.reshape((*shape, *columns.shape[:-1]))

        return Noise(
            shaped(found.s1),
            shaped(found.q),
            coincidences=shaped(found.coincidences),
            untagged_share=shaped(found.untagged_share) if self.source.is_tagged else 1,
            untagged_patterns=shaped(found.r),
        )


_CHANNELS = (
    channels.depolarising,
    channels.dephasing,
    channels.bit_flip,
    channels.amplitude_damping,
)
BUILT_IN: dict[str, ModelFunction] = {
    channel.__name__: _OneChannel(channel) for channel in _CHANNELS
}
BUILT_IN |= {name: _OfALink(name, source) for name, source in SOURCES.items()}
BUILT_IN_FINGERPRINT = "built in"


class Model:
    """A function of noise, with what identifies it, and with errors that say where it failed."""

    def __init__(self, given: Any) -> None:
        self.function = function = _function_of(given)
        named = source_code.innermost(function)
        self.name: str = getattr(named, "__qualname__", type(named).__qualname__).split(".")[-1]
        is_built_in = isinstance(function, _BuiltIn)
        self.source = "" if is_built_in else source_code.source_text(function)
        self.fingerprint = (
            BUILT_IN_FINGERPRINT if is_built_in else source_code.fingerprint(function)
        )
        try:
            self._parameters = dict(inspect.signature(function).parameters)
        except (TypeError, ValueError):
            raise InputError(
                f"the model {self.name} does not say what its parameters are"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        if "_pickled" not in vars(self):
            try:
                self._pickled = source_code.pickled(self.function)
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise InputError(
                    f"the model {self.name} cannot be sent to workers: {error}"
                ) from None
        kinds = {name: each.kind for name, each in self._parameters.items()}
        plain = {name: inspect.Parameter(name, kind) for name, kind in kinds.items()}
        return vars(self) | {"function": None, "_parameters": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=pickle.loads(state["_pickled"]))

    @property
    def is_pointwise(self) -> bool:
        return isinstance(self.function, _Pointwise)

    def takes(self, name: str) -> bool:
        return name in self._parameters

    def check_parameters(self, names: Collection[str]) -> None:
        """`parties` is left out, since it may still come as a setting."""
        kinds = inspect.Parameter
        by_keyword = {
            name: parameter
            for name, parameter in self._parameters.items()
            if parameter.kind in (kinds.POSITIONAL_OR_KEYWORD, kinds.KEYWORD_ONLY)
        }
        takes_any = any(each.kind is kinds.VAR_KEYWORD for each in self._parameters.values())
        for name in [] if takes_any else names:
            if name not in by_keyword:
                raise InputError(
                    f"the model {self.name} has no parameter {name!r}; by keyword it takes "
                    f"{', '.join(by_keyword) or 'none'}"
                )
        needed = [name for name, each in by_keyword.items() if each.default is kinds.empty]
        if lacking := [name for name in needed if name not in (*names, "parties")]:
            raise InputError(
                f"the model {self.name} needs {', '.join(lacking)}; give each an axis or one value"
            )

    @property
    def spec(self) -> dict[str, str]:
        return {"model": self.name, "model_sha256": self.fingerprint}

    def changed(self, how: str) -> ModelError:
        return ModelError(
            f"the model {self.name} has changed: {how}. Values of two models never meet in one "
            "dataset, so restore the model, or compute the job afresh"
        )

    def noise_at(self, values: Values, *, check: Check = lambda noise: None) -> Noise:
        """For arrays that broadcast. A failure is traced to one point, if one alone fails."""
        try:
            return self._call(values, check)
        except MemoryError:
            raise
        except Exception as error:
            values, cause = self._narrowed(values, check, error)
            what = f"the model {self.name} failed at {in_words(values)}"
            if self._needs_plain_numbers(values, check):
                what += " (if it takes only plain numbers, wrap it in gridscan.pointwise)"
            raise source_code.failure(what, cause) from cause

    def _call(self, values: Values, check: Check) -> Noise:
        # It gets copies, so that it cannot change an axis.
        noise = _as_noise(self.function(**{name: copy.copy(each) for name, each in values.items()}))
        shape = shape_of(values)
        lengths = zip(noise.shape[::-1], shape[::-1], strict=False)
        if len(noise.shape) > len(shape) or any(own not in (1, full) for own, full in lengths):
            raise InputError(
                f"its noise has the shape {noise.shape}, but its parameters have the shape {shape}"
            )
        check(noise)
        return noise

    def _error_at(self, values: Values, check: Check) -> Exception | None:
        try:
            self._call(values, check)
        except Exception as error:
            return error
        return None

    def _narrowed(self, values: Values, check: Check, error: Exception) -> tuple[Values, Exception]:
        """Halve the points for as long as one half still fails."""
        shape = shape_of(values)
        if max(shape, default=1) > 1:
            axis = next(axis for axis, length in enumerate(shape) if length > 1)
            for half in (slice(shape[axis] // 2), slice(shape[axis] // 2, None)):
                fewer = part_of(values, (slice(None),) * axis + (half,))
                if again := self._error_at(fewer, check):
                    return self._narrowed(fewer, check, again)
        return values, error

    def _needs_plain_numbers(self, values: Values, check: Check) -> bool:
        if isinstance(self.function, _Pointwise | _BuiltIn):
            return False
        plain = {name: np.ravel(each)[0].item() for name, each in values.items()}
        return self._error_at(values, check) is not None and self._error_at(plain, check) is None


def _function_of(model: Any) -> ModelFunction:
    if isinstance(model, str) and ":" not in model:
        if model not in BUILT_IN:
            raise InputError(
                f"unknown model {model!r}; write FILE.py:NAME or MODULE:NAME, or choose from "
                f"{', '.join(BUILT_IN)}"
            )
        return BUILT_IN[model]
    function = source_code.load(model) if isinstance(model, str) else model
    if not callable(function):
        raise InputError(f"a model is a function that returns noise, not {type(function).__name__}")
    return function


def shape_of(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))


def part_of(values: Values, region: tuple[slice, ...]) -> Values:
    """Of arrays that have equally many axes, and numbers."""

    def cut(array: np.ndarray) -> np.ndarray:
        lengths = zip(region, array.shape, strict=False)
        return array[tuple(part if length > 1 else slice(None) for part, length in lengths)]

    return {n: cut(each) if isinstance(each, np.ndarray) else each for n, each in values.items()}


def in_words(values: Values) -> str:
    ends = {name: (np.min(each), np.max(each)) for name, each in values.items()}
    return ", ".join(
        f"{name}={low:.15g}" if low == high else f"{name} from {low:.15g} to {high:.15g}"
        for name, (low, high) in ends.items()
    )
