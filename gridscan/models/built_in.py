"""The models that have a name: a channel on every arm, or the source of a link."""

import inspect
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

from gridscan import channels
from gridscan._errors import InputError
from gridscan.noise.noise import Noise
from gridscan.question.settings import MAX_PARTIES, of_party

_ARMS = [of_party("strength", party) for party in range(MAX_PARTIES)]


class BuiltIn:
    remarks: Sequence[str] = ()  # for the title of a figure
    assumes = ""

    def __init__(self, name: str, *, needed: Sequence[str] = (), optional: Sequence[str]) -> None:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(each, keyword) for each in needed]
        parameters += [inspect.Parameter(each, keyword, default=None) for each in optional]
        self.__qualname__, self.__signature__ = name, inspect.Signature(parameters)

    def units_of(self, parameter: str) -> str:
        return "1"

    def __call__(self, **parameters: Any) -> Noise:
        raise NotImplementedError


class _OneChannel(BuiltIn):
    """The same kind of channel on every arm. `strength` is for those not given their own."""

    def __init__(self, channel: Callable[[Any], Any]) -> None:
        super().__init__(channel.__name__, optional=["strength", *_ARMS, "parties"])
        self.channel = channel

    def __call__(self, *, strength: Any = 0.0, parties: int | None = None, **arms: Any) -> Noise:
        needed = max((1 + _ARMS.index(name) for name in arms), default=2)
        if parties is not None and parties < needed:
            raise InputError(f"{_ARMS[needed - 1]} needs {needed} parties, not {parties}")
        names = _ARMS[: parties or max(needed, 3)]
        return Noise.from_channels([self.channel(arms.get(name, strength)) for name in names])


_CHANNELS = (
    channels.depolarising,
    channels.dephasing,
    channels.bit_flip,
    channels.amplitude_damping,
)
_OF_CHANNELS: dict[str, BuiltIn] = {each.__name__: _OneChannel(each) for each in _CHANNELS}


def built_in(name: str) -> BuiltIn | None:
    return _OF_CHANNELS.get(name) or every_built_in().get(name)


def every_built_in() -> dict[str, BuiltIn]:
    """The sources are loaded by name, as a user's model is, so that no other scan needs links."""
    return _OF_CHANNELS | pkgutil.resolve_name("gridscan.links.models:MODELS")
