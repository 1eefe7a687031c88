"""A link: the key against distance, and against any other parameter of the hardware."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.in_memory import as_dataset
from gridscan.engine.job import Job
from gridscan.engine.provenance import command_line, provenance
from gridscan.kernels.links.sources import OBSERVED
from gridscan.question.asking import AT_EACH_POINT, ask, check_unused_epsilon
from gridscan.question.axes import parse_values
from gridscan.question.links import HARDWARE, LINK_AXES, LINK_VARIABLES, REACH, SOURCES
from gridscan.question.options import OPTIONS
from gridscan.question.protocol import Protocol
from gridscan.question.settings import DEFAULT_EPSILON, check_limits
from gridscan.question.steps import StepsLike
from gridscan.solve.links import Links, rows_for

MAX_REACHES = 100_000
_VALUES_AT_ONCE = 1 << 16
_FINITE = ("key_length", "x_chance", "x_tests", "z_tests")
_OPTIONAL = ("pulses", "pulse_rate")
_OF_SOME_SOURCES = {name for source in SOURCES.values() for name in source.parameters}


class Link(Job):
    kind = "link"
    axis_meanings = LINK_AXES
    usual_settings: ClassVar = {"correction": "first"}

    def __init__(
        self,
        grid: Mapping[str, Any],
        steps: StepsLike = "B",
        f: Any = 1.0,
        *,
        parties: Any = None,
        source: str = "ghz",
        extra_distance: Any = None,
        epsilon: Any = None,
        dtype: Any = "float64",
        **given: Any,
    ) -> None:
        options = {name: given.pop(name) for name in OPTIONS if name in given}
        if unknown := given.keys() - {*HARDWARE, *_OPTIONAL, *_OF_SOME_SOURCES}:
            raise TypeError(f"a link has no parameter {min(unknown)!r}")
        if not isinstance(source, str) or source not in SOURCES:
            raise InputError(f"unknown source {source!r}; choose from {', '.join(SOURCES)}")
        self.source = SOURCES[source]
        settings: dict[str, Any] = {name: axis.typical for name, axis in HARDWARE.items()}
        settings |= {name: value for name, value in given.items() if value is not None}
        finite = "pulses" in settings
        rounds = AT_EACH_POINT if finite else None
        self.question = ask(purpose="link", steps=steps, parties=None, rounds=rounds, **options)
        self.sequences = self.question.sequences
        if finite:
            settings["epsilon"] = DEFAULT_EPSILON if epsilon is None else epsilon
        else:
            check_unused_epsilon(epsilon, needed="pulses")
        usual_parties = self.source.usual_parties
        if extra_distance is not None:
            lengths = parse_values(extra_distance, "extra_distance")
            check_limits(
                lengths,
                "extra_distance",
                replace(LINK_AXES["distance"], long_name="further length of each arm"),
            )
            settings["extra_distance"], usual_parties = lengths.tolist(), len(lengths)
        self.variables, self.corrections = self._variables(settings), self.source.corrections
        super().__init__(
            grid,
            dtype,
            steps=self.sequences.spec,
            f=f,
            parties=usual_parties if parties is None else parties,
            source=source,
            **{"bound": self.question.bound} | self.question.option_spec | settings,
        )
        self._check()

    def _variables(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        is_tuned = bool(self.source.tuned) and self.source.tuned not in settings
        present = dict.fromkeys(_FINITE, "pulses" in settings) | {
            **{name: is_tuned and name == self.source.tuned for name in _OF_SOME_SOURCES},
            "best_steps": self.question.sequences.best,
            "key_per_second": "pulse_rate" in settings,
        }
        declared = LINK_VARIABLES | dict(self.question.asking(["best_steps"]).variables)
        return {
            name: replace(variable, per_sequence=is_tuned) if name in OBSERVED else variable
            for name, variable in declared.items()
            if present.get(name, True)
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
        for name in self.settings.keys() & _OF_SOME_SOURCES.difference(self.source.parameters):
            owners = ", ".join(key for key, each in SOURCES.items() if name in each.parameters)
            raise InputError(
                f"{name} is for the source {owners}; the {self.source.long_name} has none"
            )
        if max(parties) > (most := self.source.most_parties):
            count = "two" if most == 2 else f"at most {most}"
            raise InputError(f"the {self.source.long_name} is for {count} parties")

    @property
    def remarks(self) -> list[str]:
        remarks = [self.source.long_name]
        if lengths := self.settings.get("extra_distance"):
            remarks.append(f"arms longer by {', '.join(map('{:g}'.format, lengths))} km")
        remarks += super().remarks
        if "pulses" in self.settings:
            remarks.append("forecast")
        return remarks

    def coordinates(self) -> dict[str, Any]:
        return super().coordinates() | self.question.steps_coordinates()

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        return [command_line("link", self.options_at(point))]

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "pulses" not in self.settings:
            return {}
        same = {n: each for n, each in self.settings.items() if n not in ("pulses", "epsilon")}
        limit = as_dataset(Link(self.spec["grid"], **same), lazy=True)
        return {name: limit[name] for name in ("key_per_pulse", "key_per_second") if name in limit}

    def _pieces(self, axes: Sequence[np.ndarray]) -> Iterator[tuple[tuple[Any, ...], Links, float]]:
        """The places in a block of links that share their parties and f, the links, and that f."""
        named, shape = dict(zip(self.axes, axes, strict=True)), tuple(map(len, axes))
        alike = sum(name in named for name in ("parties", "f"))  # which are the first axes
        numbers = {name: each for name, each in self.settings.items() if name in LINK_AXES}
        for outer in np.ndindex(*shape[:alike]):
            held = numbers | {name: named[name][at] for name, at in zip(named, outer, strict=False)}
            parties, f = int(held.pop("parties")), float(held.pop("f"))
            lengths = np.array(self.settings.get("extra_distance", [0.0] * parties))
            at_once, count = max(_VALUES_AT_ONCE // rows_for(lengths), 64), math.prod(shape[alike:])
            for start in range(0, count, at_once):
                inner = np.unravel_index(
                    np.arange(start, min(start + at_once, count)), shape[alike:]
                )
                values = {n: named[n][at] for n, at in zip(list(named)[alike:], inner, strict=True)}
                values |= {n: np.full(len(inner[0]), held[n]) for n in held if n not in values}
                yield (*outer, *inner), Links(self.source, lengths, values), f

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        for place, links, f in self._pieces(axes):
            for row, candidates in enumerate(self._candidates_by_row(f)):
                found = links.best_key(candidates)
                for name, array in out.items():
                    (array[row] if self.lead(name) else array)[place] = found[name]

    def _candidates_by_row(self, f: float) -> list[list[Protocol]]:
        """For each result at a point, the sequences that it is the best of."""
        protocols = self.question.at(f=f).protocols
        return [protocols] if self.question.sequences.best else [[each] for each in protocols]

    def reach(self, command: str) -> xr.Dataset:
        """Of a link with a single distance, which is ignored."""
        if self.points > MAX_REACHES:
            raise InputError(f"that is {self.points:,} reaches, and the limit is {MAX_REACHES:,}")
        shape = (self.question.sequences.results_per_point, *self.shape)
        variables = {"reach": REACH}
        if "best_steps" in self.variables:
            variables["best_steps"] = self.variables["best_steps"]
        out: Arrays = {name: np.empty(shape, each.dtype) for name, each in variables.items()}
        for place, links, f in self._pieces(list(self.axes.values())):
            for row, candidates in enumerate(self._candidates_by_row(f)):
                found = links.reach(candidates)
                for name, array in out.items():
                    array[row][place] = found[name]
        dims = ("steps", *self.varied)
        data = {
            n: xr.Variable(dims, out[n][..., 0], each.attributes()) for n, each in variables.items()
        }
        if not self.question.sequences.listed:
            data = {name: values[0] for name, values in data.items()}
        coords = {name: each for name, each in self.coordinates().items() if name != "distance"}
        spec = {name: each for name, each in self.spec.items() if name != "grid"}
        return xr.Dataset(data, coords, provenance(spec | {"kind": "reach"}, command))
