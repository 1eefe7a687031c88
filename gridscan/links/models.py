"""Each source as a built-in model, which a `Sweep` takes by its name."""

from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.links.keys import Links
from gridscan.links.sources import ARM_AXES, EXTRA_DISTANCE, LINK_AXES, OF_A_PARTY, SOURCES, Source
from gridscan.models.built_in import BuiltIn
from gridscan.noise.noise import Noise
from gridscan.question.settings import check_limits, of_party

_AXES = LINK_AXES | ARM_AXES | {"extra_distance": EXTRA_DISTANCE}


class _SourceModel(BuiltIn):
    """Its brightness or intensity is not tuned, but is given."""

    def __init__(self, name: str, source: Source) -> None:
        self.source, self.remarks, self.assumes = source, source.remarks, source.assumes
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

    def units_of(self, parameter: str) -> str:
        return _AXES[parameter].units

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
            check_limits(values[name], name, _AXES[name])
        found = Links(self.source, parties, values).observe()
        shaped = {name: each.T.reshape((*shape, *each.shape[:-1])) for name, each in found.items()}
        return Noise(
            shaped["s1"],
            shaped["q"],
            coincidences=shaped["coincidences"],
            untagged_share=shaped.get("untagged_share", 1),
            untagged_patterns=shaped.get("r"),
        )


MODELS = {name: _SourceModel(name, source) for name, source in SOURCES.items()}
