"""The models that have a name: a channel on every arm, or the source of a link."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridscan import channels
from gridscan._errors import InputError
from gridscan.links.keys import Links
from gridscan.links.sources import (
    ARM_AXES,
    EXTRA_DISTANCE,
    LINK_AXES,
    OF_A_PARTY,
    SOURCES,
    Source,
    of_party,
)
from gridscan.noise.noise import Noise
from gridscan.question.settings import MAX_PARTIES, check_limits

_ARMS = [of_party("strength", party) for party in range(MAX_PARTIES)]
_OF_LINKS = LINK_AXES | ARM_AXES | {"extra_distance": EXTRA_DISTANCE}


class BuiltIn:
    def __init__(self, name: str, *, needed: Sequence[str] = (), optional: Sequence[str]) -> None:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(each, keyword) for each in needed]
        parameters += [inspect.Parameter(each, keyword, default=None) for each in optional]
        self.__qualname__, self.__signature__ = name, inspect.Signature(parameters)

    def units_of(self, parameter: str) -> str:
        return getattr(_OF_LINKS.get(parameter), "units", "1")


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


class _OfALink(BuiltIn):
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
        shape, values = np.broadcast_shapes(*map(np.shape, given.values())), {}
        for name, each in (self.defaults | {"extra_distance": 0.0} | given).items():
            values[name] = np.broadcast_to(each, shape).astype(np.float64).ravel()
            check_limits(values[name], name, _OF_LINKS[name])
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
BUILT_IN: dict[str, Callable[..., Noise]] = {
    channel.__name__: _OneChannel(channel) for channel in _CHANNELS
}
BUILT_IN |= {name: _OfALink(name, source) for name, source in SOURCES.items()}
