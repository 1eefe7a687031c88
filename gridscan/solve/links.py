"""The key of a link, from its hardware: with the best brightness, and with the best steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.links.maximising import SLOTS_PER_SEARCH, next_trials
from gridscan.kernels.links.sources import OBSERVED
from gridscan.kernels.model.grouping import rows_by_weight
from gridscan.question.links import LINK_AXES, Source
from gridscan.question.protocol import Protocol, RunSize
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch
from gridscan.solve.best_sequence import best_candidate
from gridscan.solve.points import Points
from gridscan.solve.root_finding import bisect, evenly
from gridscan.solve.router import values_of
from gridscan.solve.states import States

_NO_LIMIT_KEY = -1e6  # a merit below that of every finite key, however far from its first bit
_DARKNESS = 900  # dB, in an arm; a key that outlasts this never ends
_TRIALS = 8
_REACH_RESOLUTION = 1e-8  # km


def rows_for(extra_distance: np.ndarray) -> int:
    """How many chances describe a link's state. With equal arms, few patterns stand for all."""
    parties = len(extra_distance)
    if parties > 3 and np.ptp(extra_distance) == 0:
        return rows_by_weight(parties)
    return 2 ** (parties - 1)


@dataclass(frozen=True)
class Links:
    """Links of one source and one number of parties. `values` has a column for each parameter."""

    source: Source
    extra_distance: np.ndarray  # for each party
    values: Arrays

    def __len__(self) -> int:
        return len(self.values["distance"])

    def given(self, **values: np.ndarray) -> "Links":
        return replace(self, values=self.values | values)

    def take(self, points: np.ndarray) -> "Links":
        return self.given(**{name: each[points] for name, each in self.values.items()})

    def best_key(self, candidates: Sequence[Protocol]) -> Arrays:
        return best_candidate(candidates, self.key, by="key_per_pulse")

    def key(self, protocol: Protocol) -> Arrays:
        """With a `merit` that rises with the key, and also as one comes closer to having one."""
        if (tuned := self.source.tuned) and tuned not in self.values:
            best = {tuned: self._best_value_of(tuned, protocol)}
            return self.given(**best).key(protocol) | best
        found, rates = self._observed()
        if "pulses" in self.values:
            found |= self._finite(protocol, rates, found)
        else:
            per_round = values_of(protocol, rates, ["net_rate", "has_key"])
            found["key_per_pulse"] = found["coincidences"] * per_round["net_rate"]
            found["has_key"] = per_round["has_key"] & (self.values["detector_efficiency"] > 0)
            found["merit"] = np.where(per_round["has_key"], found["key_per_pulse"], -found["s1"])
        if "pulse_rate" in self.values:
            found["key_per_second"] = found["key_per_pulse"] * self.values["pulse_rate"]
        return found

    def _observed(self) -> tuple[Arrays, Points | States]:
        parties, table = len(self.extra_distance), np.empty((len(OBSERVED), len(self)))
        q = np.empty((rows_for(self.extra_distance), len(self)))
        by_weight = len(q) < 2 ** (parties - 1)
        self.source.observe(self.values, self.extra_distance, table, q)
        found = dict(zip(OBSERVED, table, strict=True))
        s1, sz = found["s1"], found["pair_error"]
        if parties == 2:
            return found, Points(s1, sz, sz, sz, parties=2)
        if parties == 3:
            s2, s3, s4 = np.minimum(q[[1, 2, 1]] + q[[3, 3, 2]], 0.5)
            return found, Points(s1, s2, s3, s4)
        return found, States.symmetric(s1, q, parties) if by_weight else States.from_patterns(s1, q)

    def _finite(self, protocol: Protocol, rates: Points | States, observed: Arrays) -> Arrays:
        pulses, parties = self.values["pulses"], len(self.extra_distance)
        rounds = np.maximum(pulses * observed["coincidences"] * (1 - 1e-12), 1)
        size = RunSize(rounds=rounds, epsilon=self.values["epsilon"], unsifted=True)
        states = rates.states() if isinstance(rates, Points) else rates
        names = ("key_length", "has_key", "x_tests", "z_tests", "merit")
        found = values_of(replace(protocol, size=size), states, names)
        return found | {
            "key_per_pulse": found["key_length"] / pulses,
            "x_chance": (found["x_tests"] / rounds) ** (1 / parties),
            "merit": np.maximum(found["merit"], _NO_LIMIT_KEY * (1 + observed["s1"])),
        }

    def _best_value_of(self, name: str, protocol: Protocol) -> np.ndarray:
        """Where none gives a key, the one that comes closest."""
        low, high = np.log(LINK_AXES[name].limits)
        tolerance = 1e-3 if "pulses" in self.values else 2e-6
        logarithm = np.full(len(self), np.log(self.source.first_guess))
        work = scratch(SLOTS_PER_SEARCH * (len(self) // WIDTH + 1))
        first = unfinished = True
        while unfinished:
            merit = self.given(**{name: np.exp(logarithm)}).key(protocol)["merit"]
            unfinished = next_trials(low, high, tolerance, first, logarithm, merit, work)
            first = False
        return np.exp(logarithm)

    def reach(self, candidates: Sequence[Protocol]) -> Arrays:
        """The distance at which the last of them loses its key, and which that is.

        The links' own distances are ignored.
        """

        def has_key_at(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
            return self.take(points).given(distance=distances).best_key(candidates)["has_key"]

        far = _DARKNESS / np.maximum(self.values["attenuation"], 1e-290)
        far[self.values["attenuation"] == 0] = 0
        both_ends = np.concatenate([np.zeros(len(self)), far])
        starts, lasts = has_key_at(np.tile(np.arange(len(self)), 2), both_ends).reshape(2, -1)

        reach = np.where(starts & lasts, np.inf, 0.0)
        ending = np.flatnonzero(starts & ~lasts)
        reach[ending] = bisect(
            lambda searches, distances: has_key_at(ending[searches], distances),
            with_key=np.zeros(len(ending)),
            without_key=far[ending],
            between=evenly(resolution=_REACH_RESOLUTION, trials=_TRIALS),
        )
        last = self.given(distance=np.minimum(reach, far)).best_key(candidates)
        return {"reach": reach, "best_steps": last["best_steps"]}
