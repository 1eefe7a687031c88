"""A link: the key against distance, and against any other parameter of the hardware."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.axes import parse_values
from gridscan.engine.in_memory import as_dataset
from gridscan.engine.job import Job
from gridscan.engine.provenance import provenance
from gridscan.kernels.links.sources import OBSERVED
from gridscan.protocol.finite import (
    DEFAULT_EPSILON,
    refuse_unused_epsilon,
    refuse_what_is_not_proved,
)
from gridscan.protocol.link_parameters import HARDWARE, LINK_AXES, LINK_VARIABLES, REACH, SOURCES
from gridscan.protocol.links import Links
from gridscan.protocol.steps import CANDIDATES, StepsLike, parse_steps
from gridscan.protocol.variables import check_limits, steps_coordinates

MAX_REACHES = 100_000
_VALUES_AT_ONCE = 1 << 16
_FINITE = ("key_length", "x_chance", "x_tests", "z_tests")
_OPTIONAL = ("brightness", "pulses", "pulse_rate")


class Link(Job):
    kind = "link"
    axis_meanings = LINK_AXES

    def __init__(
        self,
        grid: Mapping[str, Any],
        steps: StepsLike = "B",
        f: Any = 1.0,
        *,
        parties: Any = None,
        source: str = "ghz",
        extra_distance: Any = None,
        bound: str = "paper",
        epsilon: Any = DEFAULT_EPSILON,
        dtype: Any = "float64",
        **given: Any,
    ) -> None:
        if unknown := given.keys() - {*HARDWARE, *_OPTIONAL}:
            raise TypeError(f"a link has no parameter {min(unknown)!r}")
        if not isinstance(source, str) or source not in SOURCES:
            raise InputError(f"unknown source {source!r}; choose from {', '.join(SOURCES)}")
        settings: dict[str, Any] = {name: axis.typical for name, axis in HARDWARE.items()}
        settings |= {name: value for name, value in given.items() if value is not None}
        self.picks = isinstance(steps, str) and steps.strip().lower() == "best"
        self.candidates = parse_steps(CANDIDATES if self.picks else steps, bound)
        self.sequences = None if self.picks else self.candidates
        if "pulses" in settings:
            refuse_what_is_not_proved(self.candidates)
            settings["epsilon"] = epsilon
        else:
            refuse_unused_epsilon(epsilon, "pulses")
        if extra_distance is not None:
            lengths = parse_values(extra_distance, "extra_distance")
            check_limits(
                lengths,
                "extra_distance",
                replace(LINK_AXES["distance"], long_name="further length of each arm"),
            )
            settings["extra_distance"] = lengths.tolist()
        usual = 2 if source == "pairs" else len(lengths) if extra_distance is not None else 3
        self.variables = self._variables(source, settings)
        if source == "pairs":
            self.corrections = ["the pair source's error rate lacked the factor 1 - Y0"]
        steps = "best" if self.picks else self.candidates.spec
        parties = usual if parties is None else parties
        super().__init__(
            grid, dtype, steps=steps, f=f, parties=parties, source=source, bound=bound, **settings
        )
        self._check()

    def _variables(self, source: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        tuned = source == "pairs" and "brightness" not in settings
        absent = [] if "pulses" in settings else list(_FINITE)
        absent += ["brightness"] * (not tuned) + ["best_steps"] * (not self.picks)
        absent += ["key_per_second"] * ("pulse_rate" not in settings)
        return {
            name: replace(each, per_sequence=tuned) if name in OBSERVED else each
            for name, each in LINK_VARIABLES.items()
            if name not in absent
        }

    def _values(self, name: str) -> np.ndarray:
        return np.atleast_1d(self.axes[name] if name in self.axes else self.settings[name])

    def _check(self) -> None:
        check_limits(self.axes["distance"], "distance", LINK_AXES["distance"])
        parties, lengths = self._values("parties").tolist(), self.settings.get("extra_distance")
        if lengths is not None and parties != [len(lengths)]:
            raise InputError(
                f"extra_distance has {len(lengths)} lengths, and needs one for each party"
            )
        if self.settings["source"] == "ghz":
            if "brightness" in self.settings:
                raise InputError("brightness is for the source `pairs`; the GHZ source has none")
        elif parties != [2]:
            raise InputError("the pair source is for two parties")

    @property
    def remarks(self) -> list[str]:
        lengths = self.settings.get("extra_distance")
        longer = [f"arms longer by {', '.join(map('{:g}'.format, lengths))} km"] if lengths else []
        return [
            SOURCES[self.settings["source"]],
            *longer,
            *super().remarks,
            *["forecast"] * ("pulses" in self.settings),
        ]

    def coordinates(self) -> dict[str, Any]:
        steps = steps_coordinates(self.sequences) if self.sequences else {}
        return super().coordinates() | steps

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "pulses" not in self.settings:
            return {}
        same = {n: each for n, each in self.settings.items() if n not in ("pulses", "epsilon")}
        limit = as_dataset(Link(self.spec["grid"], **same), True, None, None)
        return {name: limit[name] for name in ("key_per_pulse", "key_per_second") if name in limit}

    def _pieces(self, axes: Sequence[np.ndarray]) -> Iterator[tuple[tuple[Any, ...], Links]]:
        """Links that share all that a kernel takes as one number, with their places in a block."""
        named, shape = dict(zip(self.axes, axes, strict=True)), tuple(map(len, axes))
        alike = sum(name in named for name in ("parties", "f"))  # which are the first axes
        numbers = {name: each for name, each in self.settings.items() if name in LINK_AXES}
        for outer in np.ndindex(*shape[:alike]):
            held = numbers | {name: named[name][at] for name, at in zip(named, outer, strict=False)}
            parties, f = int(held.pop("parties")), float(held.pop("f"))
            lengths = np.array(self.settings.get("extra_distance", [0.0] * parties))
            at_once, count = max(_VALUES_AT_ONCE >> (parties - 1), 64), math.prod(shape[alike:])
            for start in range(0, count, at_once):
                inner = np.unravel_index(
                    np.arange(start, min(start + at_once, count)), shape[alike:]
                )
                values = {n: named[n][at] for n, at in zip(list(named)[alike:], inner, strict=True)}
                values |= {n: np.full(len(inner[0]), held[n]) for n in held if n not in values}
                yield (*outer, *inner), Links(self.settings["source"], lengths, f, values)

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        for place, links in self._pieces(axes):
            for row, group in enumerate(self.groups):
                found = links.best_key(group)
                for name, array in out.items():
                    (array[row] if self.lead(name) else array)[place] = found[name]

    @property
    def groups(self) -> list[Sequence[Any]]:
        """For each result, the sequences that it is the best of."""
        each = self.candidates.each
        return [each] if self.picks else [[steps] for steps in each]

    def reach(self, command: str) -> xr.Dataset:
        """Of a link with a single distance, which is ignored."""
        if self.points > MAX_REACHES:
            raise InputError(f"that is {self.points:,} reaches, and the limit is {MAX_REACHES:,}")
        reach = np.empty((len(self.groups), *self.shape))
        for place, links in self._pieces(list(self.axes.values())):
            for row, group in enumerate(self.groups):
                reach[row][place] = links.reach(group)
        listed = bool(self.sequences and self.sequences.listed)
        dims, values = (("steps",) * listed + tuple(self.varied)), reach[..., 0]
        coords = {name: each for name, each in self.coordinates().items() if name != "distance"}
        data = {"reach": (dims, values if listed else values[0], REACH.attributes())}
        spec = {name: each for name, each in self.spec.items() if name != "grid"}
        return xr.Dataset(data, coords, provenance(spec | {"kind": "reach"}, command))
