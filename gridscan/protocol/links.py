"""The key of a link, from its hardware: with the best brightness, and with the best steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.links.maximising import SLOTS_PER_SEARCH, next_trials
from gridscan.kernels.links.sources import OBSERVED, Hardware, ghz_source, pair_source
from gridscan.protocol.finite import Size, forecast
from gridscan.protocol.link_parameters import LINK_AXES
from gridscan.protocol.points import Points
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch

_USUAL_BRIGHTNESS = 0.05
_NO_LIMIT_KEY = -1e6  # a merit below that of every finite key, however far from its first bit
_DARKNESS = 900  # dB, in an arm; a key that outlasts this never ends
_TRIALS = 8
_REACH_ROUNDS = 13


@dataclass(frozen=True)
class Links:
    """Links of one source and one number of parties. `values` has a column for each parameter."""

    source: str
    extra_distance: np.ndarray  # for each party
    f: float
    values: Arrays

    def __len__(self) -> int:
        return len(self.values["distance"])

    def given(self, **values: np.ndarray) -> "Links":
        return replace(self, values=self.values | values)

    def take(self, points: np.ndarray) -> "Links":
        return self.given(**{name: each[points] for name, each in self.values.items()})

    def best_key(self, candidates: Sequence[Steps]) -> Arrays:
        """With `best_steps` counting the candidates from 1, or 0 where none has a key."""
        best = self.key(candidates[0])
        best["best_steps"] = best["has_key"].astype(np.int8)
        for code, steps in enumerate(candidates[1:], 2):
            found = self.key(steps) | {"best_steps": np.array(code, np.int8)}
            wins = (found["key_per_pulse"] > best["key_per_pulse"]) | (
                found["has_key"] & ~best["has_key"]
            )
            best = {name: np.where(wins, found[name], each) for name, each in best.items()}
        return best

    def key(self, steps: Steps) -> Arrays:
        if self.source == "pairs" and "brightness" not in self.values:
            brightness = self._best_brightness(steps)
            found = self.given(brightness=brightness).key(steps)
            return found | {"brightness": brightness}
        found, rates = self._observed()
        if "pulses" in self.values:
            found |= self._finite(
                rates if isinstance(rates, States) else rates.states(), steps, found
            )
        else:
            limit = _limit(rates, steps, self.f)
            found["key_per_pulse"] = found["coincidences"] * limit["net_rate"]
            found["has_key"] = limit["has_key"] & (self.values["detector_efficiency"] > 0)
            found["merit"] = np.where(limit["has_key"], found["key_per_pulse"], -found["s1"])
        if "pulse_rate" in self.values:
            found["key_per_second"] = found["key_per_pulse"] * self.values["pulse_rate"]
        return found

    def _observed(self) -> tuple[Arrays, Points | States]:
        hardware, parties = tuple(map(self.values.get, Hardware._fields)), len(self.extra_distance)
        table, q = np.empty((len(OBSERVED), len(self))), np.empty((2 ** (parties - 1), len(self)))
        if self.source == "pairs":
            pair_source(hardware, self.extra_distance, self.values["brightness"], table)
        else:
            ghz_source(hardware, self.extra_distance, table, q, scratch(parties))
        found = dict(zip(OBSERVED, table, strict=True))
        s1, sz = found["s1"], found["pair_error"]
        if parties == 2:
            return found, Points(s1, sz, sz, sz, parties=2)
        if parties == 3:
            s2, s3, s4 = np.minimum(q[[1, 2, 1]] + q[[3, 3, 2]], 0.5)
            return found, Points(s1, s2, s3, s4)
        return found, States.from_patterns(s1, q)

    def _finite(self, states: States, steps: Steps, observed: Arrays) -> Arrays:
        pulses, parties = self.values["pulses"], len(self.extra_distance)
        rounds = np.maximum(pulses * observed["coincidences"] * (1 - 1e-12), 1)
        names = ("key_length", "x_tests", "z_tests", "merit")
        size = Size(rounds, self.values["epsilon"])
        found = forecast(states, steps, self.f, size, names, choosers=parties)
        return found | {
            "key_per_pulse": found["key_length"] / pulses,
            "has_key": found["key_length"] > 0,
            "x_chance": (found["x_tests"] / rounds) ** (1 / parties),
            "merit": np.maximum(found["merit"], _NO_LIMIT_KEY * (1 + observed["s1"])),
        }

    def _best_brightness(self, steps: Steps) -> np.ndarray:
        """Where none gives a key, the one that comes closest."""
        low, high = np.log(LINK_AXES["brightness"].limits)
        tolerance = 1e-3 if "pulses" in self.values else 2e-6
        x, first = np.full(len(self), np.log(_USUAL_BRIGHTNESS)), True
        work = scratch(SLOTS_PER_SEARCH * (len(self) // WIDTH + 1))
        while next_trials(
            low,
            high,
            tolerance,
            first,
            x,
            self.given(brightness=np.exp(x)).key(steps)["merit"],
            work,
        ):
            first = False
        return np.exp(x)

    def reach(self, candidates: Sequence[Steps]) -> np.ndarray:
        """The distance at which the last of them loses its key; their own distances are ignored."""

        def has_key(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
            links = self.take(points.repeat(distances.shape[1])).given(distance=distances.ravel())
            return links.best_key(candidates)["has_key"].reshape(distances.shape)

        far = _DARKNESS / np.maximum(self.values["attenuation"], 1e-290)
        far[self.values["attenuation"] == 0] = 0
        starts, lasts = has_key(np.arange(len(self)), np.outer(far, [0, 1])).T
        points = np.flatnonzero(starts & ~lasts)
        low, width = np.zeros(len(points)), far[points]
        for _ in range(_REACH_ROUNDS if len(points) else 0):
            width = width / (_TRIALS + 1)
            trials = low[:, np.newaxis] + np.outer(width, np.arange(1, _TRIALS + 1))
            low = low + width * np.cumprod(has_key(points, trials), axis=1).sum(axis=1)
        reach = np.where(lasts, np.inf, 0.0)
        reach[points] = low
        return reach


def _limit(rates: Points | States, steps: Steps, f: float) -> Arrays:
    if isinstance(rates, States):
        return rates.evaluate(steps, f)
    out = {"net_rate": np.empty(len(rates.s1)), "has_key": np.empty(len(rates.s1), np.bool_)}
    rates.fill(steps, f, out)
    return out
